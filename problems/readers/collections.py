"""Published files that hold many problems, each under a title."""

import re
from collections.abc import Iterator
from dataclasses import replace

from problems.errors import InputError, located
from problems.knapsack import Knapsack, check_size
from problems.readers.cursor import COMMENT, Cursor, Numbers
from problems.readers.layouts import check_ids
from problems.readers.options import FileOptions
from problems.readers.recognition import read_layout

_START = 100_000
SAC94_TITLE = re.compile(r"(?im)^[^\w\n]*problem[ \t]+(\S+?)\.dat[^\w\n]*$")
_FIELD = r'[ \t,;"]+(\d[\d.]*)[ \t,;"]*\n'
PISINGER_TITLE = re.compile(
    rf'(?im)^[ \t"]*([^\s,;"]+)[ \t,;"]*\n\W*n{_FIELD}\W*c{_FIELD}\W*z{_FIELD}(?:\W*time.*\n)?'
)


def is_titled(text: str, title: re.Pattern[str]) -> bool:
    return title.search(text, 0, _START) is not None


def _sections(text: str, title: re.Pattern[str]) -> Iterator[tuple[re.Match[str], int, str]]:
    """Yield each title, the line on which it ends, and what follows it up to the next."""
    titles = list(title.finditer(text))
    seen = set()
    line = 1
    start = 0
    for match, following in zip(titles, [*titles[1:], None], strict=True):
        line = line + text.count("\n", start, match.end())
        start = match.end()
        if match[1].lower() in seen:
            raise InputError(f"line {line}: problem {match[1]} is repeated")
        seen.add(match[1].lower())
        body = text[start : following.start() if following else None]
        yield match, line, re.sub(r'(?m)^[ \t"]*(\+{2,}|-{2,})[ \t,;"+]*$', "", body)


def read_sac94(text: str, options: FileOptions) -> dict[str, Knapsack]:
    """Read a collection of titled SAC-94 problems. Whatever precedes the first title is prose."""
    found = {}
    for title, line, body in _sections(text, SAC94_TITLE):
        with located(f"problem {title[1]}"):
            body = COMMENT.sub("", body)
            _, (found[title[1].lower()],) = read_layout(
                body, replace(options, format="sac94"), line
            )
    return found


def read_pisinger(text: str) -> dict[str, Knapsack]:
    """Read Pisinger's problems: a name, `n`, `c`, `z`, `time`, and lines of
    `id,profit,weight,chosen`.
    """
    found = {}
    for title, line, body in _sections(text, PISINGER_TITLE):
        items, capacity, optimum = map(float, title.groups()[1:])
        with located(f"problem {title[1]}"):
            check_size(int(items), 1)
            cursor = Cursor(Numbers(body, ".", line), aligned=True)
            rows, lines = cursor.rows(int(items), 4, "an item's id, profit, weight and 0 or 1")
            cursor.end()
            check_ids(rows[:, 0], lines)
            problem = Knapsack(rows[:, 1], rows[:, 2], capacity, optimum=optimum or None)
            if rows[:, 3].any() and problem.evaluate(rows[:, 3]) != (optimum, 0):
                raise InputError(f"line {line}: the chosen items are no solution worth z")
        found[title[1]] = problem
    return found
