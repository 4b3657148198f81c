"""The best design that each setting found, on problems whose variables have names."""

from collections.abc import Iterator

import pyarrow.compute as pc

from sweep.formats import number
from sweep.report.blocks import Table, numbered
from sweep.report.data import ReportData
from sweep.store.schema import RUNS

MOST_PROBLEMS, MOST_VARIABLES, MOST_ITEMS = 12, 100, 12


def best_designs(data: ReportData) -> Iterator[Table]:
    """Yield a table for each problem, with a row for each variable."""
    records = data.stored.manifest.problems
    named = [k for k in data.problems if k in records and records[k].variables]
    for place, problem in enumerate([k for k in named if not records[k].aims][:MOST_PROBLEMS], 1):
        wanted = (pc.field("problem") == problem) & pc.field("best_value").is_valid()
        columns = ["setting", "problem", "seed", "best_value", "solution"]
        runs = data.stored.read(RUNS, columns, wanted)
        record = records[problem]
        runs = runs.dropna(subset="solution")
        runs = runs.sort_values("best_value", ascending=not record.maximize, kind="stable")
        best = runs.drop_duplicates("setting").set_index("setting")
        if settings := [name for name in data.leaders if name in best.index]:
            points = [record.by_name(best.loc[name, "solution"]) for name in settings]
            rows = [[name, *(_written(each[name]) for each in points)] for name in points[0]]
            values = ["Value", *(number(best.loc[name, "best_value"]) for name in settings)]
            yield Table(
                numbered("best-design", place),
                f"Best designs: {problem}",
                ["Variable", *settings],
                [*rows[:MOST_VARIABLES], values],
                "Each column is the best feasible point of all that setting's runs.",
                footer_rows=1,
            )


def _written(value: object) -> str:
    if isinstance(value, list):
        items = " ".join(map(number, value[:MOST_ITEMS]))
        return f"{items} …" if len(value) > MOST_ITEMS else items
    return number(value) if isinstance(value, float) else str(value)
