"""faga-pareto on knapsacks. The archive is the population, and starts from greedy packings.

Each direction orders the items by their efficiency. A parent's children differ from it near the end
of its own direction's order, and are repaired in that order. None is evaluated twice.
"""

from typing import NamedTuple

import numpy as np

from faga.common.archive import Archive, is_full, offer
from faga.common.interface import Parameters
from faga.common.tally import Tally, count_iteration
from faga.compiled.bits import Words
from faga.compiled.jit import entry_point, kernel, subroutine
from faga.compiled.rng import random_words, uniform
from faga.pareto.directions import an_end, attractive_row, least_visited, spread_directions
from problems import lp
from problems.base import Counts, Floats, once_per_problem
from problems.knapsack import Knapsack

BROOD, CHOOSINESS, PATIENCE, AT_THE_ENDS = 12, 4, 30, 0.05
MEMORY, MOST_REPEATS = 2**19, 200
MOST_ORDERED, MOST_PRICED = 5_000_000, 10
"""Limits on the items summed over all directions, and on the directions that get an LP."""
SIZE, KEY, OUTS, INS, STARTED, REPEATS = range(6)
"""The counters."""


class Packing(NamedTuple):
    table: Floats
    """A row for each item: its profits, negated, and then its weights."""
    limits: Floats
    units: Floats
    """What each profit was multiplied by, to make it whole."""
    weights: Floats
    """A row for each direction, over the whole profits, such that its LP's bound is 1."""
    orders: Counts
    keys: Words
    """One for each item, and then the memory of the packings that have been evaluated."""
    parent: Floats
    sums: Floats
    """The rows are the parent's, the child's, the child's costs, and the parent's direction."""
    lists: Counts
    """The rows are the parent's worst items, the best that it lacks, and the child's changes."""
    counters: Counts
    firefly_rate: float
    reach: int


def new_packing(problem: Knapsack, parameters: Parameters, stream: Words) -> Packing:
    profits, units = problem.whole_profits
    whole = problem.whole
    n = problem.size
    count = max(problem.objectives, min(parameters["directions"] or 100, MOST_ORDERED // n))
    if count not in (known := _directions(problem)):
        known[count] = _ordered(problem, count)
    table = np.ascontiguousarray(np.vstack([-profits, whole.weights]).T)
    keys = np.r_[random_words(stream, n), np.zeros(MEMORY, np.uint64)]
    state = np.zeros(n), np.zeros((4, table.shape[1])), np.zeros((3, 2 * n), int), np.zeros(6, int)
    rates = parameters["firefly_rate"], parameters["reach"]
    weights, orders = known[count]
    return Packing(table, whole.capacities.copy(), units, weights, orders, keys, *state, *rates)


@once_per_problem
def _directions(_: Knapsack) -> dict[int, tuple[Floats, Counts]]:
    return {}


def _ordered(problem: Knapsack, count: int) -> tuple[Floats, Counts]:
    """Return the directions' weights, and the items of each from the most efficient down."""
    profits = problem.whole_profits[0]
    _, weights, limits, *_ = problem.whole
    fits = (weights <= limits[:, None]).all(axis=0)
    directions = (spread_directions(problem.objectives, count) + 1e-4) / np.maximum(
        profits @ fits, 1
    )
    blends = directions @ profits * fits
    orders = []
    bounds = []
    prices = np.ones(len(limits))
    for place, blend in enumerate(blends):
        if blend.any() and (len(limits) == 1 or place % (1 + len(blends) // MOST_PRICED) == 0):
            prices = lp.prices_and_bound(blend[blend > 0], weights[:, blend > 0], limits)[0]
        loads = (prices + 1e-9 * (prices.max() or 1)) @ weights
        orders.append(np.argsort(-blend / np.maximum(loads, 1e-100), kind="stable"))
        bounds.append(prices @ limits + np.maximum(blend - prices @ weights, 0).sum() or 1)
    return directions / np.array(bounds)[:, None], np.array(orders)


@entry_point
def advance(run: Packing, archive: Archive, stream: Words, tally: Tally, until: int) -> None:
    while tally.evaluations < until and not (tally.stop or is_full(archive)):
        if run.counters[STARTED] < len(run.orders):
            for item in range(len(run.parent)):
                run.parent[item] = 0
            direction = run.counters[STARTED]
            run.counters[STARTED] = run.counters[STARTED] + 1
            _add_up(run)
            _repair(run, direction)
            _evaluate(run, archive, tally)
            continue
        own = least_visited(archive, stream, CHOOSINESS)
        if uniform(stream) < AT_THE_ENDS:  # they weigh most in a hypervolume
            own = an_end(archive, stream)
        direction = _direction_of(run, archive.costs[own])
        source = archive.solutions[archive.slots[own]]
        for item in range(len(source)):
            run.parent[item] = source[item]
        visits = archive.visits[archive.slots[own]]
        if uniform(stream) < run.firefly_rate:
            _fly(run, archive, own, direction, stream)
            _evaluate(run, archive, tally)
            if visits < PATIENCE:
                continue
            # The archive's own neighbours are spent, so breed from this one, though it is beaten.
            for item in run.lists[2, : run.counters[SIZE]]:
                run.parent[item] = 1 - run.parent[item]
        _add_up(run)
        widening = 2 ** (min(2.5, (1 + visits / PATIENCE) ** 0.5) * (2 * uniform(stream) - 0.8))
        _list_the_margin(run, direction, 1 + int(min(run.reach * widening, len(source))))
        for _ in range(BROOD):
            if not tally.stop:
                _swap(run, stream)
                _evaluate(run, archive, tally)
        count_iteration(tally)


@subroutine
def _direction_of(run: Packing, costs: Floats) -> int:
    """Return the direction in which these values come nearest to the bound."""
    best = 0
    least = np.inf
    for direction in range(len(run.weights)):
        cost = 0.0
        for k in range(len(costs)):
            cost += run.weights[direction, k] * costs[k] * run.units[k]
        if cost < least:
            best = direction
            least = cost
    return best


@subroutine
def _add_up(run: Packing) -> None:
    """Work out the parent's sums and key, and make the child its copy."""
    key = np.uint64(1)
    for k in range(run.table.shape[1]):
        run.sums[0, k] = 0.0
    for item in range(len(run.parent)):
        if run.parent[item]:
            key ^= run.keys[item]
            for k in range(run.table.shape[1]):
                run.sums[0, k] += run.table[item, k]
    run.counters[KEY] = np.int64(key)
    _begin_child(run)


@kernel
def _begin_child(run: Packing) -> None:
    run.counters[SIZE] = 0
    for k in range(run.table.shape[1]):
        run.sums[1, k] = run.sums[0, k]


@kernel
def _change(run: Packing, item: int, sign: float) -> None:
    run.lists[2, run.counters[SIZE]] = item
    run.counters[SIZE] += 1
    for k in range(run.table.shape[1]):
        run.sums[1, k] += sign * run.table[item, k]


@kernel
def _fits(run: Packing, item: int, share: float) -> bool:
    """Return whether the child would be within its limits with that share of the item."""
    first = len(run.units)
    fits = True
    for k in range(len(run.limits)):
        fits &= run.sums[1, first + k] + share * run.table[item, first + k] <= run.limits[k]
    return fits


@subroutine
def _repair(run: Packing, direction: int) -> None:
    """Drop the least efficient items until the rest fit, then add the most efficient that do."""
    order = run.orders[direction]
    for place in range(len(order) - 1, -1, -1):
        if _fits(run, 0, 0.0):
            break
        if run.parent[order[place]]:
            _change(run, order[place], -1.0)
    for item in order:
        if not run.parent[item] and _fits(run, item, 1.0):
            _change(run, item, 1.0)


@subroutine
def _fly(run: Packing, archive: Archive, own: int, direction: int, stream: Words) -> None:
    """Take about half of what a brighter neighbour does otherwise."""
    weights = run.weights[direction]
    other = archive.solutions[
        archive.slots[attractive_row(archive, own, weights, run.units, stream)]
    ]
    for item in range(len(other)):
        if other[item] != run.parent[item] and uniform(stream) < 0.5:
            run.parent[item] = other[item]
    _add_up(run)
    _repair(run, direction)


@subroutine
def _list_the_margin(run: Packing, direction: int, reach: int) -> None:
    order = run.orders[direction]
    outs = 0
    ins = 0
    for place in range(len(order)):
        if outs < reach and run.parent[order[-1 - place]]:
            run.lists[0, outs], outs = order[-1 - place], outs + 1
        if ins < reach and not run.parent[order[place]]:
            run.lists[1, ins], ins = order[place], ins + 1
    run.counters[OUTS] = outs
    run.counters[INS] = ins


@subroutine
def _swap(run: Packing, stream: Words) -> None:
    """Drop a few of the parent's worst items, and fill the room from the best that it lacks."""
    outs = run.counters[OUTS]
    ins = run.counters[INS]
    last = -1
    _begin_child(run)
    for _ in range(1 + int(3 * uniform(stream) ** 2)):
        last += 1 + int((outs - last - 1) * uniform(stream) ** 2)
        if last < outs:
            _change(run, run.lists[0, last], -1.0)
    first = int(ins * uniform(stream) ** 2)
    for turn in range(2 * ins):  # from a random place, skipping some; and then all, in order
        place = (first + turn) % ins if turn < ins else turn - ins
        item = run.lists[1, place]
        if _fits(run, item, 1.0) and (not 0 < turn < ins or uniform(stream) < 0.5):
            is_new = True
            for k in range(run.counters[SIZE]):
                is_new &= run.lists[2, k] != item
            if is_new:
                _change(run, item, 1.0)


@subroutine
def _evaluate(run: Packing, archive: Archive, tally: Tally) -> None:
    """Offer the child, unless it is known. A run must end even when all are."""
    key = np.uint64(run.counters[KEY])
    changes = run.lists[2, : run.counters[SIZE]]
    for item in changes:
        key ^= run.keys[item]
    place = len(run.parent) + np.int64(key % np.uint64(MEMORY))
    if run.keys[place] == key and run.counters[REPEATS] < MOST_REPEATS:
        run.counters[REPEATS] += 1
        return
    run.counters[REPEATS] *= run.keys[place] == key  # once all are known, each counts at once
    run.keys[place], costs = key, run.sums[2, : len(run.units)]
    for k in range(len(costs)):
        costs[k] = run.sums[1, k] / run.units[k]
    slot = offer(archive, costs, 0.0, tally)
    if slot >= 0:
        solution = archive.solutions[slot]
        for item in range(len(solution)):
            solution[item] = run.parent[item]
        for item in changes:
            solution[item] = 1 - solution[item]
