"""Whose turn it is: the step that has spent least, for its weight, since it last set the record.

So a step that makes progress keeps the turn. When none does, they share the budget by their
weights, and the one whose basin holds the record weighs more.
"""

import math
from collections.abc import Mapping, Sequence

DESCENT, SWARM, WALK, POOL, POLISH = "descent", "firefly", "walk", "genetic", "polish"
"""A polish is a descent from the record."""
NEGLIGIBLE = 1e-11
"""A gain in the last digits is none."""


class Turns:
    def __init__(
        self,
        weights: Mapping[str, float],
        boosts: Mapping[str, float],
        credits: Mapping[str, float],
    ) -> None:
        """`credits` are the evaluations that steps get to try the neighbours of a new basin."""
        self._weights, self._boosts, self._credits = weights, boosts, credits
        self._idle = dict.fromkeys(weights, 0.0)
        self._polished = math.inf
        self.holder = self.gainer = DESCENT
        """The `gainer` set the record last, though it may only have refined the holder's point."""

    def next_step(self, record: float, pool_waits: bool) -> str:
        def claim(step: str) -> float:
            waits = pool_waits if step == POOL else step == POLISH and record >= self._polished
            weight = self._weights[step] * (self._boosts[step] if step == self.holder else 1)
            return self._idle[step] / weight if weight and not waits else math.inf

        return min(self._idle, key=claim)

    def charge(self, step: str, spent: float, before: float, record: float, leads: bool) -> None:
        """Note what a turn spent, and what it did to the record."""
        has_gained = record < before - NEGLIGIBLE * abs(record)
        if step == POLISH:
            self._polished = record
            if has_gained and self.gainer == WALK:  # from an exact point, more leaps show
                self._idle[WALK] = -self._credits[WALK]
        if step == POLISH or not has_gained:
            self._idle[step] += spent
            return
        self._idle[step], self.gainer = -self._credits.get(step, 0.0), step
        if step == WALK:
            self.note_new_basin([WALK, POLISH])
        if leads or self.holder == DESCENT:  # a leap has shown that its basin is not the best
            self.holder = step if leads else SWARM

    def note_new_basin(self, steps: Sequence[str] = (WALK, POLISH, DESCENT)) -> None:
        for step in steps:
            if self._credits[step] or step == POLISH:
                self._idle[step] = -self._credits[step]
