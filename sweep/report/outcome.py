"""What a sweep prints at its end: the main figures, and what tuning gained."""

from collections.abc import Iterator
from itertools import compress, islice
from typing import Any, NamedTuple

import pandas as pd

from sweep.analysis.corrections import corrections
from sweep.analysis.stored import Stored
from sweep.analysis.summary import ALL_PROBLEMS, aggregate, doubts, left_out_of_gaps, records_beaten
from sweep.analysis.views import view
from sweep.boundary import TIME_OUT_PENALTY
from sweep.formats import (
    MISSING,
    count,
    is_missing,
    number,
    percent,
    plural,
    probability,
    short,
    some,
)
from sweep.report.paper.figures import (
    BUDGETS_NOTE,
    PAPER,
    at_papers_budget,
    paper_aggregates,
    with_published,
)
from sweep.store.records import LOCAL
from sweep.store.schema import DEFAULT_RUNS

SETTINGS_SHOWN, SUITES_SHOWN, PROBLEMS_SHOWN, ROWS_SHOWN = 10, 4, 8, 24
NODES_SHOWN = 16


class Rows(NamedTuple):
    """A table for the terminal."""

    columns: list[str]
    rows: list[list[str]]
    text_columns: int = 2


def outcome(whole: Stored) -> Iterator[Rows | str]:
    """Yield the tables and the notes, in their order."""
    from sweep.analysis.tuning import choices_on_bounds  # SciPy is slow to import

    stored = view(whole, short=True)
    summary = stored.current(stored.summary)
    if stored.is_timed:
        columns = ["setting", "finished", "mean seconds", f"PAR{TIME_OUT_PENALTY}"]
        yield Rows(columns, list(_by_time(stored)), 1)
    else:
        yield (table := _main_table(stored, summary))
        if any(row[1] == PAPER for row in table.rows):
            yield BUDGETS_NOTE
        if "mean gap" in table.columns:
            yield from left_out_of_gaps(summary)
        yield from filter(None, [stored.evaluations_note(summary["algorithm"].unique())])
        yield from doubts(stored.figures)
        if (settings := summary["setting"].nunique()) > SETTINGS_SHOWN:
            yield f"(the best {SETTINGS_SHOWN} of {settings:,} settings)"
        if records := records_beaten(summary):
            yield f"The best-known value was beaten on {plural(len(records), 'problem')}."
    yield from corrections(stored)
    yield from filter(None, [stored.reported_note])
    yield from _studies(stored)
    yield from _tuning(stored)
    yield from _choices(stored)
    yield from islice(choices_on_bounds(stored), SETTINGS_SHOWN)
    yield from _last_notes(stored)


def _main_table(stored: Stored, summary: pd.DataFrame) -> Rows:
    # Minimised problems have gaps of such different sizes that a mean of them would say nothing.
    has_gaps = summary["mean_gap"].notna().any() and not stored.figures["is_absolute"].any()
    is_external = all(label.is_outside for label in stored.manifest.labels.values())
    has_many = summary["problem"].nunique() > PROBLEMS_SHOWN
    is_long = is_external and has_many
    is_by_suite = has_gaps and (summary["maximize"].all() or is_long)
    is_crowded = has_many or (summary["problem"].nunique() > 3 and len(summary) > ROWS_SHOWN)
    if is_crowded and not (is_long or is_by_suite) and summary["setting"].nunique() > 1:
        return _ranking(stored)
    best = summary.groupby("setting", sort=False)["mean_gap"].mean().nsmallest(4 * SETTINGS_SHOWN)
    equal = at_papers_budget(stored, best.index.tolist())
    if is_long and not (has_gaps and summary["mean_gap"].notna().all()):
        columns = ["problem", "setting", "best", "mean"]
        rows = list(_overall(summary))
    elif is_by_suite:
        columns = ["suite", "setting", "solved", "hit rate", "mean gap"]
        rows = list(_by_suite(summary, equal))
    else:
        columns = ["problem", "setting", "best", "mean"]
        rows = list(_by_problem(summary, equal))
    is_unusable = bool((summary["feasible"] < summary["runs"]).any())
    is_counted = bool(summary["mean_evaluations"].notna().any())
    has_optima = bool(summary["optimum"].notna().any()) or is_counted
    is_shown = {
        **dict.fromkeys(("solved", "hit rate"), has_optima),
        "evaluations": is_counted,
        **dict.fromkeys(("failed", "infeasible"), is_unusable),
        "at its budget": any(row[1] == PAPER for row in rows),
    }
    columns += ["evaluations", "failed", "infeasible", "at its budget"]
    shown = [is_shown.get(column, True) for column in columns]
    columns, *rows = (list(compress(row, shown)) for row in (columns, *rows))
    return Rows(columns, rows)


def _ranking(stored: Stored) -> Rows:
    from sweep.analysis.comparison import Comparison

    comparison = Comparison(stored)
    totals = comparison.aggregates.query("suite == @ALL_PROBLEMS").set_index("setting")
    table = totals.join(comparison.ranking.set_index("setting")).loc[
        comparison.settings[:SETTINGS_SHOWN]
    ]
    solved = zip(table["solved"], table["problems"], strict=True)
    columns = {
        "setting": table.index,
        "mean rank": map(short, table["mean_rank"]),
        "held-out rank": map(short, table.get("held_out_rank", [None] * len(table))),
        "solved": (
            MISSING if is_missing(some) else f"{some:.0f}/{every}" for some, every in solved
        ),
        "hit rate": map(percent, table["hit_rate"]),
        "evaluations": map(count, table["mean_evaluations"]),
        "failed": map(count, table["failed"]),
        "infeasible": map(count, table["runs"] - table["feasible"] - table["failed"]),
    }
    texts = {heading: list(cells) for heading, cells in columns.items()}
    texts = {
        k: cells for k, cells in texts.items() if k == "setting" or set(cells) - {MISSING, "0"}
    }
    return Rows(list(texts), [list(row) for row in zip(*texts.values(), strict=True)], 1)


def _tuning(stored: Stored) -> Iterator[Rows | str]:
    """Yield each tuned setting beside its defaults: on all problems, and on the held-out ones."""
    if stored.trials["default_setting"].isna().all():
        return
    from sweep.analysis.comparison import Comparison
    from sweep.analysis.tuning import gains

    comparison = Comparison(stored)
    found = {(gain.setting, gain.group): gain for gain in gains(comparison) if not gain.flaw}
    groups = ["all", "held out"] if comparison.held_out else ["all"]
    rows = []
    for setting in comparison.in_config_order({name for name, _ in found})[:SETTINGS_SHOWN]:
        if len(own := [found[key] for k in groups if (key := (setting, k)) in found]) == len(
            groups
        ):
            figures = [
                comparison.shown(figure) for each in own for figure in (each.default, each.tuned)
            ]
            rows.append(
                [
                    setting,
                    *figures,
                    "/".join(map(str, own[-1].record)),
                    probability(own[-1].p_value),
                ]
            )
    if not rows:
        return
    held_out = len(comparison.problems) - len(comparison.tuned_on)
    where = f"on {plural(len(comparison.problems), 'problem')}"
    if comparison.held_out:
        where += f", and on the {held_out:,} held out of the search"
    else:
        where += (
            ", held out of the search" if held_out else ", with seeds that the search did not see"
        )
    yield f"\nThe mean {comparison.noun} before and after tuning, {where}:"
    apart = ["held out: untuned", "tuned "] if comparison.held_out else []
    yield Rows(["setting", "untuned", "tuned", *apart, "better/equal/worse", "p"], rows, 1)


def _studies(stored: Stored) -> Iterator[str]:
    """Yield what was found of each label that has many settings."""
    from sweep.analysis import advice
    from sweep.report.data import ReportData

    if any(len(own) >= advice.MANY_SETTINGS for own in stored.fixed_settings().values()):
        for study in ReportData(stored).studies:
            yield "\n" + "\n".join(advice.sentences(*study))


def _choices(stored: Stored) -> Iterator[Rows | str]:
    """Yield what each search changed, and each change's share of the gain if that was measured."""
    from sweep.analysis.comparison import Comparison
    from sweep.analysis.explanation import ablation
    from sweep.analysis.tuning import changes

    if not (found := dict(islice(changes(stored), SETTINGS_SHOWN))):
        return
    steps = ablation(Comparison(stored))
    shares = {(step.search, step.parameter): step.share for step in steps.itertuples()}
    rows = [
        [setting, name, default, chosen, percent(shares.get((search, name)))]
        for (search, setting), own in found.items()
        for name, default, chosen in own[:ROWS_SHOWN]
    ]
    if rows:
        where = "held-out " if len(steps) and steps["held_out"].all() else ""
        columns = ["setting", "parameter", "default", "chosen", f"share of the {where}gain"]
        count = 5 if len(steps) else 4
        yield "\nThe chosen values. Other parameters keep their defaults:"
        yield Rows(columns[:count], [row[:count] for row in rows])
    if kept := [setting for (_, setting), own in found.items() if not own]:
        yield f"\nThe search kept the defaults of {some(kept)}: nothing was clearly better."


def _last_notes(stored: Stored) -> Iterator[str]:
    if (counts := stored.manifest.runs_by_node).keys() - {LOCAL}:
        nodes = some((f"{runs:,} on {node}" for node, runs in sorted(counts.items())), NODES_SHOWN)
        yield f"\nRuns by node: {nodes}."
    if places := stored.manifest.left_on_nodes:
        yield f"Runs wrote files that stay on their nodes, in {some(places)}."
    for name, line in islice(stored.manifest.commands.items(), SETTINGS_SHOWN):
        yield f"\nThe command line of {name}:\n  {line}"


def _by_time(stored: Stored) -> Iterator[list[str]]:
    from sweep.analysis.compare import run_losses

    both = [stored.current(stored.figures).query("not is_reported"), stored.scored(DEFAULT_RUNS)]
    runs = pd.concat(
        [each.astype({"setting": str, "problem": str}) for each in both], ignore_index=True
    )
    runs = runs.assign(loss=run_losses(runs, "seconds"))
    groups = sorted(runs.groupby("setting"), key=lambda pair: pair[1]["loss"].mean())
    for setting, own in groups[:SETTINGS_SHOWN]:
        solved = own.loc[own["is_solved"], "seconds"]
        yield [
            setting,
            f"{len(solved):,}/{len(own):,}",
            short(solved.mean()),
            short(own["loss"].mean()),
        ]


def _overall(summary: pd.DataFrame) -> Iterator[list[str]]:
    """Yield the means over each suite's problems, of the best and of the mean run."""
    figures = summary.assign(suite=summary["suite"].fillna(ALL_PROBLEMS))
    for (suite, maximize), own in figures.groupby(["suite", "maximize"], sort=False):
        groups = own.groupby("setting", sort=False)
        means = groups[["best", "mean", "mean_evaluations"]].agg(lambda v: v.mean(skipna=False))
        table = means.join(groups[["runs", "feasible", "failed"]].sum()).reset_index()
        for r in _best(table.assign(loss=table["mean"] * (-1 if maximize else 1)), ["loss"]):
            title = f"{suite} (mean of {own['problem'].nunique():,})"
            yield [title, r.setting, number(r.best), number(r.mean), *_counts(r), MISSING]


def _by_suite(summary: pd.DataFrame, equal: pd.DataFrame) -> Iterator[list[str]]:
    figures = aggregate(summary)
    paper = paper_aggregates(summary)
    has_few_suites = summary["suite"].notna().all() and summary["suite"].nunique() <= SUITES_SHOWN
    figures = figures[(figures["suite"] != ALL_PROBLEMS) == has_few_suites]
    for suite, own in figures.groupby("suite", sort=False):
        for r in _best(own, ["mean_gap", "mean_evaluations"]):
            solved = MISSING if is_missing(r.solved) else f"{r.solved:.0f}/{r.problems}"
            gaps = equal.loc[
                (equal["suite"] == suite) & (equal["setting"] == r.setting), "mean_gap"
            ]
            quality = solved, percent(r.hit_rate), percent(r.mean_gap)
            yield [suite, r.setting, *quality, *_counts(r), percent(gaps.mean(skipna=False))]
        for r in paper[paper.index == suite].itertuples():
            quality = f"{r.solved}/{r.problems}", MISSING, percent(r.mean_gap)
            yield [suite, PAPER, *quality, *_papers_counts(r.mean_evaluations, quality[-1])]


def _by_problem(summary: pd.DataFrame, equal: pd.DataFrame) -> Iterator[list[str]]:
    means = equal.set_index(["setting", "problem"])["mean"].to_dict()
    paper = with_published(summary).dropna(subset="paper_mean").drop_duplicates("problem")
    summary = summary.assign(loss=summary["mean"].where(~summary["maximize"], -summary["mean"]))
    for problem, own in summary.groupby("problem", sort=False):
        for r in _best(own, ["loss"]):
            quality = number(r.best), number(r.mean)
            yield [
                problem,
                r.setting,
                *quality,
                *_counts(r),
                number(means.get((r.setting, problem))),
            ]
        for r in paper[paper["problem"] == problem].itertuples():
            quality = number(r.paper_best), number(r.paper_mean)
            yield [problem, PAPER, *quality, *_papers_counts(r.paper_evaluations, quality[-1])]


def _papers_counts(evaluations: float, figure: str) -> list[str]:
    return [
        count(evaluations),
        MISSING,
        MISSING,
        "not given" if is_missing(evaluations) else figure,
    ]


def _best(rows: pd.DataFrame, by: list[str]) -> Iterator[Any]:
    ranked = rows.assign(unusable=1 - rows["feasible"] / rows["runs"])
    return ranked.sort_values(["unusable", *by]).head(SETTINGS_SHOWN).itertuples()


def _counts(row: Any) -> list[str]:
    infeasible = row.runs - row.feasible - row.failed
    return [count(row.mean_evaluations), count(row.failed), count(infeasible)]
