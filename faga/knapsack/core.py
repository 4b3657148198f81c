"""The core: the items that the LP leaves in doubt, as a small knapsack of their own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.compiled import bits, lanes
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.knapsack.relaxation import Relaxation
from problems.base import Floats
from problems.knapsack import Knapsack

CAPACITY, ROOM = 0, 1


class Core(NamedTuple):
    """Its items run from the most efficient to the least."""

    profits: Floats
    weights: Floats
    """One row per item, with the most valuable constraint first."""
    space: Floats
    """Row CAPACITY is what the fixed items leave; row ROOM is the repair's workspace."""
    fixed_profit: float


def cut_core(
    problem: Knapsack, lp: Relaxation, size: int
) -> tuple[Core, NDArray[np.intp], NDArray[np.intp]]:
    """A core of at least `size` items, those items, and the others that the LP would pack."""
    whole = problem.whole
    while True:
        fixed = lp.items[size:][lp.reduced_profits[size:] > 0]
        left = whole.capacities - whole.weights[:, fixed].sum(axis=1)
        if (left >= 0).all():
            break
        size *= 2  # ties among the prices fixed too much
    free = lp.items[:size][np.argsort(-lp.efficiency[:size], kind="stable")]
    core = Core(
        whole.profits[free],
        lanes.padded(whole.weights[:, free][lp.constraints].T),
        lanes.padded(np.array([left[lp.constraints]] * 2)),
        float(whole.profits[fixed].sum()),
    )
    return core, free, fixed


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
        room, profit = lanes.load(core.space, CAPACITY, column), core.fixed_profit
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
        room, weights = lanes.load(core.space, ROOM, column), lanes.load(core.weights, item, column)
        lanes.store(core.space, ROOM, column, lanes.subtract(room, weights))


@kernel
def _unpack(core: Core, item: int) -> None:
    for column in range(0, core.space.shape[1], lanes.WIDTH):
        room, weights = lanes.load(core.space, ROOM, column), lanes.load(core.weights, item, column)
        lanes.store(core.space, ROOM, column, lanes.add(room, weights))
