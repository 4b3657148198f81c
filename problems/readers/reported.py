"""Reads results made elsewhere: a row for each run or problem, or a paper's wide table."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from problems.errors import InputError
from problems.readers import numbers
from problems.readers.cells import Table, TableKind
from problems.readers.options import FileOptions
from problems.readers.tables import read_content, read_table

_HEADINGS = {
    "problem": r"(problem|instance|function|benchmark|data ?set|file)s?( ?(name|id))?|name",
    "algorithm": r"algorithm|method|solver|label",
    "seed": r"seed|run|trial|repetition|rep",
    "value": r"(best |final |objective )?value|objective|result|fitness|profit|cost",
    "mean": r"mean|average|avg",
    "deviation": r"(standard |std )?deviation|std?( ?dev)?|sd",
    "best": r"best",
    "runs": r"runs|count|(number|count) of runs",
    "evaluations": r"(function )?evaluations|evals|n?fes?",
    "n": r"n",
    "unused": r"worst|median|opt(imum|imal)?|best known|bk[sv]|size|items|dim(ensions?)?|[dm]"
    r"|constraints|seconds|time|",
}
"""What a column can hold, and its headings in lower case. Any other heading names an algorithm."""
_MEAN_AND_DEVIATION = re.compile(r"(.+?) *(?:±|\+/?-|\() *(.+?)\)?")
_UNSTATED = ("", "-", "–", "—", "?", "na", "n/a")


class Figure(NamedTuple):
    number: float
    rounding: float
    """Half a unit of its last printed digit."""


class Entry(NamedTuple):
    """What a line says of one algorithm on one problem."""

    line: int
    algorithm: str
    """Empty if the table names none."""
    problem: str
    figures: dict[str, Figure]
    """A run's `value`, or else a `mean`, and whatever else the line gives."""


def read_reported(path: Path, options: FileOptions) -> list[Entry]:
    kind = TableKind(_is_heading, lambda cells: any(map(numbers.is_number, cells[1:])))
    table = read_table(read_content(path, options), kind, options)
    if not (table and table.is_headed):
        raise InputError("expected a table with headings, such as problem and value")
    columns = [_meaning(heading) for heading in table.headings]
    if ("", "problem") not in columns:
        columns[0] = "", "problem"
    for column, count in Counter(columns).items():
        if count > 1 and column[1] != "unused":
            raise InputError(
                f"line {table.header_line}: {count} columns hold the {' '.join(column).strip()}"
            )
    return list(_entries(table, columns, options))


def _is_heading(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    is_known = any(_role(cell) in ("problem", "value", "mean") for cell in filled)
    return len(filled) > 1 and is_known and not any(map(numbers.is_number, filled))


def _role(heading: str) -> str | None:
    plain = " ".join(re.sub(r"[_.\-()]", " ", heading.lower()).split())
    return next((role for role, spelt in _HEADINGS.items() if re.fullmatch(spelt, plain)), None)


def _meaning(heading: str) -> tuple[str, str]:
    """Return the algorithm that a heading such as `GA std` names, if any, and what it holds."""
    if role := _role(heading):
        return "", role
    found = re.fullmatch(r"(.+?)[ _(]+([a-z]+)\)?\.?", heading, re.IGNORECASE)
    if found and (role := _role(found[2])) and len(found[2]) > 1:
        return found[1], role
    return heading, "bare"


def _entries(table: Table, columns: list[tuple[str, str]], options: FileOptions) -> Iterator[Entry]:
    is_by_run = ("", "seed") in columns
    if is_by_run and ("", "value") not in columns:
        columns = [("", "value") if each == ("", "best") else each for each in columns]
    if {("", "value"), ("", "mean")} & set(
        columns
    ):  # a long table, whose other columns are remarks
        columns = [("", "unused") if algorithm else ("", role) for algorithm, role in columns]
    texts = ("problem", "algorithm", "seed", "unused")
    numeric = [place for place, (_, role) in enumerate(columns) if role not in texts]
    mark = table.decimal_mark(numeric, options.decimal)
    for line, cells in table.rows():
        named = dict(zip(columns, (cell.lstrip(numbers.STORED) for cell in cells), strict=True))
        found: dict[str, dict[str, Figure]] = defaultdict(dict)
        for place in numeric:
            algorithm, role = columns[place]
            role = {"bare": "value" if is_by_run else "mean"}.get(role, role)
            text = cells[place].rstrip("*†+=−≈ ")
            if role == "mean" and (both := _MEAN_AND_DEVIATION.fullmatch(text)):
                text = both[1]
                found[algorithm]["deviation"] = _figure(both[2], mark, line)
            if text.lower() not in _UNSTATED:
                found[algorithm][role] = _figure(text, mark, line)
            elif role == "value" and not algorithm:
                raise InputError(f"line {line}: this run has no value")
        for algorithm, figures in found.items():
            if figures.keys() & {"value", "mean"}:
                name = algorithm or named.get(("", "algorithm"), "")
                yield Entry(line, name, named["", "problem"], found.get("", {}) | figures)


def _figure(text: str, mark: str, line: int) -> Figure:
    if not math.isfinite(number := numbers.parse(text, mark)):
        raise InputError(f"line {line}: expected a number, found {text[:40]!r}")
    digits = re.search(rf"[{mark}](\d+)(?:e([+-]?\d+))?$", text, re.IGNORECASE)
    return Figure(number, 10.0 ** (int(digits[2] or 0) - len(digits[1])) / 2 if digits else 0.0)
