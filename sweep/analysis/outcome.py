"""The table that a sweep ends with: our figures beside the paper's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from sweep.analysis.against_paper import paper_aggregates, with_published
from sweep.analysis.stored import Stored
from sweep.analysis.summary import ALL_PROBLEMS, aggregate, records_beaten
from sweep.formats import MISSING, count, is_missing, number, percent, plural

SETTINGS_SHOWN, SUITES_SHOWN = 10, 4
PAPER = "the paper's FAGA"


class Outcome(NamedTuple):
    columns: list[str]
    rows: list[list[str]]
    notes: list[str]


def outcome(stored: Stored) -> Outcome:
    summary, notes = stored.current(stored.summary), []
    # Minimised problems have gaps of such different sizes that a mean of them would say nothing.
    if summary["mean_gap"].notna().any() and summary["maximize"].all():
        columns, rows = ["suite", "setting", "solved", "hit rate", "mean gap"], _by_suite(summary)
    else:
        columns, rows = ["problem", "setting", "best", "mean"], _by_problem(summary)
    columns.append("evaluations")
    if (summary["feasible"] < summary["runs"]).any():
        columns += ["failed", "infeasible"]
    if (settings := summary["setting"].nunique()) > SETTINGS_SHOWN:
        notes.append(f"(the best {SETTINGS_SHOWN} of {settings:,} settings)")
    if records := records_beaten(summary):
        notes.append(f"The best-known value was beaten on {plural(len(records), 'problem')}.")
    return Outcome(columns, [row[: len(columns)] for row in rows], notes)


def _by_suite(summary: pd.DataFrame) -> Iterator[list[str]]:
    figures, paper = aggregate(summary), paper_aggregates(summary)
    has_few_suites = summary["suite"].notna().all() and summary["suite"].nunique() <= SUITES_SHOWN
    figures = figures[(figures["suite"] != ALL_PROBLEMS) == has_few_suites]
    for suite, own in figures.groupby("suite", sort=False):
        for r in _best(own, ["mean_gap", "mean_evaluations"]):
            solved = MISSING if is_missing(r.solved) else f"{r.solved:.0f}/{r.problems}"
            yield [suite, r.setting, solved, percent(r.hit_rate), percent(r.mean_gap), *_counts(r)]
        for r in paper[paper.index == suite].itertuples():
            quality = f"{r.solved}/{r.problems}", MISSING, percent(r.mean_gap)
            yield [suite, PAPER, *quality, count(r.mean_evaluations), MISSING, MISSING]


def _by_problem(summary: pd.DataFrame) -> Iterator[list[str]]:
    paper = with_published(summary).dropna(subset="paper_mean").drop_duplicates("problem")
    summary = summary.assign(loss=summary["mean"].where(~summary["maximize"], -summary["mean"]))
    for problem, own in summary.groupby("problem", sort=False):
        for r in _best(own, ["loss"]):
            yield [problem, r.setting, number(r.best), number(r.mean), *_counts(r)]
        for r in paper[paper["problem"] == problem].itertuples():
            quality = number(r.paper_best), number(r.paper_mean)
            yield [problem, PAPER, *quality, count(r.paper_evaluations), MISSING, MISSING]


def _best(rows: pd.DataFrame, by: list[str]) -> Iterator[Any]:
    ranked = rows.assign(unusable=1 - rows["feasible"] / rows["runs"])
    return ranked.sort_values(["unusable", *by]).head(SETTINGS_SHOWN).itertuples()


def _counts(row: Any) -> list[str]:
    infeasible = row.runs - row.feasible - row.failed
    return [count(row.mean_evaluations), count(row.failed), count(infeasible)]
