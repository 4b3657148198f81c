"""Mutations of the best point, one gene at a time, once the swarm has settled on it.

The point is exact in all its other genes, so a leap into a better basin shows at once.
"""

from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.arena import Arena, assign, cost_of
from faga.compiled.chance import normal, uniform
from faga.compiled.jit import kernel, subroutine
from faga.compiled.records import new_record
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
def begin(leaps: Leaps, arena: Arena) -> None:
    if arena.best_cost[0] < leaps.state.tried_from:
        leaps.state.rounds_left, leaps.state.tried_from = FIRST_ROUNDS, arena.best_cost[0]


@subroutine
def leap(leaps: Leaps, arena: Arena) -> bool:
    """One round. True if it gained."""
    mutant, before = leaps.mutant, arena.best_cost[0]
    assign(mutant, arena.best_point)
    for k in range(len(mutant)):
        step = LONGEST_STEP * 10 ** -uniform(arena.stream) * normal(arena.stream)
        mutant[k] = 1 - abs(1 - (mutant[k] + step) % 2)  # reflected at the walls
        cost_of(arena, mutant)
        mutant[k] = arena.best_point[k]
    has_gained = bool(arena.best_cost[0] < before)
    leaps.state.rounds_left = LATER_ROUNDS if has_gained else leaps.state.rounds_left - 1
    return has_gained
