"""Rows that sum up other rows. One is left out only if its label and its numbers both say so."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from problems.base import Counts, Floats

_TOTAL = re.compile(r"\b((sub)?totals?|sum)\b", re.IGNORECASE)
_STATISTICS: dict[str, tuple[str, Callable[..., Floats]]] = {
    "average": ("average|avg|mean|", np.mean),
    "median": ("median", np.median),
    "maximum": ("max(imum)?", np.max),
    "minimum": ("min(imum)?", np.min),
    "total": ("(grand |sub[- ]?)?(totals?|sum)", np.sum),
}
# In a long table, one row equals the sum of two or three others by chance.
SHORT_TABLE, LONG_BLOCK, MOST_FOOT_ROWS, MOST_TO_COMBINE = 30, 4, 6, 16
_WINDOW = 4096


class SummaryRow(NamedTuple):
    row: int
    what: str
    is_certain: bool


def summaries(table: Floats, label: Callable[[int], str | None]) -> list[SummaryRow]:
    """Return the rows that may sum up others.

    Blanks are NaN, and a label None if there are none.
    """

    def is_marked(row: int) -> bool:
        return label(row) == "" or bool(_TOTAL.search(label(row) or "")) or np.isnan(table[row, 0])

    found: dict[int, SummaryRow] = {}
    for order in (np.arange(len(table)), np.arange(len(table))[::-1]):
        rows = order[~np.isin(order, list(found))] if found else order
        sums = list(_sums(table[rows], rows, is_marked))
        for row, block in sums:
            if is_marked(row) or block >= LONG_BLOCK or len(sums) > 1 or len(table) <= SHORT_TABLE:
                is_an_items_name = bool(label(row)) and not _TOTAL.search(label(row) or "")
                found[row] = SummaryRow(row, "total", is_marked(row) and not is_an_items_name)
    for row in range(max(2, len(table) - MOST_FOOT_ROWS), len(table)):
        above = np.delete(table[:row], [k for k in found if k < row], axis=0)
        is_last = all(k in found or is_marked(k) for k in range(row + 1, len(table)))
        if row not in found and (verdict := _at_the_foot(table[row], above, label(row), is_last)):
            found[row] = SummaryRow(row, *verdict)
    return sorted(found.values())


def _at_the_foot(
    row: Floats, above: Floats, label: str | None, is_last: bool
) -> tuple[str, bool] | None:
    """Name what a row near the end may be of the rows above, and say whether that is certain."""
    for what, (words, function) in _STATISTICS.items():
        is_named = label is not None and re.fullmatch(rf"(?i)({words})\b:?|{words}", label)
        is_mentioned = is_named or re.search(rf"(?i)\b({words.strip('|')})\b", label or "")
        if is_mentioned and len(above) > 1 and _agrees(row, function(above, axis=0), True):
            return what, bool(is_named)
        if is_named and label and what in ("average", "total"):
            return what, False
    if is_last and (above != above[:1]).any() and _agrees(row, above.mean(axis=0), False):
        return "average", False  # any item can equal a median or an extreme, so only this counts
    is_largest = is_last and (row >= above.max(axis=0, initial=0)).all()
    is_labelled = bool(_TOTAL.search(label or "")) or (is_largest and label == "")
    if len(above) > MOST_TO_COMBINE or (is_largest and label == ""):
        return ("total", False) if is_labelled and (row >= above.min(axis=0)).all() else None
    chosen = np.arange(2 ** len(above))[:, None] >> np.arange(len(above)) & 1
    sums = chosen[chosen.sum(axis=1) > (not is_labelled)] @ above
    is_a_sum = (is_labelled or is_largest) and np.isclose(sums, row).all(axis=1).any()
    return ("total", False) if is_a_sum else None


def _sums(
    table: Floats, places: Counts, is_marked: Callable[[int], bool]
) -> Iterator[tuple[int, int]]:
    """Yield each row that adds up the rows since the last such row, or all; and their count."""
    above = np.nancumsum(np.vstack([0 * table[:1], table]), axis=0)
    start = 0
    scanned = 1
    summed = 0
    sums = np.zeros(table.shape[1])
    while scanned < len(table):
        # The profit alone rules out nearly every row.
        rows = np.arange(scanned, scanned := min(scanned + _WINDOW, len(table)))
        profits = table[rows, 0]
        running = above[rows, 0]
        misses = np.minimum(*(abs(running - less - profits) for less in (above[start, 0], sums[0])))
        for row in rows[~(misses > 0.5) & (profits != 0)].tolist():
            blocks = {row - start: above[start], row - summed: sums}
            marked = is_marked(places[row])
            fits = (
                n for n, less in blocks.items() if _agrees(table[row], above[row] - less, marked)
            )
            size = next(fits, 0) if np.nansum(table[row]) else 0
            if size > 1 or (size and (marked or start)):
                yield int(places[row]), size
                start = scanned = row + 1
                summed = summed + 1
                sums = sums + np.nan_to_num(table[row])
                break


def _agrees(row: Floats, exact: Floats, is_marked: bool) -> bool:
    """Compare to the digits shown. A whole number counts as rounded only in a marked row."""
    for shown, value in zip(row.tolist(), exact.tolist(), strict=True):
        digits = len(f"{shown:.10f}".rstrip("0").partition(".")[2])
        slack = 0.5 * 10.0**-digits if digits or is_marked else 0.0
        if abs(shown - value) > slack + 1e-9 * value or value != value:
            return False
    return True
