"""A table's cells as text, from its heading down."""

from array import array
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np

from problems.base import Counts
from problems.errors import InputError
from problems.knapsack import MAX_ITEMS, MAX_WEIGHTS
from problems.readers.numbers import STORED, decimal_mark, is_number
from problems.variables import MOST_ITEMS

HEADER_WITHIN = 50
SPARE_ROWS = 1000
MAX_COLUMNS = MOST_ITEMS + 100
"""A design can have a column for each entry of an order."""
ROWS_AT_A_TIME = 500

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
Batch = tuple[list[int], list[list[str]]]
"""Some rows: their lines, and their cells."""


class TableKind(NamedTuple):
    """How to know one kind of table in a file."""

    is_heading: Callable[[list[str]], bool]
    is_data: Callable[[list[str]], bool] | None = None
    """Finds the first row where no heading is known. A full row just above it is the heading."""
    has_prose: bool = False
    """Whether lines of text may stand between the rows. They are left out."""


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


class Table(NamedTuple):
    header_line: int
    headings: list[str]
    lines: Counts
    columns: list[Cells]
    """Of every later row that is not empty."""
    usual_mark: str | None
    source: str
    notes: dict[str, bool]
    """What was left out or is odd, and whether that deserves a warning."""
    is_headed: bool
    prose: list[int]
    """The lines of text between its rows."""

    def decimal_mark(self, columns: Sequence[int], stated: str | None) -> str:
        """Return the one mark that the numbers in these columns were written with."""
        cells = (cell for column in columns for cell in self.columns[column].sample())
        marked = ((int(self.lines[row]), text) for row, text in cells if "." in text or "," in text)
        return stated or decimal_mark(marked, self.usual_mark)

    def rows(self) -> Iterator[Row]:
        return zip(self.lines.tolist(), map(list, zip(*self.columns, strict=True)), strict=True)

    def texts(self, column: int, rows: Counts) -> list[str]:
        """Return these rows' cells, with the line in place of a blank."""
        cells = list(islice(self.columns[column], int(rows.max(initial=0)) + 1))
        return [cells[k].lstrip(STORED) or f"line {self.lines[k]}" for k in rows.tolist()]


class Start(NamedTuple):
    """Where a table begins."""

    above: list[Row]
    heading: Row
    is_headed: bool
    """False if the heading is made up."""
    below: Iterator[Batch]


def find_start(batches: Iterator[Batch], kind: TableKind) -> Start | None:
    """Return the start of a table of this kind, below any title, if the rows hold one."""
    seen: list[Row] = []
    for lines, rows in batches:
        seen += [row for row in zip(lines, rows, strict=True) if "".join(row[1]).strip()]
        if len(seen) >= HEADER_WITHIN:
            break
    start = [(line, [cell.strip() for cell in cells]) for line, cells in seen[:HEADER_WITHIN]]

    def below(k: int) -> Iterator[Batch]:
        return chain([([line for line, _ in seen[k:]], [cells for _, cells in seen[k:]])], batches)

    for k, (_, cells) in enumerate(start):
        # A title or a group heading can look like one too; the real one is the last in a run.
        following = start[k + 1][1] if k + 1 < len(start) else []
        is_last = bool(amounts_in(following)) or not kind.is_heading(following)
        if kind.has_prose and kind.is_data:
            is_last = kind.is_data(following) and len(following) == len(cells)
        if kind.is_heading(cells) and is_last:
            return Start(start[:k], start[k], True, below(k + 1))
        if kind.has_prose and kind.is_data and kind.is_data(cells):
            break
    first = next((k for k, row in enumerate(start) if kind.is_data and kind.is_data(row[1])), None)
    if first is None:
        return None
    line, cells = start[first]
    width = sum(map(bool, cells))
    for k in range(max(0, first - 2), first):
        if sum(map(bool, start[k][1])) >= width and not kind.has_prose:
            return Start(start[:k], start[k], True, below(k + 1))
    unnamed = [f"column {k + 1}" if cell else "" for k, cell in enumerate(cells)]
    return Start(start[:first], (line, unnamed), False, below(first))


def amounts_in(cells: list[str]) -> int:
    return sum(is_number(cell, with_unit=True) for cell in cells if cell)


def to_table(start: Start, kind: TableKind, usual_mark: str | None, source: str) -> Table:
    """Gather the rows below the heading. Stops reading on reaching a limit."""
    header_line, headings = start.heading
    notes = {f"left out line {n}, above the header": any(map(is_number, c)) for n, c in start.above}
    width = max(k for k, cell in enumerate(headings) if cell) + 1
    if width > MAX_COLUMNS:
        raise InputError(f"line {header_line}: {width:,} columns; the limit is {MAX_COLUMNS:,}")
    most = min(MAX_ITEMS, MAX_WEIGHTS // max(1, width - 3)) + SPARE_ROWS
    lines = array("q")
    columns = [Cells() for _ in range(width)]
    prose = []
    for numbers, rows in start.below:
        is_kept = list(map(bool, map(str.strip, map("".join, rows))))
        if kind.has_prose and kind.is_data:
            filled = list(compress(numbers, is_kept))
            is_kept = list(map(kind.is_data, rows))
            prose += sorted(set(filled).difference(compress(numbers, is_kept)))
        if not all(is_kept):
            numbers = list(compress(numbers, is_kept))
            rows = list(compress(rows, is_kept))
        if set(map(len, rows)) != {width}:
            rows = [_evened(line, row, width) for line, row in zip(numbers, rows, strict=True)]
        for column, cells in zip(columns, zip(*rows, strict=True), strict=False):
            column.extend(cells)
        lines.extend(numbers)
        if len(lines) > most:
            raise InputError(
                f"line {lines[most]}: too many rows; a table has at most "
                f"{MAX_ITEMS:,} rows and {MAX_WEIGHTS:,} cells"
            )
    headings = [heading.lstrip(STORED) for heading in headings[:width]]
    found = header_line, headings, np.array(lines, int), columns
    return Table(*found, usual_mark, source, notes, start.is_headed, prose)


def _evened(line: int, cells: list[str], width: int) -> list[str]:
    if "".join(cells[width:]).strip():
        raise InputError(
            f"line {line}: more cells than the header's {width}; "
            "is one astray, or a decimal comma or a name's comma not in quotes?"
        )
    return [*cells[:width], *[""] * (width - len(cells))]
