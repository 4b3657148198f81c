"""Attaches best-known values from a file such as OR-Library's mkcbres.txt."""

import logging
import math
import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from problems import lp
from problems.errors import InputError, located
from problems.knapsack import Knapsack
from problems.readers import numbers
from problems.readers.cells import Table, TableKind
from problems.readers.columns import share_of_numbers
from problems.readers.options import FileOptions, find_column
from problems.readers.tables import read_content, read_table

MAX_BYTES = 10_000_000
UNKNOWN = -1
_UNSTATED = ("", "-", "–", "?", "n/a", "na", "nan")
_NAME = re.compile(r"(?i)(name|instance|problem|file|benchmark)s?([ _]?(name|id))?")
_BEST = re.compile(r"(?i).*(best|bk[sv]|record|opt).*")
_VALUE = re.compile(r"(?i)value|objective|obj|cost|profit|length|makespan|z")
log = logging.getLogger(__name__)


class Named(NamedTuple):
    problem: Knapsack
    names: list[str]
    """Its own, in lower case."""
    series: dict[str, tuple[int, int]]
    """Names that only its place in the file gives it: by prefix, its number and the count."""


def attach(path: Path, wanted: Sequence[Named], options: FileOptions) -> None:
    with located(path):
        listed = read_values(path, options)
        if len(wanted) > 1:
            listed.pop("", None)
        sizes = Counter(found[1] for name in listed if (found := re.fullmatch(r"(.*?)\d+", name)))
        doubts = []
        for problem, names, series in wanted:
            # A place means something only if the file holds the whole series that is listed.
            whole = [(k, n) for k, (n, count) in series.items() if sizes[k] == count > 1]
            names = [*names, *(f"{k}{n:0{2 if k else 1}}" for k, n in whole), ""]
            values = next((listed[name] for name in names if name in listed), set())
            if values != {UNKNOWN} and (doubt := _set_record(problem, values)):
                doubts.append(f"{problem.name}: {doubt}")
        if len(doubts) == len(wanted):
            raise InputError(doubts[0])
        if doubts:
            log.warning(
                "%s: no record is attached to %s",
                path,
                "; ".join(doubts[:5]) + ("; ..." if len(doubts) > 5 else ""),
            )


def _set_record(problem: Knapsack, values: set[float]) -> str | None:
    """Give the problem its best-known value, or return why none of the values, or more than one,
    can be it.
    """
    if not values:
        return "no line names it (a place in a set counts only if the file holds the whole set)"
    whole = problem.whole
    items = lp.useful_items(problem.whole)
    _, bound = lp.prices_and_bound(whole.profits[items], whole.weights[:, items], whole.capacities)
    bound = min(
        bound / whole.profit_scale, math.inf if problem.optimum is None else problem.optimum
    )
    possible = [
        value
        for value in sorted(values)
        if 0 <= value <= bound * (1 + 1e-12) and _is_whole(value * whole.profit_scale)
    ]
    if len(possible) > 1:
        return f"it is listed both with {possible[0]:.15g} and with {possible[1]:.15g}"
    if not possible:
        return f"no solution is worth {min(values):.15g}; the LP's bound is {bound:.10g}"
    problem.best_known = problem.attainable(possible[0], "best-known value")
    return None


def _is_whole(value: float) -> bool:
    return math.isclose(value, round(value), rel_tol=1e-12)


def read_values(path: Path, options: FileOptions) -> dict[str, set[float]]:
    """Read a table of names and values, or one bare value, which gets the empty name.

    `best.csv#upper` names the column of values.
    """
    wanted = None
    if "#" in path.name and not path.exists():
        name, _, wanted = path.name.rpartition("#")
        path = path.with_name(name)
    content = read_content(path, options, MAX_BYTES)
    if isinstance(content, str) and numbers.is_number(text := content.strip()):
        mark = options.decimal or numbers.decimal_mark([(1, text)], usual=".")
        return {"": {numbers.parse(text, mark)}}
    if not (table := read_table(content, TableKind(_is_heading, _is_entry, True), options)):
        return {}
    names, values = _columns(table, wanted)
    mark = table.decimal_mark([values], options.decimal)
    listed = defaultdict(set)
    sections = dict[str, int]()
    for line, cells in table.rows():
        if cells[values].lower() in _UNSTATED:
            continue
        if not math.isfinite(value := numbers.parse(cells[values], mark)):
            raise InputError(f"line {line}: {numbers.complaint(cells[values], value, 'a value')}")
        name = cells[names].lstrip(numbers.STORED).rstrip(" :=").lower()
        section = bisect(table.prose, line)
        # Under a later heading, OR-Library lists LP bounds by the same names.
        if sections.setdefault(name, section) == section:
            listed[name].add(value)
    return dict(listed)


def _is_heading(cells: list[str]) -> bool:
    """Return whether a row has no number, and heads a column of names or of best values."""
    filled = [cell for cell in cells if cell]
    is_named = any(map(_NAME.fullmatch, filled)) or any(map(_BEST.fullmatch, filled[1:]))
    return len(filled) > 1 and is_named and not any(map(numbers.is_number, filled))


def _is_entry(cells: list[str]) -> bool:
    """Return whether a row has a name and then a number.

    A name that ends in a number after a space is a line like `eil51 426,5` cut at its comma.
    """
    name, *others = [cell for cell in map(str.strip, cells) if cell] or [""]
    return any(map(numbers.is_number, others)) and not re.search(r"[\s:=][-+]?\d+$", name)


def _columns(table: Table, wanted: str | None) -> tuple[int, int]:
    """Return the column of names and that of values, or refuse a table with several of those."""
    headings = table.headings
    filled = [k for k, cells in enumerate(table.columns) if next(cells.sample(), None)]
    numeric = [k for k in filled if (share_of_numbers(table.columns[k]) or 0) > 0.5]
    named = [k for k in filled if _NAME.fullmatch(headings[k])]
    names = next(iter([*named, *(k for k in filled[:2] if k not in numeric), *filled]), 0)
    if wanted:
        return names, find_column(wanted, headings)
    # A heading counts even if its column has few numbers, or another would be read in its place.
    headed = [k for k, heading in enumerate(headings) if _BEST.fullmatch(heading) and k != names]
    candidates = [k for k in headed if k in numeric] or headed
    if not candidates:
        candidates = [k for k in numeric if k != names]
    candidates = [k for k in candidates if _VALUE.fullmatch(headings[k])] or candidates
    if not candidates:
        raise InputError(f"line {table.header_line}: expected a column of names, and one of values")
    if len(candidates) > 1:
        line, cells = next(table.rows())
        readings = (f"{cells[k].lstrip(numbers.STORED)} (#{k + 1})" for k in candidates[:4])
        raise InputError(
            f"line {line}: the value of {cells[names]} could be {' or '.join(readings)}; "
            f"put its column after the file's name, as in best.csv#{candidates[-1] + 1}"
        )
    return names, candidates[0]
