"""The report's tables of our own statistics."""

from collections.abc import Iterator

import pandas as pd

from sweep.analysis import compare
from sweep.analysis.summary import ALL_PROBLEMS, aggregate
from sweep.formats import MISSING, count, is_missing, number, percent, probability, short
from sweep.report.blocks import Table
from sweep.report.evidence import Evidence

_RECORD = ("Better", "Equal", "Worse")


def _interval(row: pd.Series) -> str:
    if is_missing(row.hit_rate):
        return MISSING
    return f"{percent(row.hit_rate_low)} to {percent(row.hit_rate_high)}"


def _in_rank_order(rows: pd.DataFrame, evidence: Evidence) -> pd.DataFrame:
    places = {name: place for place, name in enumerate(evidence.settings)}
    return rows.sort_values("setting", key=lambda names: names.map(places), kind="stable")


def aggregates(evidence: Evidence) -> Iterator[Table]:
    table = _in_rank_order(aggregate(evidence.summary), evidence)
    ranks = dict(zip(evidence.ranking["setting"], evidence.ranking["mean_rank"], strict=True))
    columns = ["Mean gap", "Hit rate", "95% interval", "Solved", "Evaluations", "Seconds"]
    columns += ["Failed", "Infeasible"]

    def figures(row: pd.Series) -> list[str]:
        return [
            percent(row.mean_gap),
            percent(row.hit_rate),
            _interval(row),
            MISSING if is_missing(row.solved) else f"{row.solved:.0f} of {row.problems}",
            count(row.mean_evaluations),
            short(row.total_seconds),
            count(row.failed),
            count(row.runs - row.feasible - row.failed),
        ]

    overall, gap = table["suite"] == ALL_PROBLEMS, "that of feasible runs"
    if table["mean_gap"].isna().all():
        table.loc[overall, "mean_gap"] = table["setting"].map(evidence.scores.mean())
        gap = "to this sweep's best value, as the tests count it"
    yield Table(
        "ranking",
        "Over all problems",
        ["Setting", "Mean rank", *columns],
        [
            [r.setting, short(ranks.get(r.setting)), *figures(r)]
            for r in table[overall].itertuples()
        ],
        f"The gap is {gap}. Solved counts the problems on which some run reached the optimum. "
        "Evaluations are the mean per run, and seconds the total.",
    )
    suites = table[~overall].sort_values("suite", kind="stable")
    if suites["suite"].nunique() > 1:
        rows = [[r.suite, r.setting, *figures(r)] for r in suites.itertuples()]
        yield Table("suites", "By suite", ["Suite", "Setting", *columns], rows, text_columns=2)


def tests(evidence: Evidence) -> Table:
    caption = "Friedman's test needs three settings and two problems, so it is not made."
    for test in compare.friedman(evidence.scores).itertuples():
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
            for t in evidence.pairwise.itertuples()
        ],
        f"{caption} Below, two-sided Wilcoxon signed-rank tests on mean gaps, paired by "
        f"{evidence.unit}, at the 5% level. The effect size is the rank-biserial correlation.",
        text_columns=2,
    )


def per_problem(evidence: Evidence) -> Table:
    return Table(
        "per-problem",
        "Every setting on every problem",
        [
            *("Setting", "Problem", "Runs", "Feasible", "Optimum", "Best", "Mean", "Worst", "Std"),
            *("Mean gap", "Hit rate", "95% interval", "Evaluations", "Expected evaluations"),
            *("Total s", "Mean s"),
        ],
        [
            [
                *(r.setting, r.problem, count(r.runs), count(r.feasible)),
                *map(number, (r.optimum, r.best, r.mean, r.worst)),
                *(short(r.std), percent(r.mean_gap), percent(r.hit_rate), _interval(r)),
                *(count(r.mean_evaluations), count(r.expected_evaluations)),
                *(short(r.total_seconds), short(r.mean_seconds)),
            ]
            for r in _in_rank_order(evidence.summary, evidence).itertuples()
        ],
        "Expected evaluations are all those spent before reaching the optimum or stopping, "
        "divided by the number of runs that reached it.",
        text_columns=2,
        is_folded=True,
    )


def parameters(evidence: Evidence) -> Table:
    table = evidence.parameters.drop(columns="label", errors="ignore")
    rows = [
        [name, *(str(v) if isinstance(v, str | bool) else number(v, 15) for v in values)]
        for name, *values in table.itertuples()
    ]
    varies = any("varies" in row[1:] for row in rows)
    caption = "Where one varies by problem, the stored runs have each value." if varies else ""
    columns = ["Setting", *table.columns]
    return Table("parameters", "The settings' parameters", columns, rows, caption)


def tuned_against_default(evidence: Evidence) -> Iterator[Table]:
    names = ["final_setting", "default_setting"]
    rows = []
    for tuned, default in evidence.trials[names].dropna().drop_duplicates().itertuples(index=False):
        both = pd.concat(
            [
                evidence.runs[evidence.runs["setting"] == tuned].astype(
                    {"setting": str, "problem": str}
                ),
                evidence.default_runs[evidence.default_runs["setting"] == default],
            ],
            ignore_index=True,
        )
        was_tuned_on = both["problem"].isin(evidence.tuning_problems)
        for group, runs in (("tuned on", both[was_tuned_on]), ("held out", both[~was_tuned_on])):
            scores = compare.paired_scores(runs, "gap")
            if scores.shape[1] == 2 and len(scores):
                (test,) = compare.pairwise(scores).itertuples()
                record = [test.wins, test.ties, test.losses][:: 1 if test.setting == tuned else -1]
                gaps = percent(scores[tuned].mean()), percent(scores[default].mean())
                problems = count(runs["problem"].nunique())
                rows.append(
                    [tuned, group, problems, *gaps, *map(count, record), probability(test.p_value)]
                )
    if rows:
        yield Table(
            "tuned-against-default",
            "Tuned against default settings",
            ["Setting", "Group", "Problems", "Tuned gap", "Default gap", *_RECORD, "p"],
            rows,
            "Both ran on the final seeds, which no search saw. Held-out problems show whether the "
            "tuning carries over. The p-values are Wilcoxon's, uncorrected.",
            text_columns=2,
        )
