"""A problem with several objectives as a user's algorithm sees it. Its front is kept for it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faga.common.archive import FrontKeeper, offer_from_python
from faga.common.budget import Budget
from faga.common.tally import Outcome
from faga.user.meter import MeteredProblem
from problems.base import BaseProblem


class MeteredFront(MeteredProblem):
    def __init__(self, problem: BaseProblem, budget: Budget) -> None:
        super().__init__(problem, budget)
        assert problem.aims
        self.maximize, self._signs = problem.aims.maximize, problem.aims.signs  # type: ignore[assignment]
        self._keeper = FrontKeeper(problem, self._tally)

    def evaluate(self, x: ArrayLike) -> tuple[Any, Any]:
        points = np.array(x, np.float64)
        if points.ndim == 2:
            found = [self.evaluate(point) for point in points]
            values = np.reshape([each[0] for each in found], (-1, self.objectives))
            return values, np.array([each[1] for each in found])
        if points.shape != (self.size,) or np.isnan(points).any():
            raise self._no_point(x, "evaluate was given")
        with self._lock:
            if self._spent >= self._limit or self._is_late():
                self._refuse()
            try:
                values, violation = self._problem.evaluate(point := self.nearest(points))
            except Exception as error:
                self._error = error
                raise
            self._note(point, np.asarray(values), violation)
        return values, violation

    def _note(self, point: Any, values: Any, violation: float) -> None:
        self._catch_up()
        self._tally["failures"] += violation == math.inf
        violation = float(violation) if np.isfinite(values).all() else math.inf
        archive, self._spent = self._keeper.archive, self._spent + 1
        if (slot := offer_from_python(archive, values * self._signs, violation, self._tally)) >= 0:
            archive.solutions[slot] = point
        self._keeper.tidy()
        self._read_tally()

    def cost(self, x: ArrayLike, penalty: float = 1e6) -> Any:
        values, violation = self.evaluate(x)
        return values * self._signs + (penalty * np.asarray(violation)[..., None] if penalty else 0)

    def _take_returned(self, returned: object) -> None:
        """Take nothing: only what has been evaluated can be on the front."""

    def _close(self, returned: object) -> Outcome:
        super()._close(returned)
        return self._keeper.outcome()._replace(metrics=self._metrics)
