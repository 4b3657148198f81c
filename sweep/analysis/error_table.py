"""The table that papers print: statistics of each setting's error on each function."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep.analysis import compare, per_problem
from sweep.analysis.comparison import MOST_MARKED, Comparison
from sweep.analysis.reported import summaries_in
from sweep.formats import MISSING, is_missing, scientific, short

RECORD, MEAN_RANK, APART = "Wins / ties / losses", "Mean rank", ", held out"
SOURCE = "Source"
USUAL = ("mean", "deviation")
_INSTANCE = re.compile(r",instances=\d+(?=\)( \[|$))")


class ErrorTable(NamedTuple):
    figures: pd.DataFrame
    """By function and setting: the statistics, the `mark`, `is_best` and the share `unusable`."""
    functions: list[str]
    settings: list[str]
    totals: dict[str, list[str]]
    """The rows below the functions, as texts."""
    statistics: Sequence[str]
    lead: str
    """The statistic that has the mark, and that `is_best` goes by."""
    against: str
    is_pooled: bool
    tuned_on: set[str]
    """The functions that a search ran on, unless that is all of them."""
    runs_needed: int
    """The runs per function that a significant mark needs, if there are fewer; and otherwise 0."""
    notes: list[str]
    """On the tests behind the marks, and on numbers that were made elsewhere."""

    def cells(self, statistic: str | None = None) -> pd.DataFrame:
        """Return texts by function and setting: of one statistic, or the mean ± the deviation."""
        texts = [_text(row, statistic, self.lead) for row in self.figures.itertuples()]
        table = pd.Series(texts, self.figures.index, object).unstack()
        table = table.reindex(index=self.functions, columns=self.settings).fillna(MISSING)
        return table.rename_axis(index="problem", columns=None)

    def as_frame(self) -> pd.DataFrame:
        if tuple(self.statistics) == USUAL:
            table = self.cells()
        else:
            each = {name: self.cells(name) for name in self.statistics}
            order = pd.MultiIndex.from_product([self.functions, self.statistics])
            table = pd.concat(each).swaplevel().reindex(order).rename_axis(["problem", "statistic"])
        for name, row in self.totals.items():
            table.loc[name if table.index.nlevels == 1 else (name, ""), :] = row
        table.attrs["notes"] = self.notes
        return table


def function_of(problem: str) -> str:
    """Return the name that the instances of one function share."""
    return _INSTANCE.sub("", problem)


def error_table(
    comparison: Comparison,
    against: str | None = None,
    statistics: Sequence[str] = USUAL,
    most: int = MOST_MARKED,
) -> ErrorTable:
    against = comparison.against(against)
    best = list(dict.fromkeys([against, *comparison.settings]))
    labels = dict(zip(comparison.summary["setting"], comparison.summary["label"], strict=True))
    champions = {labels[name]: name for name in reversed(best)}.values()
    best.sort(key=lambda name: name != against and name not in champions)
    settings = comparison.in_config_order(best[: min(MOST_MARKED, max(most, len(champions)))])
    functions = list(dict.fromkeys(map(function_of, comparison.problems)))
    is_pooled = (
        len(functions) < len(comparison.problems) and not comparison.runs["is_summary"].any()
    )
    if not is_pooled:
        functions = comparison.problems
    runs = _runs(comparison, settings, is_pooled)
    marks = per_problem.marks(runs, against)
    lead = next((name for name in ("mean", "median") if name in statistics), statistics[0])
    figures = _figures(runs, lead).join(marks.set_index(["problem", "setting"])["mark"])

    totals = {}
    over = " over functions" if is_pooled else ""
    tuned_on = set[str]()
    if len(settings) > 1:
        totals = {RECORD + over: _records(marks, settings), MEAN_RANK: _ranks(comparison, settings)}
    if held_out := comparison.held_out:
        tuned_on = {function_of(name) if is_pooled else name for name in comparison.tuned_on}
        if totals:
            apart = per_problem.marks(_runs(held_out, settings, is_pooled), against)
            totals[RECORD + APART] = _records(apart, settings)
            totals[MEAN_RANK + APART] = _ranks(held_out, settings)
    notes = list(per_problem.notes_on(marks))
    if reported := set(settings).intersection(comparison.stored.reported_labels):
        totals[SOURCE] = [
            "reported, not checked" if k in reported else "run here" for k in settings
        ]
    needed = compare.fewest_to_differ(len(functions))
    is_paired = marks["test"].dropna().eq(per_problem.SIGNED_RANK).all()
    is_short = totals and is_paired and runs.groupby(["problem", "setting"]).size().max() < needed
    return ErrorTable(
        figures=figures if totals else figures.assign(is_best=False),
        functions=functions,
        settings=settings,
        totals=totals,
        statistics=statistics,
        lead=lead,
        against=against,
        is_pooled=is_pooled,
        tuned_on=tuned_on,
        runs_needed=needed if is_short else 0,
        notes=notes,
    )


def _runs(comparison: Comparison, settings: list[str], is_pooled: bool) -> pd.DataFrame:
    runs = comparison.runs_to_mark(settings).astype({"setting": str, "problem": str})
    if is_pooled:  # a run is then paired with the others' on its instance and seed
        pairs = runs.groupby(["problem", "seed"]).ngroup()
        return runs.assign(problem=runs["problem"].map(function_of), seed=pairs)
    return runs


def _records(marks: pd.DataFrame, settings: list[str]) -> list[str]:
    record = per_problem.win_tie_loss(marks).set_index("setting")
    texts = {name: f"{r.wins}/{r.ties}/{r.losses}" for name, r in record.iterrows()}
    return [texts.get(name, "") for name in settings]


def _ranks(comparison: Comparison, settings: list[str]) -> list[str]:
    ranks = comparison.ranking.set_index("setting")["mean_rank"]
    return [short(ranks.get(name)) for name in settings]


def _figures(runs: pd.DataFrame, lead: str) -> pd.DataFrame:
    """Return the feasible runs' statistics. Only settings with the fewest unusable runs can be
    best.
    """
    unit = runs["error"].abs().groupby(runs["problem"]).transform("max").replace(0, 1)
    groups = runs.assign(scaled=runs["error"] / unit, unit=unit).groupby(["problem", "setting"])
    table = groups["error"].agg(best="min", median="median", worst="max", mean="mean")
    # The squares of the errors themselves could overflow.
    table["deviation"] = groups["scaled"].std() * groups["unit"].first()
    stated = summaries_in(runs).swaplevel()
    if len(stated):
        table.loc[stated.index, ["median", "worst"]] = np.nan
        table.loc[stated.index, "deviation"] = stated["stated_deviation"]
        lead_of_best = (stated["stated_best"] - stated["best_value"]).abs()
        table.loc[stated.index, "best"] = stated["error"] - lead_of_best
    table["unusable"] = 1 - groups["error"].count() / groups.size()
    fewest = table["unusable"].groupby("problem").transform("min")
    values = table[lead].where(table["unusable"] == fewest)
    lowest = values.groupby("problem").transform("min")
    table["is_best"] = compare.settled((values - lowest).fillna(1), lowest.abs().fillna(1)) == 0
    return table


def _text(row: pd.Series, statistic: str | None, lead: str) -> str:
    words = [scientific(getattr(row, statistic or "mean"))]
    if statistic is None and not is_missing(row.deviation):
        words += ["±", scientific(row.deviation)]
    if statistic in (None, lead):
        words += ["*"] if row.unusable else []
        words += [row.mark] if isinstance(row.mark, str) else []
    return " ".join(words)
