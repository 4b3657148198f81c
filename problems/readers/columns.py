"""One column of a table, as amounts in one unit."""

import re
from contextlib import suppress
from itertools import compress, pairwise

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError
from problems.readers import numbers
from problems.readers.cells import Cells, Table

_SAMPLE = 500
_BLANKS = ("", "-", "–", "—")


def share_of_numbers(cells: Cells) -> float | None:
    """Return the share that are numbers, or None if all are blank. Units count if most have one."""
    sample = [cell for _, cell in cells.sample() if cell not in _BLANKS]
    sample = sample[:: 1 + len(sample) // _SAMPLE]
    with_units = sum(numbers.is_number(cell, with_unit=True) for cell in sample)
    count = with_units if 2 * with_units > len(sample) else sum(map(numbers.is_number, sample))
    return count / len(sample) if sample else None


def unit_in(label: str) -> str:
    """Return the unit in a label such as `weight (kg)`, `max_kg` or `kg`."""
    found = re.search(
        r"[(\[](?:in )?(\S+)[)\]]|(?:^|[ _])(?!max|bag|cap|wt|w$|c$)([a-z]{1,3})$", label.lower()
    )
    return found[1] or found[2] if found else ""


class Amounts:
    """The numbers of a column, with NaN where a cell is blank."""

    def __init__(self, table: Table, column: int, mark: str) -> None:
        self._table = table
        self._cells = table.columns[column]
        self.heading = table.headings[column]
        self._units: dict[str, str] = {}
        self.values = self._parsed(mark)

    def check(self) -> None:
        """Refuse a cell that is neither blank nor a number of 0 or more."""
        odd = ~np.isfinite(self.values) | (self.values < 0)
        for row, text in zip(
            np.flatnonzero(odd).tolist(), compress(self._cells, odd.tolist()), strict=True
        ):
            if text not in _BLANKS:
                raise self.complaint(row)

    def _parsed(self, mark: str) -> Floats:
        cells = self._cells
        count = len(self._table.lines)
        if mark == "." or "." not in cells:
            plain = cells if mark == "." else (text.replace(",", ".") for text in cells)
            with suppress(ValueError):
                return np.fromiter(map(float, (text or "nan" for text in plain)), float, count)
        values = {}
        for text in dict.fromkeys(cells):
            number, unit = numbers.split_unit(text)
            values[text] = numbers.parse(number, mark)
            self._units[text] = unit
        return np.fromiter(map(values.__getitem__, cells), float, count)

    def unit(self, items: Counts) -> str:
        """Return the one unit of these rows, none of which may be blank.

        Money may go without it.
        """
        for row in items[np.isnan(self.values[items])][:1]:
            raise self.complaint(row)
        first: dict[str, int] = {}
        units = list(map(self._units.get, self._cells)) if any(self._units.values()) else []
        if units:
            for row in items.tolist():
                if (unit := units[row] or "") or self.values[row]:
                    first.setdefault(
                        unit if len(unit) < 2 or unit[0] in "mM" else unit.lower(), row
                    )
        if all(unit in numbers.CURRENCIES for unit in first):
            first.pop("", None)
        for one, other in list(pairwise(first.values()))[:1]:
            raise InputError(
                f"{self._place(other)}: {self._cells[other]!r} is in another unit than "
                f"{self._cells[one]!r} on line {self._table.lines[one]}; use one unit throughout"
            )
        return next(iter(first), "")

    def only_row(self) -> int | None:
        """Return the first row with a number, if all the numbers are the same."""
        rows = np.flatnonzero(~np.isnan(self.values))
        return int(rows[0]) if len(rows) and np.ptp(self.values[rows]) == 0 else None

    def amount(self, row: int, unit: str) -> tuple[float, str, str]:
        """Return a cell's value, its own unit or else this one, and its place."""
        return float(self.values[row]), self._units.get(self._cells[row]) or unit, self._place(row)

    def check_capacity(
        self, items: Counts, usual: str, value: float, unit: str, place: str
    ) -> None:
        """Refuse another unit than the weights'.

        If only one side has a unit, the sizes must fit.
        """
        own = self.unit(items)
        weights = self.values[items]
        ours, theirs = (
            re.sub(r"[$€£¥]|\b(usd|eur|gbp)\b|s$", "", u.lower()).strip()
            for u in (own or usual, unit)
        )
        is_in_doubt = ours != theirs and (own or unit) and place != "--capacity"
        if is_in_doubt and ((ours and theirs) or not weights.min() <= value <= 3 * weights.sum()):
            capacity = f"{value:.15g} {unit}".strip()
            weight = self._cells[items[0]].lstrip(numbers.STORED)
            raise InputError(
                f"{place}: the capacity {capacity} seems to be in another unit than the weights, "
                f"such as {weight!r}; write one unit with both"
            )

    def complaint(self, row: int) -> InputError:
        cause = numbers.complaint(self._cells[row], self.values[row], "a number")
        return InputError(f"{self._place(row)}: {cause}; --ignore leaves a whole column out")

    def _place(self, row: int) -> str:
        return f"line {self._table.lines[row]}, column {self.heading!r}"
