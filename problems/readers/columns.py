"""One column of a table, as amounts in one unit."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError
from problems.readers import numbers
from problems.readers.grid import Cells, Grid

_SAMPLE = 500
_BLANKS = ("", "-", "–", "—")


def holds_numbers(cells: Cells) -> bool:
    """Return whether some cells are plain numbers, or most are numbers with units."""
    sample = [cell for _, cell in cells.sample() if cell not in _BLANKS]
    sample = sample[:: 1 + len(sample) // _SAMPLE]
    with_units = sum(numbers.is_number(cell, with_unit=True) for cell in sample)
    return 2 * with_units > len(sample) or any(map(numbers.is_number, sample))


def decimal_mark(grid: Grid, columns: Sequence[int]) -> str:
    cells = (cell for column in columns for cell in grid.columns[column].sample())
    marked = ((int(grid.lines[row]), text) for row, text in cells if "." in text or "," in text)
    return numbers.decimal_mark(marked, grid.usual_mark)


class Amounts:
    """NaN where a cell is blank."""

    def __init__(self, grid: Grid, column: int, mark: str) -> None:
        self._grid, self._cells, self.heading = grid, grid.columns[column], grid.headings[column]
        self._units: dict[str, str] = {}
        self.values = self._parsed(mark)
        odd = ~np.isfinite(self.values) | (self.values < 0)
        for row, text in zip(
            np.flatnonzero(odd).tolist(), compress(self._cells, odd.tolist()), strict=True
        ):
            if text not in _BLANKS:
                raise self.complaint(row)

    def _parsed(self, mark: str) -> Floats:
        cells, count = self._cells, len(self._grid.lines)
        if mark == "." or "." not in cells:
            plain = cells if mark == "." else (text.replace(",", ".") for text in cells)
            with suppress(ValueError):
                return np.fromiter(map(float, (text or "nan" for text in plain)), float, count)
        values = {}
        for text in dict.fromkeys(cells):
            number, unit = numbers.split_unit(text)
            values[text], self._units[text] = numbers.parse(number, mark), unit
        return np.fromiter(map(values.__getitem__, cells), float, count)

    def unit(self, items: Counts, capacity_row: int | None) -> str:
        """Return the one unit of these rows. A capacity or an amount of money may go without it."""
        if not any(self._units.values()):
            return ""
        rows = items.tolist() + ([] if capacity_row is None else [capacity_row])
        first: dict[str, int] = {}
        units = list(map(self._units.__getitem__, self._cells))
        for row in rows:
            unit = units[row]
            if unit or (row != capacity_row and self.values[row]):
                first.setdefault(unit if len(unit) < 2 or unit[0] in "mM" else unit.lower(), row)
        if all(unit in numbers.CURRENCIES for unit in first):
            first.pop("", None)
        if len(first) > 1:
            one, other = list(first.values())[:2]
            raise InputError(
                f"{self._place(other)}: {self._cells[other]!r} is in another unit than "
                f"{self._cells[one]!r} on line {self._grid.lines[one]}; use one unit throughout"
            )
        return next(iter(first), "")

    def complaint(self, row: int) -> InputError:
        cause = numbers.complaint(self._cells[row], self.values[row], "a number")
        return InputError(f"{self._place(row)}: {cause}; --ignore leaves a whole column out")

    def _place(self, row: int) -> str:
        return f"line {self._grid.lines[row]}, column {self.heading!r}"
