"""`faga-adaptive` for those who keep their own loop."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faga.result import Result
from faga.solver import solve
from faga.stepping import in_a_thread
from problems.base import Floats
from problems.errors import InputError
from problems.measuring import Measurement, failure
from problems.problem import Choice, Problem, Real

ALGORITHM = "faga-adaptive"


class Optimizer:
    """Proposes points, and is told their values. It gives what `solve` gives.

    It can be pickled between batches. What is kept is the values, from which the run is replayed.

    Args:
        variables: As for `problems.Problem`.
        evaluations: The budget.
        batch: How many points to propose at once.
        seed: The same seed and values give the same points.
        maximize: Whether a higher value is better.
        name: With the seed, it decides the random numbers. To repeat a run of `solve`, give the
            problem's name, or its objective's if it has none.
        on_failure: With `worst`, a NaN is ranked last. With `raise`, `tell` refuses it.
        **parameters: Other parameters of `faga-adaptive`.

    Raises:
        InputError: An argument is unknown or out of range.

    Example:
        >>> optimizer = faga.Optimizer([problems.Real(-5, 5)] * 2, evaluations=160, batch=16)
        >>> while not optimizer.done:
        ...     points = optimizer.ask()
        ...     optimizer.tell(((points - 1) ** 2).sum(axis=1))
        >>> optimizer.result.solution.round(3).tolist()
        [1.0, 1.0]
    """

    def __init__(
        self,
        variables: Sequence[Real | Choice],
        evaluations: int,
        *,
        batch: int = 1,
        seed: int = 0,
        maximize: bool = False,
        name: str | None = None,
        on_failure: str = "raise",
        **parameters: Any,
    ) -> None:
        options = {"maximize": maximize, "name": name or "problem", "on_failure": on_failure}
        self._given: tuple[Any, ...] = (
            tuple(variables),
            options,
            parameters | {"evaluations": evaluations, "batch": batch, "seed": seed},
        )
        self._start([])

    def _start(self, earlier: list[tuple[Floats, Floats]]) -> None:
        variables, options, parameters = self._given
        self._problem = Problem(lambda _: math.nan, variables, **options)
        self._steps = in_a_thread(self._problem, partial(solve, algorithm=ALGORITHM, **parameters))
        self._told: list[tuple[Floats, Floats]] = []
        self._points, self._result = next(self._steps), None
        for points, values in earlier:
            if self.done or not np.array_equal(points, self._points):
                raise InputError(
                    "this Optimizer was pickled by another release, or on another kind of "
                    "processor, and does not propose the same points here"
                )
            self.tell(values)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._given, self._told

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._given = state[0]
        self._start(state[1])

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self._result is not None

    def ask(self) -> Floats:
        """Return the points to evaluate next. Until `tell` is called, they stay the same.

        Returns:
            A matrix with a point in each row. Only the last may have fewer than `batch`.

        Raises:
            InputError: The budget is spent.

        Example:
            >>> faga.Optimizer([problems.Real(0, 1)] * 3, evaluations=100, batch=8).ask().shape
            (8, 3)
        """
        if self.done:
            raise InputError("the budget is spent; the answer is in `result`")
        return self._points.copy()

    def tell(self, values: ArrayLike) -> None:
        """Give the objective's values at the points that `ask` returned.

        Args:
            values: A number for each row.

        Raises:
            InputError: The count is wrong, or a value is NaN. Nothing has then changed.

        Example:
            >>> optimizer = faga.Optimizer([problems.Real(0, 1)], evaluations=2, batch=2)
            >>> optimizer.tell([3.0, 4.0])
            >>> optimizer.done, optimizer.result.best_value
            (True, 3.0)
        """
        count, numbers = len(self.ask()), np.array(values, np.float64).ravel()
        if len(numbers) != count:
            raise InputError(
                f"tell takes a value for each of the {count} points, not {len(numbers)}"
            )
        if np.isnan(numbers).any() and self._problem.on_failure == "raise":
            raise InputError("a value is NaN; with on_failure='worst' it would be ranked last")
        found = [_as_measured(self._problem, value) for value in numbers]
        self._told.append((self._points, numbers))
        try:
            self._points = self._steps.send(found)
        except StopIteration as end:
            self._result = end.value

    @property
    def result(self) -> Result:
        """What `solve` would return. Before the end, it is the best of what has been told."""
        if self._result is not None:
            return self._result
        if not self._told:
            raise InputError("nothing has been told yet")
        points, values = map(np.concatenate, zip(*self._told, strict=True))
        told = copy.copy(self._problem)
        told.measured_by = lambda _: [_as_measured(told, value) for value in values]

        def replay(problem: Any, *_: object) -> None:
            problem.evaluate(points)

        replay.__name__ = ALGORITHM
        return solve(
            told, replay, evaluations=self._given[2]["evaluations"], seed=self._given[2]["seed"]
        )


def _as_measured(problem: Problem, value: float) -> Measurement:
    return failure(problem, "NaN") if math.isnan(value) else Measurement(float(value), 0.0)
