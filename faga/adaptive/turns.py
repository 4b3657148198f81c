"""Chooses the next step: the one that has spent least, for its weight, since it last improved.

A step that improves the incumbent therefore keeps the turn. When none does, the steps share the
budget by their weights, and the step that found the incumbent's basin weighs more.
"""

import math
from collections.abc import Mapping, Sequence

DESCENT, SWARM, WALK, POOL, POLISH = "descent", "firefly", "walk", "genetic", "polish"
"""The steps. A polish is a descent that starts at the incumbent."""
NEGLIGIBLE = 1e-11
"""A relative gain smaller than this does not count."""


class StepSchedule:
    def __init__(
        self,
        weights: Mapping[str, float],
        boosts: Mapping[str, float],
        credits: Mapping[str, float],
    ) -> None:
        """`credits` are the evaluations that steps get to try the neighbours of a new basin."""
        self._weights = weights
        self._boosts = boosts
        self._credits = credits
        self._idle = dict.fromkeys(weights, 0.0)
        self._polished = math.inf
        self.holder = self.gainer = DESCENT
        """The `holder` found the incumbent's basin. The `gainer` improved the incumbent last."""

    def next_step(self, incumbent: float, pool_waits: bool) -> str:
        def claim(step: str) -> float:
            waits = pool_waits if step == POOL else step == POLISH and incumbent >= self._polished
            weight = self._weights[step] * (self._boosts[step] if step == self.holder else 1)
            return self._idle[step] / weight if weight and not waits else math.inf

        return min(self._idle, key=claim)

    def charge(self, step: str, spent: float, before: float, incumbent: float, leads: bool) -> None:
        """Note what a turn spent, and whether it improved the incumbent."""
        has_gained = incumbent < before - NEGLIGIBLE * abs(incumbent)
        if step == POLISH:
            self._polished = incumbent
            if has_gained and self.gainer == WALK:  # from an exact point, more leaps show
                self._idle[WALK] = -self._credits[WALK]
        if step == POLISH or not has_gained:
            self._idle[step] += spent
            return
        self._idle[step] = -self._credits.get(step, 0.0)
        self.gainer = step
        if step == WALK:
            self.note_new_basin([WALK, POLISH])
        if leads or self.holder == DESCENT:  # a leap has shown that its basin is not the best
            self.holder = step if leads else SWARM

    def note_new_basin(self, steps: Sequence[str] = (WALK, POLISH, DESCENT)) -> None:
        for step in steps:
            if self._credits[step] or step == POLISH:
                self._idle[step] = -self._credits[step]
