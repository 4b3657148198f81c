"""The report's tables of our own statistics."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from sweep.analysis import compare
from sweep.analysis.compare import fewest_to_differ
from sweep.analysis.per_problem import win_tie_loss
from sweep.analysis.summary import ALL_PROBLEMS, aggregate
from sweep.formats import MISSING, count, is_missing, number, percent, probability, short
from sweep.report.blocks import Table
from sweep.report.data import ReportData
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


def aggregates(data: ReportData) -> Iterator[Table]:
    table = _in_rank_order(aggregate(data.summary), data)
    ranks = dict(zip(data.ranking["setting"], data.ranking["mean_rank"], strict=True))
    columns = [
        f"Mean {data.noun}",
        "Hit rate",
        "95% interval",
        "Solved",
        "Evaluations",
        "Seconds",
    ]
    columns += ["Failed", "Infeasible"]

    def figures(row: pd.Series) -> list[str]:
        return [
            data.shown(row.mean_gap),
            percent(row.hit_rate),
            _interval(row),
            MISSING if is_missing(row.solved) else f"{row.solved:.0f} of {row.problems}",
            count(row.mean_evaluations),
            short(row.total_seconds),
            count(row.failed),
            count(row.runs - row.feasible - row.failed),
        ]

    overall, gap = table["suite"] == ALL_PROBLEMS, "that of feasible runs"
    note = data.evaluations_note
    if is_own := data.metric != "gap" or table["mean_gap"].isna().all():
        table["mean_gap"] = table["setting"].map(data.scores.mean()).where(overall)
        gap = "as the tests count it"

    def spread(setting: str) -> str:
        if is_own or (setting, ALL_PROBLEMS) not in data.intervals.index:
            return MISSING
        return _range(data.intervals.loc[setting, ALL_PROBLEMS], "mean_gap", percent)

    rows = [
        [r.setting, short(ranks.get(r.setting)), figures(r)[0], spread(r.setting), *figures(r)[1:]]
        for r in table[overall].itertuples()
    ]
    yield Table(
        "ranking",
        "Over all problems",
        ["Setting", "Mean rank", columns[0], "Bootstrap interval", *columns[1:]],
        rows,
        f"The {data.noun} is {gap}. Solved counts the problems on which some run reached the "
        f"optimum. Evaluations are the mean per run, and seconds the total.{note}",
    )
    suites = table[~overall].sort_values("suite", kind="stable")
    if suites["suite"].nunique() > 1:
        rows = [[r.suite, r.setting, *figures(r)] for r in suites.itertuples()]
        yield Table(
            "suites", "By suite", ["Suite", "Setting", *columns], rows, note, 2, is_folded=True
        )


def tests(data: ReportData) -> Table:
    caption = "Friedman's test needs three settings and two problems, so it is not made."
    for test in compare.friedman(data.scores).itertuples():
        caption = (
            f"Friedman's test that all {test.settings} settings rank alike: statistic "
            f"{short(test.statistic)}, p = {probability(test.p_value)}, Kendall's W = "
            f"{test.kendall_w:.2f}."
        )
    return Table(
        "pairwise",
        "Pairwise tests",
        ["Setting", "Against", *_RECORD, "Effect size", "p", "Holm's p", "Significant"],
        [
            [
                *(t.setting, t.other, count(t.wins), count(t.ties), count(t.losses)),
                *(f"{t.effect_size:.2f}", probability(t.p_value), probability(t.p_holm)),
                "yes" if t.significant else "no",
            ]
            for t in data.pairwise.itertuples()
        ],
        f"{caption} Below, two-sided Wilcoxon signed-rank tests on mean {data.noun}s, paired "
        f"by {data.unit}, at the 5% level. The effect size is the rank-biserial correlation.",
        text_columns=2,
        is_folded=True,
    )


def marks(data: ReportData) -> Table:
    table = data.marks.set_index(["setting", "problem"])
    against = table["against"].iloc[0]
    settings = list(dict.fromkeys([against, *(s for s in data.settings if s in table.index)]))
    cells = {
        row.Index: f"{number(row.median)} ({number(row.q1)} to {number(row.q3)})"
        + (f"\xa0{row.mark}" if isinstance(row.mark, str) else "")
        for row in table.itertuples()
    }
    rows = [[p, *(cells.get((s, p), MISSING) for s in settings)] for p in data.problems]
    totals = {
        r.setting: f"{r.wins} / {r.ties} / {r.losses}"
        for r in win_tie_loss(data.marks).itertuples()
    }
    needed = fewest_to_differ(len(data.problems))
    is_short = data.runs["seed"].nunique() < needed
    return Table(
        "marks",
        "Medians and quartiles",
        ["Problem", *settings],
        [*rows, ["Win / tie / loss", *(totals.get(name, "") for name in settings)]],
        f"Of the feasible runs' values. + is better than {against}, − is worse, and = is not told "
        "apart, by a signed-rank test over seeds at 5%, with Holm's correction over problems."
        + f" The seeds are too few for any mark but =; it takes {needed}."
        * is_short,
    )


def per_problem(data: ReportData) -> Iterator[Table]:
    rows = list(_in_rank_order(data.summary, data).itertuples())
    yield Table(
        "per-problem",
        "Every setting on every problem",
        [
            *("Setting", "Problem", "Runs", "Feasible", "Optimum", "Best", "Mean", "Worst", "Std"),
            *("Mean gap", "Mean shortfall", "Hit rate"),
        ],
        [
            [
                *(r.setting, r.problem, count(r.runs), count(r.feasible)),
                *map(number, (r.optimum, r.best, r.mean, r.worst)),
                short(r.std),
                MISSING if r.problem in data.absolute else percent(r.mean_gap),
                *(short(r.mean_shortfall), percent(r.hit_rate)),
            ]
            for r in rows
        ],
        text_columns=2,
        is_folded=True,
    )
    ends = data.intervals.to_dict("index")

    def spread(row: Any, figure: str, write: Callable[[float], str]) -> str:
        own = ends.get((row.setting, row.problem))
        is_meaningless = figure == "mean_gap" and row.problem in data.absolute
        return MISSING if own is None or is_meaningless else _range(own, figure, write)

    yield Table(
        "effort",
        "Effort and intervals on every problem",
        [
            *("Setting", "Problem", "Interval of the mean gap", "Interval of the hit rate"),
            *("Evaluations", "Expected evaluations", "Their interval", "Total s", "Mean s"),
        ],
        [
            [
                *(r.setting, r.problem, spread(r, "mean_gap", percent), _interval(r)),
                *(count(r.mean_evaluations), count(r.expected_evaluations)),
                spread(r, "expected_evaluations", count),
                *(short(r.total_seconds), short(r.mean_seconds)),
            ]
            for r in rows
        ],
        "Expected evaluations are all those spent before reaching the optimum or stopping, divided "
        "by the number of runs that reached it. Intervals are at 95%: Wilson's for hit rates, and "
        f"otherwise from a bootstrap over the seeds.{data.evaluations_note}",
        text_columns=2,
        is_folded=True,
    )


def parameters(data: ReportData) -> Table:
    table = data.parameters.drop(columns="label", errors="ignore")
    rows = [
        [name, *(str(v) if isinstance(v, str | bool) else number(v, 15) for v in values)]
        for name, *values in table.itertuples()
    ]
    varies = any("varies" in row[1:] for row in rows)
    caption = "Where one varies by problem, the stored runs have each value." if varies else ""
    columns = ["Setting", *table.columns]
    return Table("parameters", "The settings' parameters", columns, rows, caption)


def tuned_against_default(data: ReportData) -> Iterator[Table]:
    noun, shown = data.noun, data.shown
    rows = [
        [
            *(r.setting, r.group, count(r.problems), shown(r.tuned), shown(r.default)),
            *(*map(count, r.record), probability(r.p_value)),
        ]
        for r in data.tuning_gains.query("group != 'all'").itertuples()
    ]
    seen_before = defaults_note(data.summary)
    if rows:
        yield Table(
            "tuned-against-default",
            "Tuned against default settings",
            ["Setting", "Group", "Problems", f"Tuned {noun}", f"Default {noun}", *_RECORD, "p"],
            rows,
            "Both ran on the final seeds, which no search saw. Problems that are held out took no "
            f"part in this sweep's search.{seen_before} The p-values are Wilcoxon's, uncorrected.",
            text_columns=2,
        )
