"""A user's table of items: a name, a profit, and a weight for each constraint.

Every row and column is used, or named as left out. One gets another role only if its label and its
numbers agree on that, and nothing speaks against it. Otherwise the table is refused.
"""

import logging
import re
from collections.abc import Mapping
from itertools import groupby, islice

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError, unknown
from problems.knapsack import Knapsack
from problems.readers import numbers, totals
from problems.readers.cells import Table, TableKind, amounts_in
from problems.readers.column_hints import WEIGHT
from problems.readers.columns import Amounts, share_of_numbers, unit_in
from problems.readers.options import FileOptions, find_column
from problems.readers.tables import read_table
from problems.readers.workbook import UNCOMPUTED

_PROFIT = re.compile(r"(item[ _])?(profit|value)s?([ _]*[(\[].*[)\]]|[ _](in )?[a-z$€£]{1,3})?")
_NAME = re.compile(r"(item[ _]?)?name|item|label")
_ID = re.compile(r"(.*[ _-]|item)?(id|no\.?|nr\.?|#|index|sku|code)|(item|row|line)[ _]number|")
_QUANTITY = re.compile(r"(.*[ _])?(qty\.?|quantity|quantities|count|copies|stock|pieces|pcs|units)")
_CAPACITY = re.compile(r"[ck]apa[cksz]\w+|pojemność|budget|presupuesto|knapsack|(ruck|back)\w*ack")
_LIMIT = re.compile(r"limite?s?|max(imum)?|available|allowed|allowance|bag|total|[wc]")
_NO_CAPACITY = re.compile(r"min\w*|lower|(un)?used|remaining|spare|left|required|needed|per|each")
log = logging.getLogger(__name__)


def is_profit(heading: str) -> bool:
    return _PROFIT.fullmatch(heading.lower()) is not None


def find_items(content: str | bytes, options: FileOptions) -> Table | None:
    """Return the table that has a column of profits, if the file holds one."""
    wanted = str(options.profit).strip().lower()

    def is_heading(cells: list[str]) -> bool:
        names = (c.lower() == wanted if options.profit else is_profit(c) for c in cells)
        return any(names) and sum(map(bool, cells)) > 1 and not numbers.is_number(wanted)

    def is_item(cells: list[str]) -> bool:
        return amounts_in(cells) > 1

    table = read_table(content, TableKind(is_heading, is_item if options.profit else None), options)
    if not (table and table.is_headed):
        return table
    for _, first in islice(table.rows(), 1):
        amounts = amounts_in(table.headings)
        if (
            amounts
            == sum(map(bool, table.headings)) - 1
            == amounts_in(first)
            < sum(map(bool, first))
        ):
            raise InputError(
                f"line {table.header_line}: the table seems transposed; give it one item per row"
            )
    return table


def read_item_table(grid: Table, options: FileOptions, place: object) -> Knapsack:
    problem = (table := _ItemTable(grid, options)).problem()
    for note in [note for note, is_surprise in table.notes.items() if is_surprise][:8]:
        log.warning("%s: %s", place, note)
    return problem


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*[)\]]", "", text.lower()))


def _counts(values: Floats) -> bool:
    return len(values) > 1 and bool((np.diff(values) == 1).all())


class _ItemTable:
    def __init__(self, grid: Table, options: FileOptions) -> None:
        self._cells = grid
        self._options = options
        self.notes = dict(grid.notes)
        self._headings = [h.lower() for h in grid.headings]
        self._at = f"line {grid.header_line}"
        ignored = {find_column(column, grid.headings) for column in options.ignored}
        for k in sorted(ignored):
            self.notes[f"left out the column {grid.headings[k]!r}, as asked"] = False
        columns = [k for k in range(len(grid.headings)) if k not in ignored]
        if len(set(named := [self._headings[k] for k in columns if grid.headings[k]])) < len(named):
            raise InputError(
                f"{self._at}: two columns have the same heading; --ignore one by position"
            )
        found = [k for k in columns if is_profit(grid.headings[k])]
        if options.profit is None and len(found) != 1:
            both = " and ".join(repr(grid.headings[k]) for k in found[:2])
            cause = f"both {both} could be the profit" if found else "no column is the profit"
            raise InputError(f"{self._at}: {cause}; name it with --profit")
        self._profit = (
            found[0] if options.profit is None else find_column(options.profit, grid.headings)
        )
        self._units = self._take_row_of_units(columns := [k for k in columns if k != self._profit])
        if not len(self._cells.lines):
            raise InputError(f"{self._at}: expected items below the header")
        self._numeric, self._texts = self._sort_columns(columns)
        mark = self._cells.decimal_mark([self._profit, *self._numeric], options.decimal)
        self._amounts = {k: Amounts(self._cells, k, mark) for k in (self._profit, *self._numeric)}
        for k in self._amounts.keys() - self._unused():
            self._amounts[k].check()
        self._limits_row = self._capacity_row()

    def _unused(self) -> set[int]:
        """Return the columns of numbers that capacities by name leave out, whatever they hold."""
        if not isinstance(given := self._options.capacities, Mapping):
            return set()
        named = {name.lower() for name in given}
        return {k for k in self._numeric if self._headings[k] not in named}

    def _take_row_of_units(self, columns: list[int]) -> list[str]:
        """Return each column's unit, from its heading or from a first row of only units."""
        grid = self._cells
        units = list(map(unit_in, self._cells.headings))
        if len(grid.lines) < 2 or any(numbers.is_number(c[0], True) for c in grid.columns):
            return units
        below = (grid.columns[k] for k in columns)
        names = (cells[0] for cells in below if not numbers.is_number(cells[1], with_unit=True))
        if not all(re.fullmatch(r"\W*(units?|text|name)?\W*", name.lower()) for name in names):
            return units
        self.notes[f"left out line {grid.lines[0]}, a row of units"] = False
        self._cells = grid._replace(lines=grid.lines[1:])
        return [
            cells.take_first().strip("()[]") or unit
            for cells, unit in zip(grid.columns, units, strict=True)
        ]

    def _sort_columns(self, columns: list[int]) -> tuple[list[int], list[int]]:
        """Return the columns of numbers, and those of text with the items' names first."""
        numeric = list[int]()
        texts = list[int]()
        for k in columns:
            share = share_of_numbers(self._cells.columns[k])
            heading = self._headings[k]
            is_name = _NAME.fullmatch(heading) or (share != 1 and _ID.fullmatch(heading))
            if share is None and heading:
                if UNCOMPUTED in self.notes:
                    raise InputError(
                        f"{self._at}: the formulas in {self._cells.headings[k]!r} have no stored "
                        "values; save the file from a spreadsheet program, or use --ignore"
                    )
                self._leave_column(k, "it is empty", is_surprise=False)
            elif share is not None:
                is_text = is_name or not share or (share <= 0.5 and not texts)
                (texts if is_text else numeric).append(k)
        texts.sort(key=lambda k: not _NAME.fullmatch(self._headings[k]))
        for k in texts[1:]:
            is_id = _ID.fullmatch(self._headings[k])
            self._leave_column(k, "ids" if is_id else "text", is_surprise=not is_id)
        return numeric, texts

    def _leave_column(self, column: int, why: str, is_surprise: bool = True) -> None:
        name = self._cells.headings[column] or column + 1
        self.notes[f"left out the column {name!r} ({why})"] = is_surprise

    def _label(self, row: int) -> str | None:
        texts = [self._cells.columns[k][row] for k in self._texts]
        words = (text for text in texts if text and not numbers.is_number(text))
        return next(words, next(filter(None, texts), "")) if texts else None

    def _is_limit(self, text: str) -> bool:
        """Return whether a label or a heading names a capacity, and says nothing that it is not."""
        others = (self._headings[k] for k in self._numeric if self._headings[k] != text)
        words = _words(text)
        columns = {word for other in others for word in _words(other)}
        is_plain = all(_LIMIT.fullmatch(w) or WEIGHT.fullmatch(w) or w in columns for w in words)
        is_limit = is_plain and any(_LIMIT.fullmatch(w) and w != "total" for w in words)
        is_denied = any(map(_NO_CAPACITY.fullmatch, words))
        return (is_limit or any(map(_CAPACITY.fullmatch, words))) and not is_denied

    def problem(self) -> Knapsack:
        grid = self._cells
        row = self._limits_row
        has_numbers = ~np.all([np.isnan(each.values) for each in self._amounts.values()], axis=0)
        rows = np.arange(np.flatnonzero(has_numbers).max(initial=-1) + 1)
        if UNCOMPUTED in self.notes and self._options.totals != "skip":
            for line in grid.lines[len(rows) :][:1]:
                raise InputError(
                    f"line {line}: its formulas have no stored values; save the file from a "
                    "spreadsheet program, or give --totals skip if it is no item"
                )
        self.notes |= {
            f"left out line {n} (it has no number)": True for n in grid.lines[len(rows) :]
        }
        self._refuse_several_problems(rows := rows[rows != row])
        capacities = self._capacities(rows, row)
        columns = [self._amounts[k] for k in (self._profit, *capacities)]
        for k in capacities.keys() & self._unused():  # the table gives it a capacity
            self._amounts[k].check()
        table = np.column_stack([column.values for column in columns])
        if not len(items := self._without_summaries(rows, table[rows])):
            raise InputError(f"{self._at}: expected items below the header")
        units = [column.unit(items) for column in columns]
        if "%" in units[0] + columns[0].heading:
            self.notes[
                f"the profits in {columns[0].heading!r} are percentages, and are added up"
            ] = True
        for k, (value, unit, place) in capacities.items():
            self._amounts[k].check_capacity(items, self._units[k], value, unit, place)
        names = (
            self._texts[:1]
            or [k for k in self._numeric if self._is_id(k, rows) and k not in capacities][:1]
        )
        problem = Knapsack(
            table[items, 0],
            table[items, 1:].T,
            [value for value, _, _ in capacities.values()],
            item_names=grid.texts(names[0], items) if names else None,
            constraint_names=[
                column.heading
                + (f" ({unit})" if unit.lower() not in column.heading.lower() else "")
                for column, unit in zip(columns[1:], units[1:], strict=True)
            ],
        )
        problem.reading = f"profit in {columns[0].heading!r}"
        problem.reading += "".join(f", names in {grid.headings[k]!r}" for k in names)
        more = f"; and {len(self.notes) - 8:,} more" if len(self.notes) > 8 else ""
        problem.reading += f"\n{'; '.join(list(self.notes)[:8])}{more}"
        return problem

    def _capacity_row(self) -> int | None:
        profits = self._amounts[self._profit].values
        count = len(self._cells.lines)
        weights = [self._amounts[k].values for k in self._numeric]
        found = list[int]()
        for row in sorted({0, count - 1, *np.flatnonzero(~(profits > 0))[:1000].tolist()}):
            label = self._label(row) or ""
            has_profit = profits[row] > 0
            others = [np.delete(w, row) for w in weights if not np.isnan(w[row])]
            own = [w[row] for w in weights if not np.isnan(w[row])]
            is_largest = all(a > np.nanmax(b, initial=0) for a, b in zip(own, others, strict=True))
            is_total = np.allclose(own, [np.nansum(each) for each in others])
            if not own or (has_profit and not re.fullmatch(r"(?i)capacit(y|ies):?", label)):
                continue
            if self._is_limit(label):  # "Max" may be a name or a statistic too
                is_capacity = is_largest or not _LIMIT.fullmatch(label.lower())
                is_capacity &= np.isnan(profits[row]) or len(_words(label)) < 3
            else:
                is_bare = not label and np.isnan(profits[row]) and row in (0, count - 1)
                is_capacity = is_bare and is_largest and not is_total
                is_capacity &= self._options.capacities is None
            if is_capacity:
                found.append(row)
        if len(found) > 1:
            raise InputError(f"line {self._cells.lines[found[1]]}: a second capacity row")
        return next(iter(found), None)

    def _refuse_several_problems(self, rows: Counts) -> None:
        """Refuse a column that runs in blocks, if it is a leading id or the items start over."""
        keys = [
            k
            for k in (*self._texts, *self._numeric)
            if k in self._texts or _ID.fullmatch(self._headings[k])
        ]
        cells = {k: self._cells.texts(k, rows[:5000]) for k in keys}
        for k, column in cells.items():
            blocks = [len(list(block)) for _, block in groupby(column)]
            if 1 < len(blocks) == len(set(column)) and min(blocks) > 1:
                pairs = [
                    (len(set(c)), len(set(zip(c, column, strict=True)))) for c in cells.values()
                ]
                is_leading = k == 0 and self._headings[k] and _ID.fullmatch(self._headings[k])
                if is_leading or any(alone < paired == len(column) for alone, paired in pairs):
                    raise InputError(
                        f"line {self._cells.lines[rows[blocks[0]]]}: {self._cells.headings[k]!r} "
                        "seems to start another of several problems; give each a file, or "
                        "--ignore it"
                    )

    def _is_id(self, column: int, rows: Counts) -> bool:
        """Return whether a column is an id: whole and headed as one, or first and counting the
        rows.
        """
        values = self._amounts[column].values[rows]
        values = values[~np.isnan(values)]
        heading = self._headings[column]
        is_headed = bool(_ID.fullmatch(heading) and (heading or not column))
        if is_headed and not (values % 1).any():
            return True
        return column == 0 and _counts(values) and not self._may_be_weights(column)

    def _may_be_weights(self, column: int) -> bool:
        """Return whether a column's heading allows weights, in which case its numbers decide
        nothing.
        """

        def says_weight(k: int) -> bool:
            return any(map(WEIGHT.fullmatch, _words(self._headings[k])))

        if (row := self._limits_row) is not None:
            return not np.isnan(self._amounts[column].values[row])
        is_blank = re.fullmatch(r"\W*(\w|column \d+|unnamed: \d+)?\W*", self._headings[column])
        return says_weight(column) or not (is_blank or any(map(says_weight, self._numeric)))

    def _capacities(self, rows: Counts, row: int | None) -> dict[int, tuple[float, str, str]]:
        """Return each weight column's capacity, with its unit and place. An option overrides."""
        grid = self._cells
        given = self._options.capacities
        stated = {}
        limits = {
            k: r
            for k in self._numeric
            if self._is_limit(self._headings[k])
            and (r := self._amounts[k].only_row()) is not None
            and len(self._numeric) > 1
        }
        columns = [k for k in self._numeric if k not in limits]
        weights = [k for k in columns if not self._is_id(k, rows)] or columns
        for k, at in limits.items():
            words = set(_words(self._headings[k]))
            owners = [w for w in columns if words & set(_words(self._headings[w]))] or weights
            if len(owners) != 1 or owners[0] in stated:
                raise InputError(
                    f"{self._at}: which weight does {grid.headings[k]!r} limit? "
                    "Put that column's name in its heading, or use --ignore and --capacity"
                )
            stated[owners[0]] = self._amounts[k].amount(at, self._units[k])
        for k in columns:
            values = self._amounts[k].values
            if row is None or np.isnan(values[row]) or (k not in weights and _counts(values)):
                continue
            unit = unit_in(self._label(row) or "") if len(weights) == 1 else ""
            found = self._amounts[k].amount(row, unit)
            if stated.setdefault(k, found)[0] != found[0]:
                raise InputError(f"{found[2]}: a second capacity; --ignore the other's column")
        if isinstance(given, Mapping):
            places = {self._headings[k]: k for k in columns}
            for key in (key for key in given if key.lower() not in places):
                raise unknown("weight column", key, (grid.headings[k] for k in columns))
            stated |= {
                places[key.lower()]: (value, "", "--capacity") for key, value in given.items()
            }
        elif given is not None:
            amounts = np.atleast_1d(given).tolist()
            weights = columns if len(amounts) == len(columns) else weights
            if len(amounts) != len(weights):
                self._refuse_quantities(weights)
                texts = "".join(f"; {grid.headings[k]!r} holds text" for k in self._texts[1:])
                listed = ", ".join(grid.headings[k] for k in weights) or "(none)"
                raise InputError(
                    f"{len(amounts)} capacities for the weight columns {listed}; "
                    f"--ignore leaves one out{texts}"
                )
            stated |= {
                k: (value, "", "--capacity") for k, value in zip(weights, amounts, strict=True)
            }
        for k in (k for k in columns if k not in stated):
            self._leave_without_capacity(k, bool(stated) and k not in weights, rows, row)
        if not stated:
            raise InputError(f"{self._at}: expected at least one column of weights")
        return dict(sorted(stated.items()))

    def _leave_without_capacity(self, k: int, is_id: bool, rows: Counts, row: int | None) -> None:
        if is_id:
            is_named = _ID.fullmatch(self._headings[k])
            is_plain = is_named and len(np.unique(self._amounts[k].values[rows])) == len(rows)
            return self._leave_column(k, "ids" if is_named else "it counts the rows", not is_plain)
        self._refuse_quantities([k])
        if isinstance(self._options.capacities, Mapping):
            return self._leave_column(k, "it has no capacity")
        if row is not None:
            raise self._amounts[k].complaint(row)
        odd = rows[np.isnan(self._amounts[self._profit].values[rows])][:1]
        raise InputError(
            f"no capacity for {self._cells.headings[k]!r}; add a row named 'capacity', give "
            "--capacity, or leave the column out with --ignore"
            + "".join(f". Line {n} is not labelled as one" for n in self._cells.lines[odd])
        )

    def _refuse_quantities(self, columns: list[int]) -> None:
        advice = "each row is one item, so repeat a row for each copy"
        for k in (k for k in columns if _QUANTITY.fullmatch(self._headings[k])):
            if not isinstance(self._options.capacities, Mapping):
                raise InputError(
                    f"{self._at}: {self._cells.headings[k]!r} looks like a quantity, but {advice}; "
                    "then leave the column out with --ignore"
                )
            self.notes[f"left out the quantities: {advice}"] = True

    def _without_summaries(self, rows: Counts, table: np.ndarray) -> Counts:
        if (choice := self._options.totals) == "keep":
            return rows
        found = totals.summaries(table, lambda k: self._label(rows[k]))
        for place, what, is_certain in found:
            line = self._cells.lines[rows[place]]
            if not is_certain and choice != "skip":
                raise InputError(
                    f"line {line}: this could be an item, or a row of {what}s of other rows; "
                    "give --totals skip to leave such rows out, or --totals keep"
                )
            self.notes[f"left out line {line} ({what})"] = True
        return np.delete(rows, [summary.row for summary in found])
