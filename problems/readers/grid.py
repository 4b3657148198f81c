"""A table's cells as text, from its header down."""

import re
from array import array
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np

from problems.base import Counts
from problems.errors import InputError
from problems.knapsack import MAX_CONSTRAINTS, MAX_ITEMS, MAX_WEIGHTS
from problems.readers.numbers import STORED, is_number

HEADER_WITHIN = 50
SPARE_ROWS, SPARE_COLUMNS = 1000, 100
ROWS_AT_A_TIME = 500
_PROFIT = re.compile(r"(item[ _])?(profit|value)s?([ _]*[(\[].*[)\]]|[ _](in )?[a-z$€£]{1,3})?")

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
Batch = tuple[list[int], list[list[str]]]
"""Some rows: their lines, and their cells."""


class Cells:
    """A column's cells, joined a batch at a time: millions of strings would be slow and large."""

    def __init__(self) -> None:
        self._batches: list[str] = []
        self._starts = [0]

    def extend(self, cells: Sequence[str]) -> None:
        self._batches.append("\0".join(map(str.strip, cells)))
        self._starts.append(self._starts[-1] + len(cells))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(batch.split("\0") for batch in self._batches)

    def __getitem__(self, row: int) -> str:
        batch = bisect(self._starts, row) - 1
        return self._batches[batch].split("\0")[row - self._starts[batch]]

    def __contains__(self, character: str) -> bool:
        return any(character in batch for batch in self._batches)

    def sample(self) -> Iterator[tuple[int, str]]:
        """Yield some filled cells with their rows, from all along the column; all, if they are
        few.
        """
        filled = [k for k, batch in enumerate(self._batches) if batch.strip("\0")]
        for k in filled[:: 1 + len(filled) // 8]:
            cells = enumerate(self._batches[k].split("\0"), self._starts[k])
            yield from ((row, cell) for row, cell in cells if cell)

    def take_first(self) -> str:
        first, _, self._batches[0] = self._batches[0].partition("\0")
        self._starts[1:] = [start - 1 for start in self._starts[1:]]
        if not self._starts[1]:
            del self._batches[0], self._starts[0]
        return first


class Grid(NamedTuple):
    header_line: int
    headings: list[str]
    lines: Counts
    columns: list[Cells]
    """Of every later row that is not empty."""
    usual_mark: str | None
    source: str
    notes: dict[str, bool]
    """What was left out or is odd, and whether that deserves a warning."""

    def texts(self, column: int, rows: Counts) -> list[str]:
        """Return these rows' cells, with the line in place of a blank."""
        cells = list(islice(self.columns[column], int(rows.max(initial=0)) + 1))
        return [cells[k].lstrip(STORED) or f"line {self.lines[k]}" for k in rows.tolist()]


def is_profit(heading: str) -> bool:
    return _PROFIT.fullmatch(heading.lower()) is not None


def find_header(
    batches: Iterator[Batch], profit: str | int | None
) -> tuple[list[Row], Iterator[Batch]] | None:
    """Return the rows down to the header, and those below it, if there is a profit column."""
    seen: list[Row] = []
    for lines, rows in batches:
        seen += [row for row in zip(lines, rows, strict=True) if "".join(row[1]).strip()]
        if len(seen) >= HEADER_WITHIN:
            break
    start = [(line, [cell.strip() for cell in cells]) for line, cells in seen[:HEADER_WITHIN]]

    def starting_at(k: int) -> Iterator[Batch]:
        return chain([([line for line, _ in seen[k:]], [cells for _, cells in seen[k:]])], batches)

    wanted = str(profit).strip().lower()

    def names_it(cells: list[str]) -> bool:
        is_named = any(c.lower() == wanted if profit else is_profit(c) for c in cells)
        return is_named and sum(map(bool, cells)) > 1 and not is_number(wanted)

    def amounts(cells: list[str]) -> int:
        return sum(is_number(cell, with_unit=True) for cell in cells if cell)

    for k, (_, cells) in enumerate(start):
        # A title or a group heading can say "values" too; the real header is the last in a run.
        below = start[k + 1][1] if k + 1 < len(start) else []
        if names_it(cells) and not (names_it(below) and not amounts(below)):
            if (
                amounts(cells)
                == sum(map(bool, cells)) - 1
                == amounts(below)
                < sum(map(bool, below))
            ):
                raise InputError(
                    f"line {start[k][0]}: the table seems transposed; give it one item per row"
                )
            return start[: k + 1], starting_at(k + 1)
    first = next((k for k, (_, cells) in enumerate(start) if amounts(cells) > 1), None)
    if profit is None or first is None:
        return None
    width = sum(map(bool, start[first][1]))
    above = [k for k in range(max(0, first - 2), first) if sum(map(bool, start[k][1])) >= width]
    if above:
        return start[: above[0] + 1], starting_at(above[0] + 1)
    unnamed = [f"column {k + 1}" for k in range(len(start[first][1]))]
    return [*start[:first], (start[first][0], unnamed)], starting_at(first)


def to_grid(head: list[Row], batches: Iterator[Batch], usual_mark: str | None, source: str) -> Grid:
    """Gather the rows below the header. Stops reading on reaching a limit."""
    *above, (header_line, headings) = head
    notes = {f"left out line {n}, above the header": any(map(is_number, c)) for n, c in above}
    width = max(k for k, cell in enumerate(headings) if cell) + 1
    if width > MAX_CONSTRAINTS + SPARE_COLUMNS:
        raise InputError(
            f"line {header_line}: {width:,} columns; the limit is {MAX_CONSTRAINTS:,} constraints"
        )
    most = min(MAX_ITEMS, MAX_WEIGHTS // max(1, width - 3)) + SPARE_ROWS
    lines = array("q")
    columns = [Cells() for _ in range(width)]
    for numbers, rows in batches:
        if not all(is_filled := list(map(str.strip, map("".join, rows)))):
            numbers = list(compress(numbers, is_filled))
            rows = list(compress(rows, is_filled))
        if set(map(len, rows)) != {width}:
            rows = [_evened(line, row, width) for line, row in zip(numbers, rows, strict=True)]
        for column, cells in zip(columns, zip(*rows, strict=True), strict=False):
            column.extend(cells)
        lines.extend(numbers)
        if len(lines) > most:
            raise InputError(
                f"line {lines[most]}: too many rows; a knapsack has at most "
                f"{MAX_ITEMS:,} items and {MAX_WEIGHTS:,} weights"
            )
    headings = [heading.lstrip(STORED) for heading in headings[:width]]
    return Grid(header_line, headings, np.array(lines, int), columns, usual_mark, source, notes)


def _evened(line: int, cells: list[str], width: int) -> list[str]:
    if "".join(cells[width:]).strip():
        raise InputError(
            f"line {line}: more cells than the header's {width}; "
            "is one astray, or a decimal comma or a name's comma not in quotes?"
        )
    return [*cells[:width], *[""] * (width - len(cells))]
