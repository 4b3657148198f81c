"""A user's table of items: a name, a profit, and a weight for each constraint."""

import logging
import re
from collections.abc import Mapping

import numpy as np

from problems.base import Counts
from problems.errors import InputError, unknown
from problems.knapsack import Knapsack
from problems.readers import numbers, totals
from problems.readers.columns import Amounts, decimal_mark, holds_numbers
from problems.readers.grid import Grid, is_profit
from problems.readers.options import FileOptions, find_column

_NAME = re.compile(r"(item[ _]?)?name|item|label")
_ID = re.compile(r"(.*[ _-]|item)?(id|no\.?|nr\.?|#|index|sku|code)|(item|row|line)[ _]number")
_QUANTITY = re.compile(r"(.*[ _])?(qty\.?|quantity|quantities|count|copies|stock|pieces|pcs|units)")
_LIMIT = r"capacit(?:y|ies)|budget|limits?|max(?:imum|\.)?|available"
_LIMIT_LABEL = re.compile(rf"(\w+ )?({_LIMIT})( \w+)?( *\(.*\))?:?", re.IGNORECASE)
_LIMIT_HEADING = re.compile(rf"(?<![a-z])({_LIMIT})(?![a-z])")
log = logging.getLogger(__name__)


def read_item_table(grid: Grid, options: FileOptions, place: object) -> Knapsack:
    table = _Table(grid, options)
    problem = table.problem()
    for note in table.surprises:
        log.warning("%s: left out %s", place, note)
    return problem


class _Table:
    """Gives each column its role, and then each row."""

    def __init__(self, grid: Grid, options: FileOptions) -> None:
        self._options, self._headings = options, [heading.lower() for heading in grid.headings]
        self._left_out: list[str] = []
        self.surprises: list[str] = []
        named = list(filter(None, self._headings))
        if len(set(named)) < len(named):
            raise InputError(f"line {grid.header_line}: two columns have the same heading")
        ignored = {find_column(column, grid.headings) for column in options.ignored}
        self._left_out += [f"the column {grid.headings[k]!r}, as asked" for k in sorted(ignored)]
        columns = [k for k in range(len(grid.headings)) if k not in ignored]
        self._grid = grid
        self._profit = self._profit_column(columns)
        columns = [k for k in columns if k != self._profit]
        self._drop_row_of_units(columns)
        if not len(self._grid.lines):
            raise InputError(f"line {grid.header_line}: expected items below the header")
        self._numeric, self._name = self._sort_columns(columns)
        mark = options.decimal or decimal_mark(self._grid, [self._profit, *self._numeric])
        self._amounts = {k: Amounts(self._grid, k, mark) for k in (self._profit, *self._numeric)}

    def _profit_column(self, columns: list[int]) -> int:
        grid = self._grid
        if self._options.profit is not None:
            return find_column(self._options.profit, grid.headings)
        found = [k for k in columns if is_profit(grid.headings[k])]
        if len(found) != 1:
            both = " and ".join(repr(grid.headings[k]) for k in found[:2])
            cause = f"both {both} could be the profit" if found else "no column is the profit"
            raise InputError(f"line {grid.header_line}: {cause}; name it with --profit")
        return found[0]

    def _drop_row_of_units(self, columns: list[int]) -> None:
        """Right below the header, with no number and no item's name."""
        grid = self._grid
        if len(grid.lines) < 2 or any(numbers.is_number(c[0], True) for c in grid.columns):
            return
        below = (grid.columns[k] for k in columns)
        names = (cells[0] for cells in below if not numbers.is_number(cells[1], with_unit=True))
        if all(re.fullmatch(r"\W*(units?|text|name)?\W*", name.lower()) for name in names):
            self._left_out.append(f"line {grid.lines[0]}, a row of units")
            self._grid = grid._replace(lines=grid.lines[1:])
            for cells in grid.columns:
                cells.drop_first()

    def _sort_columns(self, columns: list[int]) -> tuple[list[int], int | None]:
        """Return the columns that may be weights or capacities, and the one that names the
        items.
        """
        given, headings = self._options.capacities, self._headings
        chosen = {key.lower() for key in given} if isinstance(given, Mapping) else set()
        numeric, names = [], []
        for k in columns:
            cells, heading = self._grid.columns[k], headings[k]
            is_name = _NAME.fullmatch(heading) or _ID.fullmatch(heading) or not (heading or k)
            if heading in chosen or (not is_name and holds_numbers(cells)):
                numeric.append(k)
            elif any(cells.sample()):
                names.append(k)
        names.sort(
            key=lambda k: (not _NAME.fullmatch(headings[k]), holds_numbers(self._grid.columns[k]))
        )
        self._text_columns = names
        for k in names[1:]:
            is_id = _ID.fullmatch(headings[k]) or not headings[k]
            self._leave_column(k, "ids" if is_id else "text", is_surprise=not is_id)
        return numeric, names[0] if names else None

    def _leave_column(self, column: int, why: str, is_surprise: bool = True) -> None:
        self._leave(
            f"the column {self._grid.headings[column] or column + 1!r} ({why})", is_surprise
        )

    def _leave(self, note: str, is_surprise: bool = True) -> None:
        self._left_out.append(note)
        self.surprises += [note] * is_surprise

    def _label(self, row: int) -> str | None:
        texts = [self._grid.columns[k][row] for k in self._text_columns]
        words = (text for text in texts if text and not numbers.is_number(text))
        return next(words, next(filter(None, texts), "")) if texts else None

    def problem(self) -> Knapsack:
        grid = self._grid
        limits = self._capacity_columns()
        capacity_row = self._capacity_row(bool(limits))
        rows = np.delete(np.arange(len(grid.lines)), [] if capacity_row is None else capacity_row)
        capacities = self._capacities(limits, capacity_row)
        columns = [self._amounts[k] for k in (self._profit, *capacities)]
        table = np.column_stack([column.values for column in columns])
        items = self._without_summaries(rows, table[rows])
        if not len(items):
            raise InputError(f"line {grid.header_line}: expected items below the header")
        for column in columns:
            for row in items[np.isnan(column.values[items])][:1]:
                raise column.complaint(row)
        units = [column.unit(items, capacity_row) for column in columns]
        problem = Knapsack(
            table[items, 0],
            table[items, 1:].T,
            list(capacities.values()),
            item_names=self._names(items),
            constraint_names=[
                column.heading + f" ({unit})" * (unit.lower() not in column.heading.lower())
                for column, unit in zip(columns[1:], units[1:], strict=True)
            ],
        )
        names = "" if self._name is None else f", names in {grid.headings[self._name]!r}"
        problem.reading = f"profit in {grid.headings[self._profit]!r}{names}"
        if notes := self._left_out:
            more = f"; and {len(notes) - 8:,} more" * (len(notes) > 8)
            problem.reading += f"\nleft out: {'; '.join(notes[:8])}{more}"
        return problem

    def _names(self, items: Counts) -> list[str] | None:
        if self._name is None:
            return None
        cells, lines = self._grid.columns[self._name], self._grid.lines
        names = list(cells)
        if numbers.STORED not in cells and all(kept := np.array(names, object)[items].tolist()):
            return kept
        return [names[k].lstrip(numbers.STORED) or f"line {lines[k]}" for k in items.tolist()]

    def _capacity_columns(self) -> dict[int, float]:
        """Return a column that is named as a limit, and holds one value."""
        limits = {}
        for k in self._numeric:
            values = self._amounts[k].values
            values = values[~np.isnan(values)]
            is_limit = _LIMIT_HEADING.search(self._headings[k]) and len(self._numeric) > 1
            if is_limit and len(values) and (values == values[0]).all():
                limits[k] = float(values[0])
        self._numeric = [k for k in self._numeric if k not in limits]
        found = {}
        for k, value in limits.items():
            words = set(re.findall(r"[^\W_]+", self._headings[k]))
            owners = [w for w in self._numeric if self._headings[w] in words]
            owners = (
                owners or [w for w in self._numeric if not self._is_counter(w)] or self._numeric
            )
            if len(owners) != 1 or owners[0] in found:
                raise InputError(
                    f"line {self._grid.header_line}: which weight does {self._grid.headings[k]!r} "
                    "limit? Put that column's name in its heading, or use --ignore and --capacity"
                )
            found[owners[0]] = value
        return found

    def _capacity_row(self, has_column: bool) -> int | None:
        """Return the row that is labelled as the capacity, or else an end row that cannot be an
        item.
        """
        profits, count = self._amounts[self._profit].values, len(self._grid.lines)
        rows = sorted({0, count - 1, *np.flatnonzero(~(profits > 0))[:1000].tolist()})
        rows = [
            row
            for row in rows
            if (found := _LIMIT_LABEL.fullmatch(self._label(row) or ""))
            and (
                not profits[row] > 0
                or (found[2].lower().startswith("capac") and not found[1] and not found[3])
            )
            and (np.isnan(profits[row]) or not found[3])
        ]
        if len(rows) > 1:
            raise InputError(f"line {self._grid.lines[rows[1]]}: a second capacity row")
        if rows or has_column or self._options.capacities is not None or count < 2:
            return next(iter(rows), None)
        for row in (count - 1, 0):
            weights = [self._amounts[k].values for k in self._numeric]
            is_largest = all(not w[row] < np.nanmax(w, initial=0) for w in weights)
            is_total = all(np.isclose(2 * w[row], np.nansum(w)) for w in weights)
            if np.isnan(profits[row]) and is_largest and not is_total:
                return row
        return None

    def _is_counter(self, column: int) -> bool:
        values = self._amounts[column].values
        values = values[~np.isnan(values)]
        return column == 0 and len(values) > 1 and bool((np.diff(values) == 1).all())

    def _capacities(self, stated: dict[int, float], row: int | None) -> dict[int, float]:
        """Return the capacities by weight column. An option overrides the file."""
        grid, given, columns = self._grid, self._options.capacities, list(self._numeric)
        if row is not None:
            in_row = {k: self._amounts[k].values[row] for k in columns}
            stated = stated | {k: value for k, value in in_row.items() if not np.isnan(value)}
        if isinstance(given, Mapping):
            places = {self._headings[k]: k for k in columns}
            for key, value in given.items():
                if key.lower() not in places:
                    raise unknown("weight column", key, (grid.headings[k] for k in columns))
                stated[places[key.lower()]] = value
        elif given is not None:
            values = np.atleast_1d(given).tolist()
            weights = columns[len(columns) > len(values) and self._is_counter(columns[0]) :]
            if len(values) != len(weights):
                self._refuse_quantities(weights)
                raise InputError(
                    f"{len(values)} capacities for the weight columns "
                    f"{', '.join(grid.headings[k] for k in weights)}; --ignore leaves one out"
                )
            stated = dict(zip(weights, values, strict=True))
        for k in (k for k in columns if k not in stated):
            if stated and self._is_counter(k):
                self._leave_column(k, "it counts the rows")
                continue
            self._refuse_quantities([k])
            if isinstance(given, Mapping):
                self._leave_column(k, "it has no capacity")
            elif row is not None:
                raise self._amounts[k].complaint(row)
            else:
                raise InputError(
                    f"no capacity for {grid.headings[k]!r}; add a row named 'capacity', give "
                    "--capacity, or leave the column out with --ignore"
                )
        if not stated:
            raise InputError(f"line {grid.header_line}: expected at least one column of weights")
        return dict(sorted(stated.items()))

    def _refuse_quantities(self, columns: list[int]) -> None:
        is_chosen = isinstance(self._options.capacities, Mapping)
        for k in (k for k in columns if _QUANTITY.fullmatch(self._headings[k])):
            advice = "each row is one item, so repeat a row for each copy"
            if not is_chosen:
                raise InputError(
                    f"line {self._grid.header_line}: {self._grid.headings[k]!r} looks like a "
                    f"quantity, but {advice}; then leave the column out with --ignore"
                )
            self.surprises.append(f"the quantities: {advice}")

    def _without_summaries(self, rows: Counts, table: np.ndarray) -> Counts:
        if (choice := self._options.totals) == "keep":
            return rows
        found = totals.summaries(table, lambda k: self._label(rows[k]))
        for place, what, is_certain in found:
            line = self._grid.lines[rows[place]]
            if not is_certain and choice != "skip":
                doubt = "this looks like a row of totals, but its numbers are not"
                if what:
                    doubt = f"its numbers are the {what} of other rows, but it could be an item"
                raise InputError(
                    f"line {line}: {doubt}; "
                    "give --totals skip to leave such rows out, or --totals keep"
                )
            self._leave(f"line {line} ({what or 'total'})", is_surprise=len(self.surprises) < 8)
        return np.delete(rows, [summary.row for summary in found])
