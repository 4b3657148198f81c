"""One column of a table, as amounts in one unit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError
from problems.readers import numbers
from problems.readers.grid import Cells, Grid

_SAMPLE = 500
_BLANKS = ("", "-", "–", "—")


def holds_numbers(cells: Cells) -> bool:
    """Some are plain numbers, or most are numbers with units."""
    sample = _sample(cells)
    with_units = sum(numbers.is_number(cell, with_unit=True) for cell in sample)
    return 2 * with_units > len(sample) or any(map(numbers.is_number, sample))


def _sample(cells: Cells) -> list[str]:
    filled = np.flatnonzero(cells != "")
    return [
        cell
        for cell in cells[filled[:: 1 + len(filled) // _SAMPLE]].tolist()
        if cell not in _BLANKS
    ]


def decimal_mark(grid: Grid, columns: Sequence[int]) -> str:
    def marked() -> Iterator[tuple[int, str]]:
        for cells in (grid.cells[:, column] for column in columns):
            step = 1 + len(cells) // (10 * _SAMPLE)
            pairs = zip(grid.lines[::step].tolist(), cells[::step].tolist(), strict=True)
            yield from ((line, text) for line, text in pairs if "." in text or "," in text)

    return numbers.decimal_mark(marked(), grid.usual_mark)


class Amounts:
    """NaN where a cell is blank."""

    def __init__(self, grid: Grid, column: int, mark: str) -> None:
        self._grid, self._cells, self.heading = grid, grid.cells[:, column], grid.headings[column]
        self._units: dict[str, str] = {}
        self.values = self._parsed(mark)
        odd = np.flatnonzero(~np.isfinite(self.values) | (self.values < 0))
        for row in odd[~np.isin(self._cells[odd], np.array(_BLANKS, self._cells.dtype))][:1]:
            raise self.complaint(row)

    def _parsed(self, mark: str) -> Floats:
        texts = self._cells.tolist()
        if mark == "." or "." not in "".join(texts):
            plain = texts.copy() if mark == "." else [text.replace(",", ".") for text in texts]
            for row in np.flatnonzero(self._cells == ""):
                plain[row] = "nan"
            with suppress(ValueError):
                return np.fromiter(map(float, plain), float, len(plain))
        values = {}
        for text in dict.fromkeys(texts):
            number, unit = numbers.split_unit(text)
            values[text], self._units[text] = numbers.parse(number, mark), unit
        return np.fromiter(map(values.__getitem__, texts), float, len(texts))

    def unit(self, items: Counts, capacity_row: int | None) -> str:
        """The one unit of these rows. A capacity or an amount of money may go without it."""
        if not any(self._units.values()):
            return ""
        rows = items.tolist() + ([] if capacity_row is None else [capacity_row])
        first: dict[str, int] = {}
        for row, text in zip(rows, self._cells[rows].tolist(), strict=True):
            unit = self._units[text]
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
