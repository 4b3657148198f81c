"""The table that a sweep ends with: our figures beside the paper's."""

from collections.abc import Iterator
from itertools import compress, islice
from typing import Any, NamedTuple

import pandas as pd

from sweep.analysis.stored import Stored
from sweep.analysis.summary import ALL_PROBLEMS, aggregate, doubts, records_beaten
from sweep.boundary import TIME_OUT_PENALTY
from sweep.formats import MISSING, count, is_missing, number, percent, plural, short, some
from sweep.report.paper.figures import (
    BUDGETS_NOTE,
    PAPER,
    at_papers_budget,
    paper_aggregates,
    with_published,
)
from sweep.store.schema import DEFAULT_RUNS

SETTINGS_SHOWN, SUITES_SHOWN, PROBLEMS_SHOWN = 10, 4, 8


class Outcome(NamedTuple):
    columns: list[str]
    rows: list[list[str]]
    notes: list[str]


def outcome(stored: Stored) -> Outcome:
    from sweep.analysis.tuning import choices_on_bounds  # SciPy is slow to import

    summary, notes = stored.current(stored.summary), []
    if stored.is_timed:
        columns = ["setting", "finished", "mean seconds", f"PAR{TIME_OUT_PENALTY}"]
        notes = [*islice(choices_on_bounds(stored), SETTINGS_SHOWN), *_last_notes(stored)]
        return Outcome(columns, list(_by_time(stored)), notes)
    best = summary.groupby("setting", sort=False)["mean_gap"].mean().nsmallest(4 * SETTINGS_SHOWN)
    equal = at_papers_budget(stored, best.index.tolist())
    # Minimised problems have gaps of such different sizes that a mean of them would say nothing.
    has_gaps = summary["mean_gap"].notna().any() and not stored.figures["is_absolute"].any()
    is_outside = all(label.is_outside for label in stored.manifest.labels.values())
    is_long = is_outside and summary["problem"].nunique() > PROBLEMS_SHOWN
    if is_long and not (has_gaps and summary["mean_gap"].notna().all()):
        columns, rows = ["problem", "setting", "best", "mean"], list(_overall(summary))
    elif has_gaps and (summary["maximize"].all() or is_long):
        columns = ["suite", "setting", "solved", "hit rate", "mean gap"]
        rows = list(_by_suite(summary, equal))
    else:
        columns, rows = ["problem", "setting", "best", "mean"], list(_by_problem(summary, equal))
    columns += ["evaluations", "failed", "infeasible", "at its budget"]
    has_paper = any(row[1] == PAPER for row in rows)
    is_unusable = bool((summary["feasible"] < summary["runs"]).any())
    is_counted = bool(summary["mean_evaluations"].notna().any())
    has_optima = columns[0] == "problem" or bool(summary["optimum"].notna().any()) or is_counted
    shown = [True, True, has_optima, has_optima, *[True] * (len(columns) - 8)]
    shown += [is_counted, is_unusable, is_unusable, has_paper]
    columns, *rows = (list(compress(row, shown)) for row in (columns, *rows))
    if has_paper:
        notes.append(BUDGETS_NOTE)
    if note := stored.evaluations_note(summary["algorithm"].unique()):
        notes.append(note)
    notes += [*doubts(stored.figures), *islice(choices_on_bounds(stored), SETTINGS_SHOWN)]
    if (settings := summary["setting"].nunique()) > SETTINGS_SHOWN:
        notes.append(f"(the best {SETTINGS_SHOWN} of {settings:,} settings)")
    if records := records_beaten(summary):
        notes.append(f"The best-known value was beaten on {plural(len(records), 'problem')}.")
    return Outcome(columns, rows, [*notes, *_last_notes(stored)])


def _last_notes(stored: Stored) -> Iterator[str]:
    if places := stored.manifest.left_on_nodes:
        yield f"Runs wrote files that stay on their nodes, in {some(places)}."
    for name, line in islice(stored.manifest.commands.items(), SETTINGS_SHOWN):
        yield f"\nThe command line of {name}:\n  {line}"


def _by_time(stored: Stored) -> Iterator[list[str]]:
    from sweep.analysis.compare import run_losses

    both = [stored.current(stored.figures), stored.scored(DEFAULT_RUNS)]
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
    figures, paper = aggregate(summary), paper_aggregates(summary)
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
