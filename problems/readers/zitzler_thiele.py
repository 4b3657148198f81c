"""Zitzler and Thiele's layout, in which each "knapsack" is one objective and one constraint."""

import re

from problems.errors import InputError, located
from problems.knapsack import Knapsack, check_size
from problems.readers import numbers

HEADER = re.compile(
    r"(?i)\A\s*knapsack\s+problem\s+specification\s*\(\s*(\d+)\s+knapsacks?,\s*(\d+)\s+items?\s*\)"
)


def read_zitzler_thiele(text: str) -> Knapsack:
    if not (header := HEADER.match(text)):
        raise InputError(
            "line 1: expected `knapsack problem specification (2 knapsacks, 100 items)`"
        )
    count = int(header[1])
    items = int(header[2])
    with located("line 1"):
        check_size(items, count)
    numbered = enumerate(text[header.end() :].lower().split("\n"), 1 + header[0].count("\n"))
    lines = ((number, line) for number, line in numbered if line.strip(" \t="))
    at = 1

    def take(label: str) -> float:
        nonlocal at
        at, line = next(lines, (at, "the end of the file"))
        name, _, written = line.partition(":")
        if name.split() != label.split():
            raise InputError(f"line {at}: expected `{label}:`, found {line.strip()!r:.40}")
        value = numbers.parse(written.strip(), ".") if " " not in label else 0.0
        if not 0 <= value < float("inf"):
            raise InputError(
                f"line {at}: {numbers.complaint(written.strip(), value, f'a {label}')}"
            )
        return value

    capacities = []
    tables = []
    for knapsack in range(1, count + 1):
        take(f"knapsack {knapsack}")
        capacities.append(take("capacity"))
        tables.append(
            [(take(f"item {k}"), take("weight"), take("profit")) for k in range(1, items + 1)]
        )
    for number, _ in lines:
        raise InputError(f"line {number}: expected the end, found more than the header promises")
    weights, profits = ([[row[k] for row in table] for table in tables] for k in (1, 2))
    return Knapsack(profits, weights, capacities)
