"""Whether a sweep's runs are done in this process or on Ray."""

import os
import sys
from typing import NamedTuple

from sweep.engine.backlog import Batch
from sweep.engine.cores import usable_cores
from sweep.engine.worker import Reply
from sweep.plan.claims import programs_in_turn
from sweep.plan.planning import Plan

RAY_SECONDS = 2.5
"""How long a local Ray and its actors take to start, as measured on an idle machine."""
SAMPLE_SECONDS = 0.5
"""A forecast rests on this much work, since a process's first runs are its slowest."""


class Placement(NamedTuple):
    """What the user asked for. With nothing asked, Ray starts only if it saves time."""

    workers: int | None
    address: str | None
    inline: bool

    @classmethod
    def asked(cls, workers: int | None, address: str | None, inline: bool) -> "Placement":
        return cls(workers, address or os.environ.get("RAY_ADDRESS") or None, inline)

    def stays_here(self, plan: Plan) -> bool:
        """Return whether Ray is never needed. A program's keeper keeps its limits without Ray."""
        is_one_in_turn = len(plan.targets) == len(programs_in_turn(plan)) == 1
        return self.inline or (self._is_open and is_one_in_turn and not plan.own_code)

    def begins_here(self, plan: Plan) -> bool:
        """Return whether the runs are so brief and safe that this process may try the first."""
        if not self._is_open or plan.own_code or plan.config.failures.time_limit:
            return False
        return all(
            target.is_brief(plan.problems[name], budget)
            for target in plan.targets.values()
            for name, budget in plan.budgets.items()
        )

    @property
    def _is_open(self) -> bool:
        ray = sys.modules.get("ray")
        return not (self.workers or self.address or (ray and ray.is_initialized()))


class Forecast:
    """Whether Ray would finish the runs that are left sooner than this process."""

    def __init__(self, runs: int) -> None:
        self._runs = runs
        self._done = 0
        self._seconds = 0.0

    def note(self, batch: Batch, reply: Reply) -> None:
        for cell, seconds in zip(batch.cells, reply.seconds_per_run, strict=False):
            self._done += len(cell.seeds)
            self._seconds += len(cell.seeds) * seconds

    @property
    def favours_ray(self) -> bool:
        if self._seconds < SAMPLE_SECONDS:
            return False
        alone = (self._runs - self._done) * self._seconds / self._done
        return RAY_SECONDS + alone / usable_cores() < alone
