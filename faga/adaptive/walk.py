"""The (1+1) search: it mutates the incumbent, and accepts ties.

The other genes stay exact, so a leap of one gene into a better basin shows at once. Genes take
turns in a random order, and the count that change together has a heavy tail.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.shared import (
    INCUMBENT,
    LOWER,
    UNORDERED,
    WHOLE,
    WIDTH,
    SharedState,
    assign,
    evaluate,
)
from faga.common.tally import count_iteration
from faga.compiled.jit import entry_point, kernel, subroutine
from faga.compiled.records import NumpyRecord, new_record
from faga.compiled.rng import below, normal, uniform
from problems.base import Counts, Floats

LONGEST_LEAP = 0.4
ROUND = 32
"""The evaluations of one iteration, at least."""
STUCK_AFTER, KICK_EVERY, HOME_EVERY = 25, 3, 5
"""Intervals, in evaluations for each value that a gene could take. A kick accepts a worse point."""


class WalkState(NumpyRecord, Protocol):
    is_over: int
    leads: int
    """Whether a change of whole genes alone has improved the incumbent."""
    cost: float
    incumbent: float
    """The incumbent's cost when this search last looked."""
    turn: int
    idle: int
    since_kick: int
    since_move: int
    kicks: int
    tries: int
    steps_felt: int
    """How many mutations of whole genes alone changed the cost."""


class Walk(NamedTuple):
    state: WalkState
    point: Floats
    home: Floats
    """The latest point that was as good as the incumbent."""
    order: Counts
    mutants: Floats
    costs: Floats
    neighbours: int


def new_walk(shared: SharedState) -> Walk:
    batch, n = shared.xs.shape
    state = new_record(WalkState)
    state["cost"] = state["incumbent"] = np.nan
    neighbours = n + int((shared.table[WIDTH] - 2).clip(0) @ shared.table[UNORDERED])
    rows = np.zeros((batch, n))
    return Walk(state, np.zeros(n), np.zeros(n), np.arange(n), rows, np.zeros(batch), neighbours)


def stepped_share(walk: Walk) -> float:
    """Return how stepwise the objective has proved, from 0 to 1."""
    return float(walk.state["steps_felt"] / max(1, walk.state["tries"]))


def is_on_the_move(walk: Walk) -> bool:
    """Return whether the search has lately reached a new point, if only along a plateau."""
    return bool(walk.state["since_move"] < walk.neighbours)


@entry_point
def advance(walk: Walk, shared: SharedState, until: int) -> None:
    while shared.tally.evaluations < until and not shared.tally.stop:
        _stroll(walk, shared)
        count_iteration(shared.tally)


@subroutine
def _stroll(walk: Walk, shared: SharedState) -> None:
    state = walk.state
    batch = len(walk.mutants)
    if state.incumbent != shared.best_cost[0]:
        assign(walk.point, shared.table[INCUMBENT])
        assign(walk.home, shared.table[INCUMBENT])
        state.cost = shared.best_cost[0]
        state.idle = 0
    for _ in range(0, ROUND, batch):
        is_kick = (
            state.idle > STUCK_AFTER * walk.neighbours
            and state.since_kick > KICK_EVERY * walk.neighbours
        )
        is_kick &= len(shared.memory.keys) > 0  # real genes would never come back exactly
        if is_kick:  # mostly it only goes home, since a plateau there may lead on
            assign(walk.point, walk.home)
            state.kicks += 1
            is_kick = state.kicks % HOME_EVERY == 0
            state.cost = math.inf if is_kick else shared.best_cost[0]
            state.since_kick = 0
        for i in range(batch):
            _mutate(walk, shared, walk.mutants[i], 3 if is_kick else 1)
        incumbent = shared.best_cost[0]
        best = 0
        spent = shared.tally.evaluations
        evaluate(shared, walk.mutants, walk.costs)
        for i in range(batch):
            best = i if walk.costs[i] < walk.costs[best] else best
        state.idle = 0 if walk.costs[best] < incumbent else state.idle + batch
        state.since_kick = 0 if walk.costs[best] < state.cost else state.since_kick + batch
        is_whole = True
        for k in range(len(walk.point)):
            is_whole &= shared.table[WHOLE, k] > 0 or walk.mutants[best, k] == walk.point[k]
        state.leads |= is_whole and walk.costs[best] < incumbent
        state.tries += 1
        state.steps_felt += is_whole and walk.costs[best] != state.cost
        state.since_move += batch
        if walk.costs[best] <= state.cost:
            if shared.tally.evaluations > spent:
                state.since_move = 0
            assign(walk.point, walk.mutants[best])
            state.cost = walk.costs[best]
            if state.cost <= incumbent:
                assign(walk.home, walk.point)
    state.incumbent = shared.best_cost[0]


@kernel
def _mutate(walk: Walk, shared: SharedState, mutant: Floats, fewest: int) -> None:
    stream = shared.stream
    order = walk.order
    n = len(mutant)
    assign(mutant, walk.point)
    place = walk.state.turn = (walk.state.turn + 1) % n
    other = place + below(stream, n - place)
    order[place], order[other] = order[other], order[place]
    k = order[place]
    # Single changes are tried first. Once all have failed at one point, half are of several genes.
    is_at_home = walk.state.cost <= shared.best_cost[0]
    failures = walk.state.idle if is_at_home else walk.state.since_kick
    alone = 0.5 if min(failures, walk.state.since_move) > walk.neighbours else 0.9
    count = (
        1
        if uniform(stream) < alone or not shared.table[WHOLE, k]
        else int(2 * (1 - uniform(stream)) ** -0.6)
    )
    for _ in range(min(max(count, fewest), n)):
        before = mutant[k]
        change(shared, mutant, k)
        rise = mutant[k] - before
        k = below(stream, n)
        for _ in range(4 * below(stream, 2)):  # a bit that is set often needs another to be cleared
            if (mutant[k] - shared.table[LOWER, k] - 0.5) * rise < 0 or mutant[k] != walk.point[k]:
                k = below(stream, n)


@kernel
def change(shared: SharedState, point: Floats, k: int) -> None:
    """Move one gene by a step of any length."""
    stream = shared.stream
    values = shared.table[WIDTH, k]
    share = point[k] - shared.table[LOWER, k]
    step = LONGEST_LEAP * 10 ** -uniform(stream) * normal(stream)
    if not shared.table[WHOLE, k]:
        point[k] = (
            shared.table[LOWER, k] + 1 - abs(1 - (share + step) % 2)
        )  # reflected at the walls
        return
    index = min(np.floor(share * values), values - 1)
    if shared.table[UNORDERED, k] or values <= 2:
        index = (index + 1 + np.floor(uniform(stream) * (values - 1))) % values
    else:  # as far as any length of the range, on a log scale
        step = math.copysign(np.floor((values / 2) ** (uniform(stream) ** 2)), step)
        index += step if 0 <= index + step < values else -step
    point[k] = shared.table[LOWER, k] + (index + 0.5) / values
