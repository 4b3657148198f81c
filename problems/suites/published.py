"""The FAGA paper's tables, with every figure as printed."""

from functools import cache
from typing import NamedTuple

from problems.suites.knapsacks import package_data


class PublishedTable(NamedTuple):
    number: int
    title: str
    rows: list[dict[str, str]]
    doubts: dict[tuple[str, str, str], str]
    """Why a figure cannot be right, by problem, method (empty if the table has none) and column."""


def table(number: int) -> PublishedTable:
    entry = package_data("published")["tables"][str(number)]
    rows = [dict(zip(entry["columns"], row, strict=True)) for row in entry["rows"]]
    doubts = {(p, method, column): why for p, method, column, why in entry.get("doubts", [])}
    return PublishedTable(number, entry["title"], rows, doubts)


@cache
def faga_figures(column: str) -> dict[str, float]:
    """Return the FAGA paper's `best`, `mean` or `evaluations` for FAGA, on each problem where it
    gives one.
    """
    return {
        row["problem"]: float(row[column])
        for number in (2, 5, 7, 9, 11, 14, 16, 18)
        for row in table(number).rows
        if column in row and row.get("method", "FAGA") == "FAGA"
    }
