"""The genetic step: differential evolution with SHADE's adaptation.

Each member is crossed with a mutant, and replaced if the child is no worse. The scale factor and
the crossover rate are drawn near those that succeeded lately.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.shared import (
    LOWER,
    UNORDERED,
    WHOLE,
    WIDTH,
    SharedState,
    assign,
    evaluate,
    has_settled,
    rank,
)
from faga.common.tally import count_iteration, progress
from faga.compiled.bits import Words
from faga.compiled.jit import entry_point, kernel, subroutine
from faga.compiled.records import NumpyRecord, new_record
from faga.compiled.rng import below, normal, uniform
from problems.base import Counts, Floats

# A mutant starts from a tournament's winner, or from the member moved toward a brighter one.
# The first, with few genes crossed, suits variables that act alone.
FROM_WINNER, TOWARD_BRIGHTER = 0, 1
FIRST_SCALES, FIRST_RATES = (0.8, 0.5), (0.05, 0.9)
MEMORY, SMALLEST, STALLED_GENERATIONS = 5, 6, 100
LEAST_SHARE, CREDIT_RATE = 0.1, 0.01
SCALE, SCALE_SQUARED, RATE, WEIGHT, TRIES = range(5)


class EvolutionState(NumpyRecord, Protocol):
    size: int
    generation: int
    gained_in: int
    is_over: int
    best: float
    began_at: float


class Evolution(NamedTuple):
    state: EvolutionState
    members: Floats
    former: Floats
    """For each member, the point that it last replaced. These widen the difference vectors."""
    children: Floats
    """One batch of trial points."""
    child_costs: Floats
    recipes: Floats
    """For each child: its kind of mutant, its scale and its crossover rate."""
    costs: Floats
    order: Counts
    scales: Floats
    rates: Floats
    credits: Floats
    successes: Floats
    """The successful parameters of this generation, with a row for each kind of mutant."""


def new_pool(size: int, n: int, batch: int) -> Evolution:
    members = np.zeros((2, size, n))
    memories = np.zeros((2, 2, MEMORY))
    rest = (
        np.zeros((batch, n)),
        np.zeros(batch),
        np.zeros((batch, 3)),
        np.zeros(size),
        np.zeros(size, int),
        *memories,
        np.zeros(2),
        np.zeros((2, 5)),
    )
    (state := new_record(EvolutionState))["is_over"] = True
    return Evolution(state, *members, *rest)


def fill(pool: Evolution, members: Floats, costs: Floats, began_at: float) -> None:
    """Start again with these members. If the run has stopped, some have no cost."""
    pool.members[:] = pool.former[:] = members
    pool.costs[: len(costs)] = costs
    pool.credits[:] = 0.2
    pool.scales.T[:] = FIRST_SCALES
    pool.rates.T[:] = FIRST_RATES
    pool.order[:] = np.argsort(pool.costs, kind="stable")
    fields = {"size": len(members), "best": pool.costs.min(), "began_at": began_at}
    for name, value in (fields | {"generation": 0, "gained_in": 0, "is_over": 0}).items():
        pool.state[name] = value


@entry_point
def advance(pool: Evolution, shared: SharedState, until: int) -> None:
    while shared.tally.evaluations < until and not (shared.tally.stop or pool.state.is_over):
        _breed(pool, shared, progress(shared.tally))
        count_iteration(shared.tally)


@subroutine
def _breed(pool: Evolution, shared: SharedState, spent: float) -> None:
    state = pool.state
    stream = shared.stream
    share = pool.credits[TOWARD_BRIGHTER] / (pool.credits[0] + pool.credits[1] + 1e-12)
    batch = len(pool.children)
    for first in range(0, state.size, batch):  # the brightest fill the last batch
        for j in range(batch):
            kind = int(uniform(stream) < LEAST_SHARE + (1 - 2 * LEAST_SHARE) * share)
            slot = below(stream, MEMORY)
            scale = _cauchy_above_zero(stream, pool.scales[kind, slot])
            rate = min(max(pool.rates[kind, slot] + 0.1 * normal(stream), 0.0), 1.0)
            _make_child(pool, shared, (first + j) % state.size, kind, scale, rate, pool.children[j])
            pool.recipes[j, 0] = kind
            pool.recipes[j, 1] = scale
            pool.recipes[j, 2] = rate
        evaluate(shared, pool.children, pool.child_costs)
        for j in range(batch):
            place = (first + j) % state.size
            kind = int(pool.recipes[j, 0])
            i = pool.order[place]
            cost = pool.child_costs[j]
            pool.successes[kind, TRIES] += 1
            if cost < pool.costs[i]:
                _note_success(pool, place, cost, kind, pool.recipes[j, 1], pool.recipes[j, 2])
                assign(pool.former[i], pool.members[i])
            if cost <= pool.costs[i]:
                assign(pool.members[i], pool.children[j])
                pool.costs[i] = cost
    _learn(pool)
    rank(pool.costs, pool.order, state.size)
    _watch(pool, shared)
    # The pool shrinks as the budget runs out, by losing its worst.
    age = (spent - state.began_at) / max(1 - state.began_at, 1e-9)
    while state.size > max(SMALLEST, batch, len(pool.costs) * (1 - age)):
        state.size -= 1
        worst = pool.order[state.size]
        assign(pool.members[worst], pool.members[state.size])
        pool.costs[worst] = pool.costs[state.size]
        rank(pool.costs, pool.order, state.size)


@kernel
def _cauchy_above_zero(stream: Words, middle: float) -> float:
    while True:
        value = middle + 0.1 * math.tan(math.pi * (uniform(stream) - 0.5))
        if value > 0:
            return min(value, 1.0)


@kernel
def _make_child(
    pool: Evolution,
    shared: SharedState,
    place: int,
    kind: int,
    scale: float,
    rate: float,
    child: Floats,
) -> None:
    stream = shared.stream
    size = pool.state.size
    n = len(child)
    own = pool.members[pool.order[place]]
    one = min(below(stream, size), below(stream, size))
    other = pool.order[(one + 1 + below(stream, size - 1)) % size]
    plus = pool.members[pool.order[one]]
    minus = pool.former[other] if uniform(stream) < 0.5 else pool.members[other]
    if kind == FROM_WINNER:
        guide = min(below(stream, size), below(stream, size))
        pull = 1.0
    else:
        guide = below(stream, max(1, min(place, 2 + size // 6)))
        pull = scale
    toward = pool.members[pool.order[guide]]
    certain = below(stream, n)
    is_new = False
    for k in range(n):
        gene = own[k]
        low = shared.table[LOWER, k]
        values = shared.table[WIDTH, k]
        if k == certain or uniform(stream) < rate:
            gene += pull * (toward[k] - gene) + scale * (plus[k] - minus[k])
            gene = (
                (low + own[k]) / 2
                if gene < low
                else (low + 1 + own[k]) / 2
                if gene > low + 1
                else gene
            )
            if shared.table[UNORDERED, k]:
                gene = toward[k] if uniform(stream) < pull else plus[k]
        is_new |= (
            int((gene - low) * values) != int((own[k] - low) * values)
            if shared.table[WHOLE, k]
            else gene != own[k]
        )
        child[k] = gene
    # Whole variables soon agree throughout the pool, and then no difference would move them.
    if shared.table[WHOLE, certain] and (not is_new or uniform(stream) < 0.2):
        low = shared.table[LOWER, certain]
        draw = uniform(stream)
        moved = child[certain] + math.copysign(1 / shared.table[WIDTH, certain], draw - 0.5)
        moved = low + draw if shared.table[UNORDERED, certain] else moved
        child[certain] = moved if low < moved < low + 1 else child[certain]


@kernel
def _note_success(
    pool: Evolution, place: int, cost: float, kind: int, scale: float, rate: float
) -> None:
    """Record a child's success.

    It weighs by the members that it overtook, so that the costs' units do not matter.
    """
    passed = 1
    while passed <= place and pool.costs[pool.order[place - passed]] > cost:
        passed += 1
    weight = passed / pool.state.size
    sums = pool.successes[kind]
    sums[WEIGHT] += weight
    sums[SCALE] += weight * scale
    sums[SCALE_SQUARED] += weight * scale**2
    sums[RATE] += weight * rate


@kernel
def _learn(pool: Evolution) -> None:
    for kind in range(2):
        sums = pool.successes[kind]
        slot = pool.state.generation % MEMORY
        if sums[WEIGHT]:
            pool.scales[kind, slot] = sums[SCALE_SQUARED] / sums[SCALE]
            pool.rates[kind, slot] = sums[RATE] / sums[WEIGHT]
        if sums[TRIES]:
            fresh = 1 - (1 - CREDIT_RATE) ** sums[TRIES]
            pool.credits[kind] += fresh * (sums[WEIGHT] / sums[TRIES] - pool.credits[kind])
        for field in range(len(sums)):
            sums[field] = 0.0


@kernel
def _watch(pool: Evolution, shared: SharedState) -> None:
    state = pool.state
    lowest = pool.costs[pool.order[0]]
    state.generation += 1
    if lowest < state.best:
        state.best, state.gained_in = lowest, state.generation
    is_stalled = state.generation - state.gained_in > STALLED_GENERATIONS + 3 * shared.xs.shape[1]
    spread = pool.costs[pool.order[3 * state.size // 4]] - lowest
    state.is_over = is_stalled or has_settled(shared, lowest, spread)
