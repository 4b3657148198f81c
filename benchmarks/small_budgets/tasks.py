"""Problems of 5 to 10 variables, for budgets of a few hundred evaluations.

Choices were made on `TUNING` alone, and figures are reported on `REPORTED`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from problems.base import Floats

Response = tuple[float, Sequence[float]]
"""A value to minimise, and constraints that must be 0 or less."""


class Task(NamedTuple):
    function: Callable[[Floats], Response]
    low: Floats
    high: Floats
    optimum: float

    def printed(self, digits: int) -> "Task":
        """Return it as read from a simulator's text. A constraint is a printed figure less 1."""

        def rounded(x: Floats) -> Response:
            value, terms = self.function(x)
            return float(f"{value:.{digits}g}"), [float(f"{t + 1:.{digits}g}") - 1 for t in terms]

        return self._replace(function=rounded)


def bbob(function: int, size: int, instance: int) -> Task:
    import ioh

    problem = ioh.get_problem(function, instance, size)
    return Task(
        lambda x: (problem(x), []), np.full(size, -5.0), np.full(size, 5.0), problem.optimum.y
    )


def cec2006(number: int) -> Task:
    from pymoo.problems import get_problem

    problem = get_problem(f"g{number}")

    def function(x: Floats) -> Response:
        problem._evaluate(x[None], found := dict[str, Floats]())
        return float(np.ravel(found["F"])[0]), np.ravel(found["G"]).tolist()

    return Task(function, problem.xl, problem.xu, float(np.ravel(problem.pareto_front())[0]))


def bbob_constrained(function: int, size: int, instance: int) -> Task:
    """COCO keeps its optima secret, so errors are plain values here. Ranks are the same."""
    import cocoex

    options = f"dimensions:{size} function_indices:{function} instance_indices:{instance}"
    suite = cocoex.Suite("bbob-constrained", "", options)
    problem = suite[0]

    def both(x: Floats, _suite: object = suite) -> Response:
        return float(problem(x)), problem.constraint(x).tolist()

    return Task(both, problem.lower_bounds, problem.upper_bounds, 0.0)


def cantilever() -> Task:
    def function(x: Floats) -> Response:
        return 0.0624 * x.sum(), [(np.array([61, 37, 19, 7, 1]) / x**3).sum() - 1]

    return Task(function, np.full(5, 0.01), np.full(5, 100.0), 1.33995636)


def _named(
    make: Callable[..., Task], cases: Sequence[tuple[int, ...]]
) -> dict[str, Callable[[], Task]]:
    return {f"{make.__name__}{list(case)}": partial(make, *case) for case in cases}


TUNING = (
    _named(bbob, [(6, 10, 11), (8, 5, 11), (10, 5, 11), (15, 5, 11), (17, 10, 11), (21, 5, 11)])
    | _named(cec2006, [(4,), (9,), (7,)])
    | {"cantilever": cantilever}
)
REPORTED = (
    _named(
        bbob, [(f, 5 + 5 * (k % 2), 2) for k, f in enumerate((2, 3, 7, 9, 12, 13, 14, 16, 20, 22))]
    )
    | _named(cec2006, [(10,), (16,), (18,)])
    | _named(
        bbob_constrained,
        [(f, 5 + 5 * (k % 2), 2) for k, f in enumerate((2, 9, 16, 21, 28, 39, 45))],
    )
)
