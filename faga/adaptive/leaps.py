"""Mutations of the best point, one gene at a time, once the swarm has settled on it.

The point is exact in all its other genes, so a leap into a better basin shows at once.
"""

from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.shared import SharedState, assign, cost_of
from faga.compiled.jit import kernel, subroutine
from faga.compiled.records import new_record
from faga.compiled.rng import normal, uniform
from problems.base import Floats

# Rounds of all the genes that may gain nothing: at first, and after a gain.
FIRST_ROUNDS, LATER_ROUNDS = 30, 75
LONGEST_STEP = 0.4


class State(Protocol):
    rounds_left: int
    tried_from: float
    """The cost of the last point that had its rounds."""


class Leaps(NamedTuple):
    state: State
    mutant: Floats


def new_leaps(n: int) -> Leaps:
    state = new_record(State)
    state["tried_from"] = np.inf
    return Leaps(state, np.zeros(n))


@kernel
def begin(leaps: Leaps, shared: SharedState) -> None:
    if shared.best_cost[0] < leaps.state.tried_from:
        leaps.state.rounds_left, leaps.state.tried_from = FIRST_ROUNDS, shared.best_cost[0]


@subroutine
def leap(leaps: Leaps, shared: SharedState) -> bool:
    """Try one round of leaps, and return whether it gained."""
    mutant, before = leaps.mutant, shared.best_cost[0]
    assign(mutant, shared.best_point)
    for k in range(len(mutant)):
        step = LONGEST_STEP * 10 ** -uniform(shared.stream) * normal(shared.stream)
        mutant[k] = 1 - abs(1 - (mutant[k] + step) % 2)  # reflected at the walls
        cost_of(shared, mutant)
        mutant[k] = shared.best_point[k]
    has_gained = bool(shared.best_cost[0] < before)
    leaps.state.rounds_left = LATER_ROUNDS if has_gained else leaps.state.rounds_left - 1
    return has_gained
