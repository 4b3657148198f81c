"""The core: the items that the LP leaves in doubt, as a small knapsack of their own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.common.relaxation import Relaxation
from faga.compiled import bits, lanes
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import random_words
from problems.base import Counts, Floats
from problems.knapsack import Knapsack

CAPACITY, ROOM = 0, 1
TIES_PER_CORE = 8


class Core(NamedTuple):
    """The core of a knapsack, with its items from the most efficient to the least."""

    profits: Floats
    weights: Floats
    """One row per item, with the most valuable constraint first."""
    space: Floats
    """Row CAPACITY is what the fixed items leave; row ROOM is the repair's workspace."""
    fixed_profit: float


def cut_core(
    problem: Knapsack, lp: Relaxation, size: int, best: Floats, stream: Words
) -> tuple[Core, Counts, Counts]:
    """Return a core of about `size` items, those items, and the others that stay packed.

    An item outside is fixed as the LP has it or, where the LP is indifferent, as `best` has it.
    """
    whole = problem.whole
    is_packed = np.where(lp.doubt == 0, best[lp.items] > 0, lp.reduced_profits > 0)
    open_items = max(1, lp.in_doubt(float(whole.profits @ best)))
    size = min(size, open_items)
    while True:
        inside = _varied(lp.doubt[: max(size, open_items)], is_packed, size, stream)
        is_fixed = is_packed.copy()
        is_fixed[inside] = False
        fixed = lp.items[is_fixed]
        left = whole.capacities - whole.weights[:, fixed].sum(axis=1)
        if (left >= 0).all():
            break
        size *= 2
    free = lp.items[inside[np.argsort(-lp.efficiency[inside], kind="stable")]]
    core = Core(
        whole.profits[free],
        lanes.padded(whole.weights[:, free][lp.constraints].T),
        lanes.padded(np.array([left[lp.constraints]] * 2)),
        float(whole.profits[fixed].sum()),
    )
    return core, free, fixed


def _varied(doubt: Floats, is_packed: NDArray[np.bool_], size: int, stream: Words) -> Counts:
    """Return the places of the most doubtful items; but of many that tie, only a few, drawn at
    random.

    A core of one kind of item, or of items that are all packed, could change nothing.
    """
    count = len(doubt)
    share = max(2, size // TIES_PER_CORE)
    if size >= count or (doubt[share : size + 1] > doubt[: max(0, size + 1 - share)]).all():
        return np.arange(min(size, count))
    order = np.lexsort([random_words(stream, count), is_packed[:count], doubt])
    is_first = (np.diff(doubt[order], prepend=-1) > 0) | np.diff(is_packed[order], prepend=False)
    turn = np.arange(count) - np.maximum.accumulate(np.where(is_first, np.arange(count), 0))
    return order[np.argsort(turn // share, kind="stable")[:size]]


@kernel
def repair(core: Core, rows: Words, i: int) -> float:
    """Drop row i's least efficient items until it fits, then add the most efficient that do.

    Returns its profit.
    """
    profit = _weigh(core, rows, i)
    word = rows.shape[1] - 1
    while _overfull(core):
        while not rows[i, word]:
            word -= 1
        item = 64 * word + bits.highest_position(rows[i, word])
        rows[i, word] ^= bits.bit(item)
        profit -= core.profits[item]
        _unpack(core, item)
    for word in range(rows.shape[1]):
        absent = ~rows[i, word] & bits.items_below(len(core.profits), word)
        while absent:
            item = 64 * word + bits.lowest_position(absent)
            absent = bits.without_lowest(absent)
            if _fits(core, item):
                rows[i, word] |= bits.bit(item)
                profit += core.profits[item]
                _pack(core, item)
    return profit


@kernel
def _weigh(core: Core, rows: Words, i: int) -> float:
    profit = 0.0
    for column in range(0, core.space.shape[1], lanes.WIDTH):
        room = lanes.load(core.space, CAPACITY, column)
        profit = core.fixed_profit
        for word in range(rows.shape[1]):
            chosen = rows[i, word]
            while chosen:
                item = 64 * word + bits.lowest_position(chosen)
                room = lanes.subtract(room, lanes.load(core.weights, item, column))
                profit += core.profits[np.uint64(item)]
                chosen = bits.without_lowest(chosen)
        lanes.store(core.space, ROOM, column, room)
    return profit


@kernel
def _overfull(core: Core) -> bool:
    found = False
    for column in range(0, core.space.shape[1], lanes.WIDTH):
        room = lanes.load(core.space, ROOM, column)
        found |= lanes.any_above(lanes.subtract(room, room), room)
    return found


@kernel
def _fits(core: Core, item: int) -> bool:
    for column in range(0, core.space.shape[1], lanes.WIDTH):
        weights = lanes.load(core.weights, item, column)
        if lanes.any_above(weights, lanes.load(core.space, ROOM, column)):
            return False
    return True


@kernel
def _pack(core: Core, item: int) -> None:
    for column in range(0, core.space.shape[1], lanes.WIDTH):
        room = lanes.load(core.space, ROOM, column)
        weights = lanes.load(core.weights, item, column)
        lanes.store(core.space, ROOM, column, lanes.subtract(room, weights))


@kernel
def _unpack(core: Core, item: int) -> None:
    for column in range(0, core.space.shape[1], lanes.WIDTH):
        room = lanes.load(core.space, ROOM, column)
        weights = lanes.load(core.weights, item, column)
        lanes.store(core.space, ROOM, column, lanes.add(room, weights))
