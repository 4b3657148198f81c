"""The layouts of files of bare numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError, located
from problems.fronts import MOST_OBJECTIVES
from problems.knapsack import Knapsack, check_size
from problems.readers.column_hints import ASSUMED, ColumnHints
from problems.readers.cursor import Cursor


class Layout(NamedTuple):
    read: Callable[[Cursor, ColumnHints], list[Knapsack]]
    first_widths: tuple[int, ...]
    """How many numbers its first line can have. Layouts can hold equally many in all."""


def _size(cursor: Cursor, *order: str) -> tuple[int, int]:
    line = cursor.line
    counts = {"constraints": 1} | {what: cursor.count(f"the number of {what}") for what in order}
    with located(f"line {line}"):
        check_size(**counts)
    return counts["items"], counts["constraints"]


def _weights(cursor: Cursor, items: int, constraints: int) -> Floats:
    return cursor.block(items * constraints, "weights").reshape(constraints, items)


def _profits_first(cursor: Cursor, states_optimum: bool) -> Knapsack:
    line = cursor.line
    items, constraints = _size(cursor, "items", "constraints")
    optimum = cursor.block(states_optimum, "header numbers (the optimum)").sum()
    profits = cursor.block(items, "profits")
    weights = _weights(cursor, items, constraints)
    capacities = cursor.block(constraints, "capacities")
    with located(f"line {line}"):
        return Knapsack(profits, weights, capacities, optimum=optimum or None)


def _or_library(cursor: Cursor, _: ColumnHints) -> list[Knapsack]:
    return [_profits_first(cursor, True) for _ in range(cursor.count("the number of problems"))]


def _sac94(cursor: Cursor, _: ColumnHints) -> list[Knapsack]:
    items, constraints = _size(cursor, "constraints", "items")
    profits = cursor.block(items, "profits")
    capacities = cursor.block(constraints, "capacities")
    weights = _weights(cursor, items, constraints)
    line = cursor.line
    optimum = 0 if cursor.finished else cursor.row(1, "the optimum")[0]
    with located(f"line {line}"):
        return [Knapsack(profits, weights, capacities, optimum=optimum or None)]


def _one_constraint(rows: Floats, lines: Counts, capacity: Floats, hints: ColumnHints) -> Knapsack:
    columns = rows.shape[1]
    is_first, source = hints.profit_is_first(int(lines[0]), columns)
    profit, weight = (columns - 1, columns) if is_first else (columns, columns - 1)
    problem = Knapsack(rows[:, profit - 1], rows[:, weight - 1], capacity, constraint_names=None)
    problem.reading = f"profit in column {profit} and weight in column {weight}{source}"
    return problem


def _pisinger(cursor: Cursor, hints: ColumnHints) -> list[Knapsack]:
    items, _ = _size(cursor, "items")
    capacity = cursor.block(1, "header numbers (the capacity)")
    rows, lines = cursor.rows(items, 2, "an item's profit and weight")
    line = cursor.line
    what = f"the end, or a solution of {items} zeros and ones"
    solution = np.zeros(items) if cursor.finished else cursor.row(items, what)
    if not np.isin(solution, (0, 1)).all():
        raise InputError(f"line {line}: expected {what}")
    problem = _one_constraint(rows, lines, capacity, hints)
    value, violation = problem.evaluate(solution)
    problem.best_known = value if value and not violation else None
    if problem.best_known and problem.profits @ solution > capacity[0]:  # it rules out the swap
        problem.reading = problem.reading.replace(ASSUMED, ", by its solution")
    return [problem]


def _capacity_first(cursor: Cursor, hints: ColumnHints) -> list[Knapsack]:
    capacity = cursor.take(1, "header numbers (the capacity)")
    items, _ = _size(cursor, "items")
    return [_one_constraint(*cursor.rows(items, 2, "an item's profit and weight"), capacity, hints)]


def _capacity_last(cursor: Cursor, hints: ColumnHints) -> list[Knapsack]:
    rows, lines = cursor.rows(_size(cursor, "items")[0], 2, "an item's profit and weight")
    return [_one_constraint(rows, lines, cursor.row(1, "the capacity"), hints)]


def _jooken(cursor: Cursor, hints: ColumnHints) -> list[Knapsack]:
    rows, lines = cursor.rows(_size(cursor, "items")[0], 3, "an item's id, profit and weight")
    check_ids(rows[:, 0], lines)
    return [_one_constraint(rows, lines, cursor.row(1, "the capacity"), hints)]


def _mobkp(cursor: Cursor, _: ColumnHints) -> list[Knapsack]:
    """Read Lopes's layout for several objectives, which may end with the exact front."""
    items = _size(cursor, "items")[0]
    count = cursor.count("the number of objectives")
    if not 2 <= count <= MOST_OBJECTIVES:
        raise InputError(f"line 1: {count} objectives; this layout has 2 to {MOST_OBJECTIVES}")
    cursor.block(0, "header numbers")
    capacity = cursor.row(1, "the capacity")
    rows, _lines = cursor.rows(items, 1 + count, f"an item's weight and {count} profits")
    problem = Knapsack(rows[:, 1:].T, rows[:, 0], capacity)
    line = cursor.line
    if problem.aims and not cursor.finished:
        front = cursor.rows(
            cursor.count("the number of points"), count, f"a point's {count} profits"
        )[0]
        if not problem.aims.are_undominated(front).all() or (front > rows[:, 1:].sum(axis=0)).any():
            raise InputError(f"line {line}: these points are no front of this problem")
        problem.known_front, problem.optimum = front, problem.aims.hypervolume(front)
    problem.reading = "each weight before its profits"
    return [problem]


def check_ids(ids: Floats, lines: Counts) -> None:
    expected = min(ids[0], 1) + np.arange(len(ids))
    for k in np.flatnonzero(ids != expected)[:1]:
        raise InputError(f"line {lines[k]}: expected item id {expected[k]:g}, found {ids[k]:g}")


LAYOUTS = {
    "pisinger": Layout(_pisinger, (1, 2)),
    "capacity-first": Layout(_capacity_first, (2,)),
    "capacity-last": Layout(_capacity_last, (1,)),
    "jooken": Layout(_jooken, (1,)),
    "or-library": Layout(_or_library, (1,)),
    "or-library-single": Layout(lambda cursor, _: [_profits_first(cursor, True)], (3,)),
    "mobkp": Layout(_mobkp, (2,)),
    "sac94": Layout(_sac94, (2,)),
    "glover-kochenberger": Layout(lambda cursor, _: [_profits_first(cursor, False)], (2,)),
}
