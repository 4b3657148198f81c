"""The FAGA paper's tables, with our figures beside the published ones."""

from collections.abc import Callable, Iterator
from functools import cached_property

import pandas as pd
import pyarrow.compute as pc

from problems.suites import published
from problems.suites.published import PublishedTable
from sweep.formats import MISSING, count, number, short
from sweep.report.blocks import Table
from sweep.report.data import ReportData
from sweep.report.paper.figures import at_papers_budget, with_published
from sweep.store.schema import RUNS

# Each of the FAGA paper's columns: its heading, our column, and how we write it.
_FIGURES: dict[str, tuple[str, str, Callable[[float], str]]] = {
    "best": ("Best", "best", number),
    "mean": ("Mean", "mean", number),
    "worst": ("Worst", "worst", number),
    "std": ("Std", "std", short),
    "evaluations": ("Evaluations", "mean_evaluations", count),
    "total_seconds": ("Total s", "total_seconds", short),
    "mean_seconds": ("Mean s", "mean_seconds", short),
}
TITLE = "Beside the FAGA paper"
INTRODUCTION = (
    "Published figures are from Malanthara and Kale, as printed; † marks one that cannot be right."
)
_PAPER_BUDGET = (
    "The FAGA paper made 30 runs a problem and states no budget; where it reports evaluations, "
    "they are the mean that it spent, and its seconds are from its own machine. The budgets are "
    "not equal, unless a column says so."
)


class _Builder:
    def __init__(self, source: PublishedTable, ours: pd.DataFrame, data: ReportData) -> None:
        self._source = source
        self._data = data
        self._rows = [row for row in source.rows if row["problem"] in set(ours["problem"])]
        ours = ours[ours["problem"].isin([row["problem"] for row in self._rows])]
        self._settings = [name for name in data.leaders if name in set(ours["setting"])]
        self._ours = ours[ours["setting"].isin(self._settings)]
        self._by_key = {(row.setting, row.problem): row for row in self._ours.itertuples()}
        self._notes: list[str] = []

    def build(self) -> Iterator[Table]:
        if not self._by_key:
            return
        first = self._source.rows[0]
        layout = (
            self._by_method
            if "method" in first
            else self._paired
            if "mean" in first
            else self._wide
        )
        columns, rows, caption = layout()
        runs = self._ours["runs"]
        budgets = "; ".join(self._ours["budget"].unique())
        made = f"{runs.min()}" if runs.min() == runs.max() else f"{runs.min()} to {runs.max()}"
        yield Table(
            f"table-{self._source.number}",
            f"Table {self._source.number}: {self._source.title}",
            columns,
            rows,
            f"{caption}We made {made} runs a problem, with the budget {budgets}. {_PAPER_BUDGET}",
            text_columns=1 + ("method" in first),
            notes=self._notes,
        )

    def _printed(self, row: dict[str, str], column: str) -> str:
        doubt = self._source.doubts.get((row["problem"], row.get("method", ""), column))
        if doubt and (note := f"† {row['problem']}: {doubt}") not in self._notes:
            self._notes.append(note)
        return row[column] + (" †" if doubt else "")

    def _our(self, setting: str | None, problem: str, column: str) -> str:
        row = self._by_key.get((setting, problem))
        if row is None:
            return MISSING
        _, name, write = _FIGURES[column]
        if row.feasible == row.runs or column not in ("best", "mean", "worst", "std"):
            return write(getattr(row, name))
        if (
            note := "* Some runs failed or were infeasible; the figure is of the others."
        ) not in self._notes:
            self._notes.append(note)
        return f"{write(getattr(row, name))} *"

    def _paired(self) -> tuple[list[str], list[list[str]], str]:
        """Lay out Tables 2, 16 and 18: each of FAGA's figures, theirs and ours."""
        setting = self._data.best_of("faga")
        setting = setting if setting in self._settings else self._settings[0]
        facts = [key for key in self._rows[0] if key not in _FIGURES]
        figures = [key for key in self._rows[0] if key in _FIGURES]
        columns = [f"{_FIGURES[key][0]}, {whose}" for key in figures for whose in ("paper", "ours")]
        rows = [
            [row[key] for key in facts]
            + [
                cell
                for key in figures
                for cell in (self._printed(row, key), self._our(setting, row["problem"], key))
            ]
            for row in self._rows
        ]
        if "evaluations" in figures:
            equal = at_papers_budget(self._data.stored, [setting])
            means = dict(zip(equal["problem"], equal["mean"], strict=True))
            columns.append("Mean, ours at its evaluations")
            for row in rows:
                row.append(number(means.get(row[0])))
        return [key.capitalize() for key in facts] + columns, rows, f"Ours is {setting}. "

    def _wide(self) -> tuple[list[str], list[list[str]], str]:
        """Lay out Tables 17, 19 and 20: a column per method."""
        theirs = list(self._rows[0])[1:]
        ours = [(name, "best") for name in self._settings]
        if any(key.endswith(" mean") for key in theirs):
            hybrids = [
                n for n in map(self._data.best_of, ("faga-2019", "faga")) if n in self._settings
            ]
            ours = [
                (str(name), key)
                for name in hybrids or self._settings[:1]
                for key in ("best", "mean")
            ]
        rows = [
            [row["problem"], *(self._printed(row, key) for key in theirs)]
            + [self._our(name, row["problem"], key) for name, key in ours]
            for row in self._rows
        ]
        return (
            ["Problem", *theirs, *(f"Ours, on our budget: {name} {key}" for name, key in ours)],
            rows,
            "",
        )

    def _by_method(self) -> tuple[list[str], list[list[str]], str]:
        """Lay out the other tables: a row per method, and ours below them."""
        keys = list(self._rows[0])[2:]
        variables = [key for key in keys if key not in _FIGURES]
        rows = []
        for problem in dict.fromkeys(row["problem"] for row in self._rows):
            rows += [
                [problem, row["method"], *(self._printed(row, key) for key in keys)]
                for row in self._rows
                if row["problem"] == problem
            ]
            for setting in self._settings:
                design = self._best_design(setting, problem, len(variables))
                figures = [self._our(setting, problem, key) for key in keys if key in _FIGURES]
                rows.append([problem, f"Ours, on our budget: {setting}", *design, *figures])
        return (
            ["Problem", "Method", *(_FIGURES[k][0] if k in _FIGURES else k for k in keys)],
            rows,
            "",
        )

    def _best_design(self, setting: str, problem: str, size: int) -> list[str]:
        row = self._by_key.get((setting, problem))
        if not size or row is None or not row.feasible:
            return [MISSING] * size
        return [number(value) for value in self._best_solutions[setting, problem]]

    @cached_property
    def _best_solutions(self) -> pd.Series:
        """By setting and problem, for the engineering designs, which are all minimised."""
        wanted = (pc.field("suite") == "design") & pc.field("best_value").is_valid()
        columns = ["setting", "problem", "seed", "suite", "best_value", "solution"]
        runs = self._data.stored.read(RUNS, columns, wanted)
        runs = runs.sort_values("best_value", kind="stable")
        return runs.groupby(["setting", "problem"])["solution"].first()


def paper_tables(data: ReportData) -> Iterator[Table]:
    """Yield the FAGA paper's tables for the problems that the sweep ran."""
    ours = with_published(data.summary[data.summary["setting"].isin(data.leaders)])
    for table in (16, 17, 18, 19, 20, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15):
        yield from _Builder(published.table(table), ours, data).build()
