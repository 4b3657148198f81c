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
from problems.readers.text import read_text

MAX_BYTES = 10_000_000
UNKNOWN = -1
_ENTRY = re.compile(r'\s*(?:"?([^\s;,"]+?)"?[\s;,:]+(?:=\s*)?)?"?([-+]?\.?\d[\d.,eE+-]*?)"?[\s;,]*')
log = logging.getLogger(__name__)


class Named(NamedTuple):
    problem: Knapsack
    names: list[str]
    """Its own, in lower case."""
    series: dict[str, tuple[int, int]]
    """Names that only its place in the file gives it: by prefix, its number and the count."""


def attach(path: Path, wanted: Sequence[Named]) -> None:
    with located(path):
        listed = read_values(path)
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


def read_values(path: Path) -> dict[str, set[float]]:
    """Read lines of a name and a value, or one bare value, which gets the empty name."""
    lines = read_text(path, limit=MAX_BYTES).split("\n")
    headings = [k for k, line in enumerate(lines, 1) if line.strip() and not _ENTRY.fullmatch(line)]
    entries = [(k, found) for k, line in enumerate(lines, 1) if (found := _ENTRY.fullmatch(line))]
    mark = numbers.decimal_mark(((line, found[2]) for line, found in entries), usual=".")
    listed = defaultdict(set)
    sections = dict[str, int]()
    for line, found in entries:
        if not math.isfinite(value := numbers.parse(found[2], mark)):
            raise InputError(f"line {line}: {numbers.complaint(found[2], value, 'a value')}")
        name = (found[1] or "").lower()
        section = bisect(headings, line)
        # Under a later heading, OR-Library lists LP bounds by the same names.
        if (name or len(entries) == 1) and sections.setdefault(name, section) == section:
            listed[name].add(value)
    return dict(listed)
