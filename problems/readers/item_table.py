"""A user's table of items: a name, a profit, and a weight for each constraint."""

import logging
import math
import re
from collections.abc import Mapping

import numpy as np

from problems.errors import InputError, located, unknown
from problems.knapsack import Knapsack
from problems.readers import numbers
from problems.readers.grids import Grid, Row, StoredNumber, is_profit
from problems.readers.options import FileOptions

_NAME_HEADINGS = (
    "name",
    "item name",
    "item_name",
    "item",
    "label",
    "id",
    "#",
    "no",
    "no.",
    "index",
)
_CAPACITY = re.compile(r"capacit(y|ies)( *\(.*\))?:?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
log = logging.getLogger(__name__)


def read_item_table(grid: Grid, options: FileOptions) -> Knapsack:
    header, items, capacity_row = _split(grid.rows)
    profit, name = _profit_column(header), _name_column(header, items)
    others = [k for k in range(len(header.cells)) if k not in (profit, name)]
    columns = _weight_columns(header, items, capacity_row, others, options)
    written = [
        (row.line, row.cells[k])
        for row in (*items, *filter(None, [capacity_row]))
        for k in (profit, *columns)
        if not isinstance(row.cells[k], StoredNumber)
    ]
    mark = numbers.decimal_mark(written, options.decimal, grid.usual_mark)

    def amount(row: Row, k: int) -> float:
        cell_mark = "." if isinstance(row.cells[k], StoredNumber) else mark
        with located(f"line {row.line}, column {header.cells[k]!r}"):
            return numbers.amount(row.cells[k], cell_mark, "a number")

    if _is_labelled(items[-1], _TOTAL):
        total = items.pop()
        for k in (k for k in (profit, *columns) if total.cells[k]):
            if not math.isclose(amount(total, k), sum(amount(row, k) for row in items)):
                raise InputError(
                    f"line {total.line}: this looks like a row of totals, but is not the sum of "
                    f"{header.cells[k]!r}; remove it, or rename the item"
                )
    table = np.reshape(
        [amount(row, k) for row in items for k in (profit, *columns)], (-1, 1 + len(columns))
    ).T
    headings = [header.cells[k] for k in columns]
    capacities = _given_capacities(options, headings)
    for k, heading in zip(columns, headings, strict=True):
        if heading not in capacities:
            if capacity_row is None:
                raise InputError(
                    f"no capacity for {heading!r}; add a row named 'capacity', or give capacities"
                )
            capacities[heading] = amount(capacity_row, k)
    return Knapsack(
        table[0],
        table[1:],
        [capacities[heading] for heading in headings],
        item_names=None if name is None else [r.cells[name] or f"line {r.line}" for r in items],
        constraint_names=headings,
    )


def _is_labelled(row: Row, label: re.Pattern[str]) -> bool:
    """Whether the row's first word, wherever it stands, is this label."""
    words = (cell for cell in row.cells if cell and not numbers.is_number(cell))
    return label.fullmatch(next(words, "")) is not None


def _split(rows: list[Row]) -> tuple[Row, list[Row], Row | None]:
    header, *body = rows
    width = max(k for k, cell in enumerate(header.cells) if cell) + 1
    header = Row(header.line, header.cells[:width])
    headings = [cell.lower() for cell in header.cells if cell]
    if len(set(headings)) < len(headings):
        raise InputError(f"line {header.line}: two columns have the same heading")
    items: list[Row] = []
    capacities: list[Row] = []
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"line {line}: more cells than the header's {width}; "
                "is a decimal comma or a name's comma not in quotes?"
            )
        row = Row(line, [*cells, *[""] * width][:width])
        (capacities if _is_labelled(row, _CAPACITY) else items).append(row)
    if len(capacities) > 1:
        raise InputError(f"line {capacities[1].line}: a second capacity row")
    if not items:
        raise InputError(f"line {header.line}: expected items below the header")
    return header, items, capacities[0] if capacities else None


def _profit_column(header: Row) -> int:
    first, *more = (k for k, heading in enumerate(header.cells) if is_profit(heading))
    if more:
        raise InputError(
            f"line {header.line}: both {header.cells[first]!r} and {header.cells[more[0]]!r} "
            "could be the profit; rename or remove one"
        )
    return first


def _name_column(header: Row, items: list[Row]) -> int | None:
    headings = [cell.lower() for cell in header.cells]
    named = [headings.index(heading) for heading in _NAME_HEADINGS if heading in headings]
    wordy = [
        k
        for k, heading in enumerate(headings)
        if not is_profit(heading) and _is_text(items, k) and items[0].cells[k]
    ]
    return next(iter(named + wordy), None)


def _is_text(items: list[Row], column: int) -> bool:
    return not any(numbers.is_number(row.cells[column]) for row in items)


def _weight_columns(
    header: Row, items: list[Row], capacity_row: Row | None, others: list[int], options: FileOptions
) -> list[int]:
    """Every column with a capacity or with numbers, unless capacities by name choose among them."""
    by_name = options.capacities if isinstance(options.capacities, Mapping) else {}
    chosen = {key.lower() for key in by_name}
    columns = []
    for k in others:
        heading = header.cells[k].lower()
        if heading not in chosen and (heading in _NAME_HEADINGS or (k == 0 and not heading)):
            continue
        if heading in chosen or (capacity_row and numbers.is_number(capacity_row.cells[k])):
            columns.append(k)
        elif by_name or _is_text(items, k):
            if any(row.cells[k] for row in items):
                log.warning("the column %r has no capacity and is left out", header.cells[k])
        else:
            columns.append(k)
    if not columns:
        raise InputError(f"line {header.line}: expected at least one column of weights")
    return columns


def _given_capacities(options: FileOptions, headings: list[str]) -> dict[str, float]:
    given = options.capacities
    if given is None:
        return {}
    if isinstance(given, Mapping):
        spelled = {heading.lower(): heading for heading in headings}
        for key in given:
            if key.lower() not in spelled:
                raise unknown("weight column", key, headings)
        return {spelled[key.lower()]: value for key, value in given.items()}
    values = np.atleast_1d(given).tolist()
    if len(values) != len(headings):
        raise InputError(f"{len(values)} capacities for the weight columns {', '.join(headings)}")
    return dict(zip(headings, values, strict=True))
