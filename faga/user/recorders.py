"""What a run of a user's algorithm keeps of its evaluations: the best point, or the front."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from faga.common.archive import FrontKeeper
from faga.common.tally import Outcome, Tally, count_from_python
from problems.base import BaseProblem, ObjectiveValue


class Recorder(Protocol):
    def is_news(self, value: ObjectiveValue, violation: float) -> bool:
        """Return False if an evaluation surely changes nothing. Most do not, so this is quick."""

    def add(self, x: ArrayLike, value: ObjectiveValue, violation: float) -> None:
        """Count the evaluation that follows those in the tally."""

    def outcome(self) -> Outcome: ...


class Best(Recorder):
    def __init__(self, problem: BaseProblem, tally: Tally) -> None:
        self._nearest = problem.nearest
        self._tally = tally
        self._sign = 1.0 if problem.maximize else -1.0
        self.solution = np.zeros(problem.size)
        self._merit, self._violation = -math.inf, math.inf  # the tally's own are slow to read

    def is_news(self, value: float, violation: float) -> bool:
        if violation:
            return violation < self._violation or violation == math.inf
        return self._sign * value > self._merit or self._violation > 0

    def add(self, x: ArrayLike, value: float, violation: float) -> None:
        tally = self._tally
        merit = self._sign * value
        tally["failures"] += violation == math.inf and merit == -math.inf
        if count_from_python(tally, merit, float(violation)):
            self.solution = self._nearest(x)
        self._merit = float(tally["best"])
        self._violation = float(tally["violation"])

    def outcome(self) -> Outcome:
        return Outcome(self._tally, self._sign, self.solution)


class Front(Recorder):
    def __init__(self, problem: BaseProblem, tally: Tally) -> None:
        self._nearest = problem.nearest
        self._keeper = FrontKeeper(problem, tally)

    def is_news(self, value: ObjectiveValue, violation: float) -> bool:
        return True

    def add(self, x: ArrayLike, value: ObjectiveValue, violation: float) -> None:
        self._keeper.add(self._nearest(x), np.asarray(value), violation)

    def outcome(self) -> Outcome:
        return self._keeper.outcome()
