"""BBOB, CEC 2022 and PBO, through the `ioh` package."""

import math
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

from problems.base import Floats
from problems.errors import InputError
from problems.problem import Problem
from problems.variables import Binary, Real

MAX_DIMENSIONS, MAX_INSTANCE, MAX_PROBLEMS = 1000, 10**6, 10_000
_FIRST_OF_CEC = 1000
_ON_A_SQUARE = {20, 21, 23}
_INDEPENDENT_SET, _QUEENS, _TRAP = 22, 23, 24


class _Function:
    """An `ioh` problem cannot be pickled, so each process makes its own."""

    def __init__(self, suite: str, function: int, instance: int, dimensions: int) -> None:
        self._key = suite, function, instance, dimensions
        self._type = int if suite == "pbo" else float

    def __reduce__(self) -> tuple[object, ...]:
        return _Function, self._key

    @cached_property
    def problem(self) -> Any:
        suite, *numbers = self._key
        try:
            import ioh
        except ImportError:
            raise InputError(f"{suite} needs the ioh package: pip install 'ioh>=0.3.18'") from None
        return ioh.get_problem(*numbers, getattr(ioh.ProblemClass, suite.upper()))

    def __call__(self, x: Floats) -> float:
        return self.problem(x.astype(self._type, copy=False).tolist())


def bbob(dimensions: int = 10, functions: str = "1-24", instances: str = "1") -> list[Problem]:
    """Return COCO's noiseless functions."""
    return [
        Problem(
            objective := _Function("bbob", function, instance, dimensions),
            [Real(-5, 5)] * dimensions,
            name=f"bbob(dimensions={dimensions},functions={function},instances={instance})",
            suite="bbob",
            optimum=objective.problem.optimum.y,
            absolute_tolerance=1e-8,
        )
        for function, instance in _chosen(dimensions, functions, 24, instances)
    ]


def cec2022(dimensions: int = 10, functions: str = "1-12") -> list[Problem]:
    """Return the bound-constrained functions of the CEC 2022 competition."""
    if dimensions not in (10, 20):
        raise InputError(f"dimensions must be 10 or 20, not {dimensions}")
    return [
        Problem(
            objective := _Function("cec2022", _FIRST_OF_CEC + function, 1, dimensions),
            [Real(-100, 100)] * dimensions,
            name=f"cec2022(dimensions={dimensions},functions={function})",
            suite="cec2022",
            optimum=objective.problem.optimum.y,
            absolute_tolerance=1e-8,
        )
        for function in _numbers("functions", functions, 12)
    ]


def pbo(dimensions: int = 100, functions: str = "1-25", instances: str = "1") -> list[Problem]:
    """Return IOHprofiler's pseudo-Boolean functions, which are maximised."""
    found = []
    for function, instance in _chosen(dimensions, functions, 25, instances):
        if function in _ON_A_SQUARE and math.isqrt(dimensions) ** 2 != dimensions:
            raise InputError(f"function {function} needs dimensions that are a square, such as 100")
        objective = _Function("pbo", function, instance, dimensions)
        optimum = objective.problem.optimum.y
        # In these cases ioh's optimum is not what trying all points gives.
        is_wrong = {
            _INDEPENDENT_SET: instance > 1,
            _QUEENS: dimensions < 16,
            _TRAP: dimensions % 5 != 0,
        }.get(function)
        found.append(
            Problem(
                objective,
                [Binary()] * dimensions,
                maximize=True,
                name=f"pbo(dimensions={dimensions},functions={function},instances={instance})",
                suite="pbo",
                optimum=optimum if math.isfinite(optimum) and not is_wrong else None,
            )
        )
    return found


SUITES: dict[str, Callable[..., list[Problem]]] = {"bbob": bbob, "cec2022": cec2022, "pbo": pbo}


def _chosen(dimensions: int, functions: str, most: int, instances: str) -> list[tuple[int, int]]:
    if not 2 <= dimensions <= MAX_DIMENSIONS:
        raise InputError(f"dimensions must be from 2 to {MAX_DIMENSIONS:,}, not {dimensions}")
    chosen = _numbers("functions", functions, most), _numbers("instances", instances, MAX_INSTANCE)
    if len(chosen[0]) * len(chosen[1]) > MAX_PROBLEMS:
        raise InputError(f"these are more than {MAX_PROBLEMS:,} problems")
    return [(function, instance) for function in chosen[0] for instance in chosen[1]]


def _numbers(what: str, text: str, most: int) -> list[int]:
    """Read numbers written as `3`, `1-5` or `[1, 2, 8-10]`."""
    numbers: set[int] = set()
    for part in text.strip("[]").split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= most:
            raise InputError(f"{what} takes 3, 1-5 or [1, 2, 8-10], from 1 to {most:,}; not {text}")
        numbers.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return sorted(numbers)
