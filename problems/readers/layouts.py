"""The layouts of the published knapsack collections, and how to tell them apart."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from problems.errors import InputError, located
from problems.knapsack import Knapsack, check_size
from problems.readers.cursor import Cursor, Line, split_lines

TITLE = re.compile(r"^\W*problem[ \t]+(\S+?)\.dat\W*$", re.IGNORECASE | re.MULTILINE)


def _size(cursor: Cursor, constraints_first: bool) -> tuple[int, int]:
    line = cursor.line
    order = ("constraints", "items") if constraints_first else ("items", "constraints")
    counts = {what: cursor.count(f"the number of {what}") for what in order}
    with located(f"line {line}"):
        check_size(**counts)
    return counts["items"], counts["constraints"]


def _item_count(cursor: Cursor) -> int:
    line, items = cursor.line, cursor.count("the number of items")
    with located(f"line {line}"):
        check_size(items, 1)
    return items


def _or_library_problem(cursor: Cursor) -> Knapsack:
    line = cursor.line
    items, constraints = _size(cursor, constraints_first=False)
    (optimum,) = cursor.block(1, "header numbers (the optimum)")
    profits = cursor.block(items, "profits")
    weights = np.reshape(cursor.block(items * constraints, "weights"), (constraints, items))
    capacities = cursor.block(constraints, "capacities")
    with located(f"line {line}"):
        return Knapsack(profits, weights, capacities, optimum=optimum or None)


def _or_library(cursor: Cursor) -> list[Knapsack]:
    return [_or_library_problem(cursor) for _ in range(cursor.count("the number of problems"))]


def _sac94(cursor: Cursor) -> list[Knapsack]:
    items, constraints = _size(cursor, constraints_first=True)
    profits = cursor.block(items, "profits")
    capacities = cursor.block(constraints, "capacities")
    weights = np.reshape(cursor.block(items * constraints, "weights"), (constraints, items))
    line, (optimum,) = cursor.line, cursor.row(1, "the optimum")
    with located(f"line {line}"):
        return [Knapsack(profits, weights, capacities, optimum=optimum or None)]


def _pisinger(cursor: Cursor) -> list[Knapsack]:
    items = _item_count(cursor)
    capacity = cursor.block(1, "header numbers (the capacity)")
    profits, weights = np.transpose(
        [cursor.row(2, f"the profit and weight of item {k + 1} of {items}") for k in range(items)]
    )
    problem = Knapsack(profits, weights, capacity)
    if not cursor.finished:
        line, what = cursor.line, f"the end, or a solution of {items} zeros and ones"
        solution = cursor.row(items, what)
        if not set(solution) <= {0, 1}:
            raise InputError(f"line {line}: expected {what}")
        value, violation = problem.evaluate(solution)
        problem.best_known = value if value and not violation else None
    return [problem]


def _jooken(cursor: Cursor) -> list[Knapsack]:
    items = _item_count(cursor)
    rows: list[list[float]] = []
    for k in range(items):
        line = cursor.line
        rows.append(cursor.row(3, f"the id, profit and weight of item {k + 1} of {items}"))
        if rows[k][0] != (expected := min(rows[0][0], 1) + k):
            raise InputError(f"line {line}: expected item id {expected:g}, found {rows[k][0]:g}")
    _, profits, weights = np.transpose(rows)
    return [Knapsack(profits, weights, cursor.row(1, "the capacity"))]


LAYOUTS: dict[str, Callable[[Cursor], list[Knapsack]]] = {
    "or-library": _or_library,
    "or-library-single": lambda cursor: [_or_library_problem(cursor)],
    "sac94": _sac94,
    "pisinger": _pisinger,
    "jooken": _jooken,
}


def read_layout(text: str, layout: str | None, decimal: str | None) -> dict[str, Knapsack]:
    """The file's problems, by title or else by position from 1."""
    lines, mark = split_lines(text, decimal)
    if layout in (None, "sac94") and TITLE.search(text):
        return _read_titled(lines, mark, aligned=layout is None)
    if not lines:
        raise InputError("the file is empty")
    readings, errors = {}, []
    for name in [layout] if layout else _candidates(lines):
        try:
            readings[name] = _read_whole(name, Cursor(lines, mark, aligned=layout is None))
        except InputError as error:
            errors.append(error)
    if len(readings) > 1:
        raise InputError(f"the file reads both as {' and as '.join(readings)}; name the format")
    if not readings:
        raise errors[0]
    (found,) = readings.values()
    return {str(position): problem for position, problem in enumerate(found, 1)}


def _read_whole(layout: str, cursor: Cursor) -> list[Knapsack]:
    try:
        found = LAYOUTS[layout](cursor)
        cursor.end()
    except InputError as error:
        raise InputError(f"{error} (read as {layout})") from None
    return found


def _candidates(lines: list[Line]) -> list[str]:
    """Layouts can hold equally many numbers, so only the shape of the first lines decides."""
    first, second = lines[0].words, lines[1].words if len(lines) > 1 else []
    if len(first) == 3:
        return ["or-library-single"]
    if len(first) == 2:
        if len(second) != 2:
            return ["sac94"]
        return ["pisinger", "sac94"] if first[1] == "2" else ["pisinger"]
    if len(first) == 1:
        if len(second) != 3:
            return ["pisinger"]
        return {"0": ["jooken"], "1": ["jooken", "or-library"]}.get(second[0], ["or-library"])
    raise InputError(
        f"line {lines[0].number}: expected a header of 1 to 3 numbers, found {len(first)} values; "
        f"name the format ({', '.join(LAYOUTS)}) if the file has one of these layouts"
    )


def _read_titled(lines: list[Line], mark: str, aligned: bool) -> dict[str, Knapsack]:
    """A SAC-94 collection. Whatever precedes the first title is prose."""
    lines = [line for line in lines if line.words[0].strip("+")]
    starts = [k for k, line in enumerate(lines) if TITLE.match(" ".join(line.words))]
    found: dict[str, Knapsack] = {}
    for start, end in pairwise([*starts, len(lines)]):
        title = lines[start].words[1][: -len(".dat")].lower()
        if title in found or start + 1 == end:
            raise InputError(f"line {lines[start].number}: problem {title} is repeated or empty")
        (found[title],) = _read_whole("sac94", Cursor(lines[start + 1 : end], mark, aligned))
    if not found:
        raise InputError("expected a line such as 'problem WEING1.DAT' before each problem")
    return found
