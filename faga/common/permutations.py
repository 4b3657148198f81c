"""Moves and crossovers on permutations, for every family of algorithms.

A permutation is an array of floats that holds each of 0 to n - 1 once. Each step takes O(n) time.
"""

from faga.compiled.bits import Words
from faga.compiled.jit import kernel, subroutine
from faga.compiled.rng import below, uniform
from problems.base import Counts, Floats

REVERSE, MOVE, SWAP = range(3)


@kernel
def any_order(orders: Counts, stream: Words) -> tuple[int, int]:
    """Return where one of a point's permutations starts, and where it ends."""
    row = below(stream, len(orders)) if len(orders) > 1 else 0
    return orders[row, 0], orders[row, 1]


@subroutine
def shuffle(order: Floats, stream: Words) -> None:
    for k in range(len(order)):
        other = below(stream, k + 1)
        order[k] = order[other]
        order[other] = k


@subroutine
def apply(order: Floats, move: int, i: int, j: int) -> None:
    """Reverse the stretch from i to j, move the item at i to j, or swap the two."""
    low = min(i, j)
    high = max(i, j)
    if move == MOVE:
        item = order[i]
        way = 1 if i < j else -1
        for k in range(i, j, way):
            order[k] = order[k + way]
        order[j] = item
        return
    for k in range((high - low + 1) // 2 if move == REVERSE else 1):
        order[low + k], order[high - k] = order[high - k], order[low + k]


@kernel
def apply_anywhere(order: Floats, move: int, stream: Words) -> None:
    i = below(stream, len(order))
    apply(order, move, i, (i + 1 + below(stream, len(order) - 1)) % len(order))


@kernel
def locate(order: Floats, places: Counts) -> None:
    """Write each item's position into `places`."""
    for k in range(len(order)):
        places[int(order[k])] = k


@subroutine
def swap_toward(
    order: Floats, other: Floats, start: int, end: int, chance: float, places: Counts, stream: Words
) -> None:
    """Give each position from `start` to `end` the other's item there, with this chance, by a swap.

    With a chance of 1, that is Goldberg and Lingle's partially mapped crossover.
    """
    locate(order, places)
    for k in range(start, end):
        if order[k] != other[k] and uniform(stream) < chance:
            source = places[int(other[k])]
            order[k], order[source] = order[source], order[k]
            places[int(order[source])] = source


@subroutine
def cross_in_order(
    child: Floats, first: Floats, second: Floats, start: int, end: int, places: Counts
) -> None:
    """Keep a stretch of the first parent, and the rest in the second's order: Davis's crossover."""
    locate(first, places)
    position = 0
    for item in second:
        if not start <= places[int(item)] < end:
            position = end if position == start else position
            child[position] = item
            position += 1
    for k in range(start, end):
        child[k] = first[k]


@kernel
def any_stretch(count: int, stream: Words) -> tuple[int, int]:
    one = below(stream, count)
    other = below(stream, count)
    return min(one, other), max(one, other) + 1
