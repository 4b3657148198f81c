"""The genetic step: each member is crossed with a mutant, and replaced if the child is no worse.

A mutation is a difference of two members, so it has the pool's own shape. Its scale and the
crossover rate are drawn round those that succeeded lately, as in SHADE.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.shared import SharedState, assign, cost_of, has_settled, rank
from faga.compiled.bits import Words
from faga.compiled.jit import kernel, subroutine
from faga.compiled.records import new_record
from faga.compiled.rng import below, normal, uniform
from problems.base import Counts, Floats

# A mutant starts from a tournament's winner, or from the member moved toward a brighter one.
# The first, with few genes crossed, suits variables that act alone.
FROM_WINNER, TOWARD_BRIGHTER = 0, 1
FIRST_SCALES, FIRST_RATES = (0.8, 0.5), (0.05, 0.9)
MEMORY, SMALLEST, STALLED_GENERATIONS = 5, 6, 100
LEAST_SHARE, CREDIT_RATE = 0.1, 0.01
SCALE, SCALE_SQUARED, RATE, WEIGHT, TRIES = range(5)


class State(Protocol):
    size: int
    generation: int
    gained_in: int
    is_over: int
    best: float
    began_at: float


class Pool(NamedTuple):
    state: State
    members: Floats
    former: Floats
    """For each member: what it last replaced, which widens the differences."""
    child: Floats
    costs: Floats
    order: Counts
    scales: Floats
    rates: Floats
    credits: Floats
    successes: Floats
    """Those four have a row for each kind of mutant."""


def new_pool(size: int, n: int) -> Pool:
    members, memories = np.zeros((2, size, n)), np.zeros((2, 2, MEMORY))
    rest = (
        np.zeros(n),
        np.zeros(size),
        np.zeros(size, int),
        *memories,
        np.zeros(2),
        np.zeros((2, 5)),
    )
    return Pool(new_record(State), *members, *rest)


@subroutine
def fill(pool: Pool, shared: SharedState, began_at: float) -> None:
    state = pool.state
    state.size, state.generation, state.gained_in, state.is_over = len(pool.costs), 0, 0, 0
    for i in range(state.size):
        for k in range(len(pool.child)):
            pool.members[i, k] = pool.former[i, k] = uniform(shared.stream)
        pool.costs[i] = cost_of(shared, pool.members[i])
    for kind in range(2):
        pool.credits[kind] = 0.2
        for slot in range(MEMORY):
            pool.scales[kind, slot], pool.rates[kind, slot] = FIRST_SCALES[kind], FIRST_RATES[kind]
    rank(pool.costs, pool.order, state.size)
    state.best, state.began_at = pool.costs[pool.order[0]], began_at


@subroutine
def breed(pool: Pool, shared: SharedState, progress: float) -> None:
    state, stream = pool.state, shared.stream
    share = pool.credits[TOWARD_BRIGHTER] / (pool.credits[0] + pool.credits[1] + 1e-12)
    for place in range(state.size):
        kind = int(uniform(stream) < LEAST_SHARE + (1 - 2 * LEAST_SHARE) * share)
        slot, i = below(stream, MEMORY), pool.order[place]
        scale = _cauchy_above_zero(stream, pool.scales[kind, slot])
        rate = min(max(pool.rates[kind, slot] + 0.1 * normal(stream), 0.0), 1.0)
        _make_child(pool, shared, place, kind, scale, rate)
        cost = cost_of(shared, pool.child)
        pool.successes[kind, TRIES] += 1
        if cost < pool.costs[i]:
            _note_success(pool, place, cost, kind, scale, rate)
            assign(pool.former[i], pool.members[i])
        if cost <= pool.costs[i]:
            assign(pool.members[i], pool.child)
            pool.costs[i] = cost
    _learn(pool)
    rank(pool.costs, pool.order, state.size)
    _watch(pool, shared)
    # The pool shrinks as the budget runs out, by losing its worst.
    age = (progress - state.began_at) / max(1 - state.began_at, 1e-9)
    while state.size > max(SMALLEST, len(pool.costs) * (1 - age)):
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
    pool: Pool, shared: SharedState, place: int, kind: int, scale: float, rate: float
) -> None:
    stream, size, n, box = shared.stream, pool.state.size, len(pool.child), shared.genes.box
    own, one = pool.members[pool.order[place]], min(below(stream, size), below(stream, size))
    other = pool.order[(one + 1 + below(stream, size - 1)) % size]
    plus = pool.members[pool.order[one]]
    minus = pool.former[other] if uniform(stream) < 0.5 else pool.members[other]
    if kind == FROM_WINNER:
        guide, pull = min(below(stream, size), below(stream, size)), 1.0
    else:
        guide, pull = below(stream, max(1, min(place, 2 + size // 6))), scale
    toward, certain, is_new = pool.members[pool.order[guide]], below(stream, n), False
    for k in range(n):
        gene = own[k]
        if k == certain or uniform(stream) < rate:
            gene += pull * (toward[k] - gene) + scale * (plus[k] - minus[k])
            gene = own[k] / 2 if gene < 0 else (1 + own[k]) / 2 if gene > 1 else gene
        values = box.high[k] - box.low[k] + 1
        is_new |= int(gene * values) != int(own[k] * values) if box.whole[k] else gene != own[k]
        pool.child[k] = gene
    # Whole variables soon agree throughout the pool, and then no difference would move them.
    if box.whole[certain] and (not is_new or uniform(stream) < 0.2):
        step = math.copysign(1 / (box.high[certain] - box.low[certain] + 1), uniform(stream) - 0.5)
        pool.child[certain] += step if 0 < pool.child[certain] + step < 1 else 0.0


@kernel
def _note_success(
    pool: Pool, place: int, cost: float, kind: int, scale: float, rate: float
) -> None:
    """Record a child's success.

    It weighs by the members that it overtook, so that the costs' units do not matter.
    """
    passed = 1
    while passed <= place and pool.costs[pool.order[place - passed]] > cost:
        passed += 1
    weight, sums = passed / pool.state.size, pool.successes[kind]
    sums[WEIGHT] += weight
    sums[SCALE] += weight * scale
    sums[SCALE_SQUARED] += weight * scale**2
    sums[RATE] += weight * rate


@kernel
def _learn(pool: Pool) -> None:
    for kind in range(2):
        sums, slot = pool.successes[kind], pool.state.generation % MEMORY
        if sums[WEIGHT]:
            pool.scales[kind, slot] = sums[SCALE_SQUARED] / sums[SCALE]
            pool.rates[kind, slot] = sums[RATE] / sums[WEIGHT]
        if sums[TRIES]:
            fresh = 1 - (1 - CREDIT_RATE) ** sums[TRIES]
            pool.credits[kind] += fresh * (sums[WEIGHT] / sums[TRIES] - pool.credits[kind])
        for field in range(len(sums)):
            sums[field] = 0.0


@kernel
def _watch(pool: Pool, shared: SharedState) -> None:
    state, lowest = pool.state, pool.costs[pool.order[0]]
    state.generation += 1
    if lowest < state.best:
        state.best, state.gained_in = lowest, state.generation
    is_stalled = state.generation - state.gained_in > STALLED_GENERATIONS + 3 * len(pool.child)
    spread = pool.costs[pool.order[3 * state.size // 4]] - lowest
    state.is_over = is_stalled or has_settled(shared, lowest, spread)
