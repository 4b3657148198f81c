"""Attaches best-known values from a file such as OR-Library's mkcbres.txt."""

import logging
from collections.abc import Sequence
from pathlib import Path

from problems.errors import InputError, located
from problems.knapsack import Knapsack
from problems.readers import numbers
from problems.readers.cursor import split_lines
from problems.readers.text import read_text

log = logging.getLogger(__name__)


def attach(path: Path, wanted: Sequence[tuple[Knapsack, list[str]]]) -> None:
    """Give each problem the value listed under one of its names."""
    with located(path):
        listed = _read(path)
        if len(wanted) > 1:
            listed.pop("", None)
        missing = []
        for problem, names in wanted:
            value = next((listed[name] for name in (*names, "") if name in listed), None)
            problem.best_known = problem.attainable(value, "best-known value")
            if value is None:
                missing.append(problem.name)
        if len(missing) == len(wanted):
            raise InputError(f"no line names {' or '.join(map(repr, wanted[0][1]))}")
        if missing:
            log.warning("%s has no value for %s", path, ", ".join(missing))


def _read(path: Path) -> dict[str, float]:
    """Lines of a name and a value, or one bare value, which gets the empty name."""
    # A '#' is part of a problem's name here, not the start of a comment.
    lines, mark = split_lines(read_text(path).replace("#", "\0"), None)
    listed: dict[str, float] = {}
    for line, words in lines:
        is_entry = len(words) == 2 and any(map(str.isdigit, words[1]))
        if is_entry or len(lines) == len(words) == 1:
            name = "".join(words[:-1]).lower().replace("\0", "#")
            with located(f"line {line}"):
                # OR-Library's file goes on to list LP bounds under the same names.
                listed.setdefault(name, numbers.amount(words[-1], mark, "a best-known value"))
    return listed
