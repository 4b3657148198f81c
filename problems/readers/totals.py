"""Rows that sum up other rows, recognised by their numbers."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from problems.base import Floats

_WORDS = r"(grand |sub[- ]?)?(totals?|sum)|average|avg|mean|median|min(imum)?|max(imum)?"
_ONLY_A_SUMMARY = re.compile(r"((grand |sub[- ]?)?(totals?|sum)|average):?", re.IGNORECASE)
_SAYS_SUMMARY = re.compile(rf"\b({_WORDS})\b", re.IGNORECASE)
_STATISTICS = {"average": np.mean, "median": np.median, "maximum": np.max, "minimum": np.min}
# In a long table, one row equals the sum of two or three others by chance.
SHORT_TABLE, LONG_BLOCK = 30, 4
MOST_FOOT_ROWS = 6
_WINDOW = 4096


class Summary(NamedTuple):
    row: int
    what: str
    """Empty if only its label or its size says so."""
    is_certain: bool


def summaries(table: Floats, label: Callable[[int], str | None]) -> list[Summary]:
    """`table` has a row per line, NaN where blank. A label is None if the table has no names."""

    def is_marked(row: int) -> bool:
        text = label(row)
        return text == "" or bool(_SAYS_SUMMARY.search(text or "")) or np.isnan(table[row, 0])

    found: dict[int, Summary] = {}
    for order in (np.arange(len(table)), np.arange(len(table))[::-1]):
        rows = order[~np.isin(order, list(found))] if found else order
        sums = list(_sums(table[rows], lambda k, rows=rows: is_marked(rows[k])))  # type: ignore[misc]
        for place, block in sums:
            row = int(rows[place])
            if is_marked(row) or block >= LONG_BLOCK or len(sums) > 1 or len(table) <= SHORT_TABLE:
                found[row] = Summary(row, "total", is_marked(row))
    foot = range(max(2, len(table) - MOST_FOOT_ROWS), len(table))
    for row in (row for row in foot if row not in found):
        is_last = all(k in found or is_marked(k) for k in range(row + 1, len(table)))
        if not (is_last or is_marked(row)):
            continue
        above = np.delete(table[:row], [k for k in found if k < row], axis=0)
        if what := _statistic(table[row], above, is_marked(row), is_last):
            found[row] = Summary(row, what, is_marked(row))
        elif _ONLY_A_SUMMARY.fullmatch(label(row) or "") or (
            label(row) == "" and is_last and (table[row] > above.max(axis=0, initial=0)).all()
        ):
            found[row] = Summary(row, "", False)
    return sorted(found.values())


def _sums(table: Floats, is_marked: Callable[[int], bool]) -> Iterator[tuple[int, int]]:
    """Yield each row that adds up the rows since the last such row, or all; and how many those
    are.
    """
    above = np.nancumsum(np.vstack([0 * table[:1], table]), axis=0)
    start, scanned, summed, sums = 0, 1, 0, np.zeros(table.shape[1])
    while scanned < len(table):
        # The profit alone rules out nearly every row.
        rows = np.arange(scanned, scanned := min(scanned + _WINDOW, len(table)))
        profits, running = table[rows, 0], above[rows, 0]
        misses = np.minimum(*(abs(running - less - profits) for less in (above[start, 0], sums[0])))
        for row in rows[~(misses > 0.5) & (profits != 0)].tolist():
            blocks = {row - start: above[start], row - summed: sums}
            fits = (
                n
                for n, less in blocks.items()
                if _agrees(table[row], above[row] - less, is_marked(row))
            )
            size = next(fits, 0) if np.nansum(table[row]) else 0
            if size > 1 or (size and (is_marked(row) or start)):
                yield row, size
                start = scanned = row + 1
                summed, sums = summed + 1, sums + np.nan_to_num(table[row])
                break


def _statistic(row: Floats, above: Floats, is_marked: bool, is_last: bool) -> str | None:
    """Name the statistic of the rows above that this row holds, if any.

    Unmarked, only an average at the foot counts: any item can equal a median or an extreme.
    """
    if len(above) < 2 or not (is_marked or (is_last and (above != above[0]).any())):
        return None
    kinds = _STATISTICS if is_marked else {"average": np.mean}
    return next((k for k, f in kinds.items() if _agrees(row, f(above, axis=0), is_marked)), None)  # type: ignore[operator]


def _agrees(row: Floats, exact: Floats, is_marked: bool) -> bool:
    """Return whether the row has these values, to the digits shown.

    A whole number counts as rounded only in a row that is marked.
    """
    for shown, value in zip(row.tolist(), exact.tolist(), strict=True):
        digits = len(f"{shown:.10f}".rstrip("0").partition(".")[2])
        slack = 0.5 * 10.0**-digits if digits or is_marked else 0.0
        if abs(shown - value) > slack + 1e-9 * value or value != value:
            return False
    return True
