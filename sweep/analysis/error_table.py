"""The table that papers print: each setting's mean error and deviation on each function."""

import re
from typing import NamedTuple

import pandas as pd

from sweep.analysis import compare, per_problem
from sweep.analysis.comparison import MOST_MARKED, Comparison
from sweep.formats import MISSING, is_missing, scientific, short

RECORD, MEAN_RANK = "Wins / ties / losses", "Mean rank"
_INSTANCE = re.compile(r",instances=\d+(?=\)$)")


class ErrorTable(NamedTuple):
    cells: pd.DataFrame
    """Texts: a row for each function and then the totals, and a column for each setting."""
    best: set[tuple[int, int]]
    """The row and the column of each cell with its function's lowest mean."""
    against: str
    is_pooled: bool


def function_of(problem: str) -> str:
    """Return the name that the instances of one function share."""
    return _INSTANCE.sub("", problem)


def error_table(comparison: Comparison, against: str | None = None) -> ErrorTable:
    against = comparison.against(against)
    settings = list(dict.fromkeys([against, *comparison.settings]))[:MOST_MARKED]
    runs = comparison.runs_to_mark(settings).astype({"setting": str, "problem": str})
    functions = list(dict.fromkeys(map(function_of, comparison.problems)))
    if not (is_pooled := len(functions) < len(comparison.problems)):
        functions = comparison.problems
    if is_pooled:  # a run is then paired with the others' on its instance and seed
        pairs = runs.groupby(["problem", "seed"]).ngroup()
        runs = runs.assign(problem=runs["problem"].map(function_of), seed=pairs)
    marks = per_problem.marks(runs, against)
    figures = _figures(runs).join(marks.set_index(["problem", "setting"])["mark"])
    texts = pd.Series([_text(row) for row in figures.itertuples()], figures.index)
    cells = texts.unstack().reindex(index=functions, columns=settings).fillna(MISSING)

    record = per_problem.win_tie_loss(marks).set_index("setting")
    totals = {name: f"{r.wins} / {r.ties} / {r.losses}" for name, r in record.iterrows()}
    ranks = comparison.ranking.set_index("setting")["mean_rank"]
    if len(settings) > 1:
        cells.loc[RECORD + " over functions" * is_pooled] = [totals.get(s, "") for s in settings]
        cells.loc[MEAN_RANK] = [short(ranks.get(name)) for name in settings]

    rows = {function: place for place, function in enumerate(functions)}
    best = {(rows[f], settings.index(s)) for f, s in figures.index[figures["is_best"]]}
    cells = cells.rename_axis(index="problem", columns=None)
    return ErrorTable(cells, best if len(settings) > 1 else set(), against, is_pooled)


def _figures(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the feasible runs' mean and deviation. The best has the fewest runs that are not."""
    unit = runs["error"].abs().groupby(runs["problem"]).transform("max").replace(0, 1)
    groups = runs.assign(scaled=runs["error"] / unit, unit=unit).groupby(["problem", "setting"])
    table = pd.DataFrame({"mean": groups["error"].mean(), "std": groups["scaled"].std()})
    table["std"] *= groups["unit"].first()  # the squares of the errors themselves could overflow
    table["unusable"] = 1 - groups["error"].count() / groups.size()
    means = table["mean"].where(
        table["unusable"] == table["unusable"].groupby("problem").transform("min")
    )
    lowest = means.groupby("problem").transform("min")
    table["is_best"] = compare.settled((means - lowest).fillna(1), lowest.abs().fillna(1)) == 0
    return table


def _text(row: pd.Series) -> str:
    spread = "" if is_missing(row.std) else f" ± {scientific(row.std)}"
    mark = f" {row.mark}" if isinstance(row.mark, str) else ""
    return f"{scientific(row.mean)}{spread}{' *' * (row.unusable > 0)}{mark}"
