"""The report's tables of our own statistics."""

from collections.abc import Callable, Iterator

import pandas as pd

from sweep.analysis import compare
from sweep.analysis.compare import fewest_to_differ
from sweep.analysis.error_table import RECORD
from sweep.analysis.per_problem import notes_on, win_tie_loss
from sweep.analysis.summary import ALL_PROBLEMS
from sweep.analysis.tuning import Gain
from sweep.formats import MISSING, count, is_missing, number, percent, probability, short
from sweep.report.blocks import Table, titled
from sweep.report.data import ReportData
from sweep.report.findings import tuned_on_note
from sweep.report.paper.figures import defaults_note

_RECORD = ("Better", "Equal", "Worse")


def _interval(row: pd.Series) -> str:
    if is_missing(row.hit_rate):
        return MISSING
    return f"{percent(row.hit_rate_low)} to {percent(row.hit_rate_high)}"


def _range(row: pd.Series, figure: str, write: Callable[[float], str]) -> str:
    low, high = row[f"{figure}_low"], row[f"{figure}_high"]
    return MISSING if is_missing(low) else f"{write(low)} to {write(high)}"


def _in_rank_order(rows: pd.DataFrame, data: ReportData) -> pd.DataFrame:
    places = {name: place for place, name in enumerate(data.settings)}
    return rows.sort_values("setting", key=lambda names: names.map(places), kind="stable")


def _aggregate_columns(rows: pd.DataFrame, data: ReportData) -> dict[str, list[str]]:
    """Return the figures of `Results.aggregates`, by heading."""
    records = list(rows.itertuples())
    columns = {
        "Mean gap": [MISSING if data.absolute else percent(r.mean_gap) for r in records],
        "Hit rate": [percent(r.hit_rate) for r in records],
        "95% interval": [_interval(r) for r in records],
        "Solved": [
            MISSING if is_missing(r.solved) else f"{r.solved:.0f} of {r.problems}" for r in records
        ],
        "Evaluations": [count(r.mean_evaluations) for r in records],
        "Seconds": [short(r.total_seconds) for r in records],
    }
    if (data.summary["feasible"] < data.summary["runs"]).any():
        columns["Failed"] = [count(r.failed) for r in records]
        columns["Infeasible"] = [count(r.runs - r.feasible - r.failed) for r in records]
    return columns


def _rows_of(columns: dict[str, list[str]]) -> list[list[str]]:
    return [list(row) for row in zip(*columns.values(), strict=True)]


def ranking(data: ReportData) -> Iterator[Table]:
    whole = _in_rank_order(data.aggregates[data.aggregates["suite"] == ALL_PROBLEMS], data)
    names = data.head(whole)["setting"].tolist()
    ranked = data.ranking.set_index("setting")
    figures = _aggregate_columns(data.head(whole), data)
    columns = {"Setting": names, "Mean rank": [short(ranked["mean_rank"].get(k)) for k in names]}
    if data.noun != "gap":
        columns[f"Mean {data.noun}"] = [data.shown(ranked["mean_score"].get(k)) for k in names]
    if apart := data.held_out:
        columns["Held-out rank"] = [short(ranked["held_out_rank"].get(k)) for k in names]
        scores = ranked["held_out_score"]
        columns[f"Held-out {apart.noun}"] = [data.shown(scores.get(k)) for k in names]
    columns["Mean gap"] = figures.pop("Mean gap")
    columns["Bootstrap interval"] = [
        _range(data.intervals.loc[name, ALL_PROBLEMS], "mean_gap", percent)
        if not data.absolute and (name, ALL_PROBLEMS) in data.intervals.index
        else MISSING
        for name in names
    ]
    caption = (
        f"Ranked by the metric {data.metric!r}. A mean gap is that of the feasible runs. "
        + (f"A score is the {data.metric} as the tests count it. " if data.noun == "score" else "")
        + "Solved counts the problems on which some run reached the optimum. Evaluations are the "
        f"mean per run, and seconds the total.{data.evaluations_note}"
    )
    caption += f" {tuned_on_note(data)}".rstrip()
    columns |= figures
    yield Table(
        "ranking", "Over all problems", [*columns], _rows_of(columns), caption, all_rows=len(whole)
    )


def by_suite(data: ReportData) -> Iterator[Table]:
    whole = _in_rank_order(data.aggregates[data.aggregates["suite"] != ALL_PROBLEMS], data)
    if whole["suite"].nunique() > 1:
        rows = data.head(whole.sort_values("suite", kind="stable"))
        columns = {"Suite": rows["suite"].tolist(), "Setting": rows["setting"].tolist()}
        columns |= _aggregate_columns(rows, data)
        note = data.evaluations_note
        yield Table(
            "suites", "By suite", [*columns], _rows_of(columns), note, 2, all_rows=len(whole)
        )


def tests(data: ReportData) -> Iterator[Table]:
    if data.pairwise.empty:
        return
    caption = "Friedman's test needs three settings and two problems, so it is not made."
    for test in data.friedman.itertuples():
        caption = (
            f"Friedman's test that all {test.settings} settings rank alike: statistic "
            f"{short(test.statistic)}, p = {probability(test.p_value)}, Kendall's W = "
            f"{test.kendall_w:.2f}."
        )
    if data.scores.shape[1] > compare.MOST_IN_ALL_PAIRS:
        caption += " With so many settings only the leader is tested, corrected for all pairs."
    yield Table(
        "pairwise",
        "Pairwise tests",
        ["Setting", "Against", *_RECORD, "Effect size", "p", "Holm's p", "Significant"],
        [
            [
                *(t.setting, t.other, count(t.wins), count(t.ties), count(t.losses)),
                *(f"{t.effect_size:.2f}", probability(t.p_value), probability(t.p_holm)),
                "yes" if t.significant else "no",
            ]
            for t in data.head(data.pairwise).itertuples()
        ],
        f"{caption} Below, two-sided Wilcoxon signed-rank tests on mean {data.noun}s, paired "
        f"by {data.unit}, at the 5% level. The effect size is the rank-biserial correlation.",
        all_rows=len(data.pairwise),
        text_columns=2,
        is_folded=True,
    )


def marks(data: ReportData) -> Iterator[Table]:
    table = data.quartiles.set_index(["setting", "problem"])
    against = table["against"].iloc[0]
    marked = set(data.quartiles["setting"])
    settings = data.in_config_order(marked)
    cells = {
        row.Index: f"{number(row.median)} ({number(row.q1)} to {number(row.q3)})"
        + (f"\xa0{row.mark}" if isinstance(row.mark, str) else "")
        for row in table.itertuples()
    }
    rows = [
        [data.problem_names[p], *(cells.get((s, p), MISSING) for s in settings)]
        for p in data.problems
    ]
    totals = {
        r.setting: f"{r.wins}/{r.ties}/{r.losses}"
        for r in win_tie_loss(data.quartiles).itertuples()
    }
    needed = fewest_to_differ(len(data.problems))
    is_short = data.runs["seed"].nunique() < needed
    yield Table(
        "marks",
        titled("Medians and quartiles", data.common),
        ["Problem", *settings],
        [*rows, [RECORD, *(totals.get(name, "") for name in settings)]],
        f"These describe the feasible runs' values. + is better than {against}, − is worse, and = "
        "does not differ significantly, by a test over seeds at 5%, with Holm's "
        "correction over problems."
        + (f" The seeds are too few for any mark but =; it takes {needed}." if is_short else ""),
        notes=list(notes_on(data.quartiles)),
        is_folded=True,
        footer_rows=1,
    )


def per_problem(data: ReportData) -> Iterator[Table]:
    rows = list(data.head(_in_rank_order(data.summary, data)).itertuples())
    yield Table(
        "per-problem",
        titled("Every setting on every problem", data.common),
        [
            *("Setting", "Problem", "Runs", "Feasible", "Optimum", "Best", "Mean", "Worst", "Std"),
            *("Mean gap", "Mean shortfall", "Hit rate"),
        ],
        [
            [
                *(r.setting, data.problem_names[r.problem], count(r.runs), count(r.feasible)),
                *map(number, (r.optimum, r.best, r.mean, r.worst)),
                short(r.std),
                MISSING if r.problem in data.absolute else percent(r.mean_gap),
                *(short(r.mean_shortfall), percent(r.hit_rate)),
            ]
            for r in rows
        ],
        text_columns=2,
        is_folded=True,
        all_rows=len(data.summary),
    )
    ends = data.intervals.to_dict("index")

    def spread(row: pd.Series, figure: str, write: Callable[[float], str]) -> str:
        own = ends.get((row.setting, row.problem))
        is_meaningless = figure == "mean_gap" and row.problem in data.absolute
        return MISSING if own is None or is_meaningless else _range(own, figure, write)

    yield Table(
        "effort",
        titled("Effort and intervals on every problem", data.common),
        [
            *("Setting", "Problem", "Interval of the mean gap", "Interval of the hit rate"),
            *("Evaluations", "Expected evaluations", "Their interval", "Total s", "Mean s"),
        ],
        [
            [
                *(
                    r.setting,
                    data.problem_names[r.problem],
                    spread(r, "mean_gap", percent),
                    _interval(r),
                ),
                *(count(r.mean_evaluations), count(r.expected_evaluations)),
                spread(r, "expected_evaluations", count),
                *(short(r.total_seconds), short(r.mean_seconds)),
            ]
            for r in rows
        ],
        "Expected evaluations are all those spent before reaching the optimum or stopping, divided "
        "by the number of runs that reached it. Intervals are at 95%: Wilson's for hit rates, and "
        f"otherwise from a bootstrap over the seeds.{data.evaluations_note}",
        all_rows=len(data.summary),
        text_columns=2,
        is_folded=True,
    )


def searched_ranges(data: ReportData) -> Iterator[Table]:
    """Yield a row for each algorithm that has ranges, as a paper's section on its method needs."""
    labels = data.stored.manifest.labels
    if ranges := {label: own for label in labels if (own := data.stored.ranges(label))}:
        names = list(dict.fromkeys(name for own in ranges.values() for name in own))
        rows = [
            [label, *(own[name].in_brief if name in own else MISSING for name in names)]
            for label, own in ranges.items()
        ]
        title = "The ranges that were searched or sampled"
        yield Table("ranges", title, ["Algorithm", *names], rows)


def parameters(data: ReportData) -> Iterator[Table]:
    table = data.head(data.stored.parameters.reindex(data.settings).dropna(how="all"))
    if table.empty:
        return
    rows = [
        [name, *(str(v) if isinstance(v, str | bool) else number(v, 15) for v in values)]
        for name, *values in table.itertuples()
    ]
    varies = any("varies" in row[1:] for row in rows)
    caption = "Where one varies by problem, the stored runs have each value." if varies else ""
    columns = ["Setting", *table.columns]
    yield Table(
        "parameters",
        "The settings' parameters",
        columns,
        rows,
        caption,
        all_rows=len(data.stored.parameters.index.intersection(data.settings)),
    )


def tuned_against_default(data: ReportData) -> Iterator[Table]:
    noun = data.noun
    shown = data.shown
    rows = [
        [
            *(r.setting, r.group, count(r.problems), shown(r.tuned), shown(r.default)),
            *(*map(count, r.record), probability(r.p_value)),
        ]
        for r in data.tuning_gains
        if r.group != "all"
    ]
    seen_before = defaults_note(data.stored)
    if rows:
        yield Table(
            "tuned-against-default",
            "Tuned against default settings",
            ["Setting", "Group", "Problems", f"Tuned {noun}", f"Default {noun}", *_RECORD, "p"],
            rows,
            "Both ran on the final seeds, which no search saw. Problems that are held out took no "
            f"part in this sweep's search.{seen_before} The p-values are Wilcoxon's, uncorrected.",
            notes=list(dict.fromkeys(_flaw(gain) for gain in data.tuning_gains if gain.flaw)),
            text_columns=2,
        )


def _flaw(gain: Gain) -> str:
    stand_in = (
        " The middle of a range, or the first choice, stands in."
        if "no default" in gain.flaw
        else ""
    )
    return f"{gain.setting}: {gain.flaw}.{stand_in}"
