"""COCO's 24 noiseless functions, through the `ioh` package."""

import re
from functools import cached_property
from typing import Any

from problems.base import Floats
from problems.errors import InputError
from problems.problem import Problem, Real

MAX_DIMENSIONS, MAX_INSTANCE, MAX_PROBLEMS = 1000, 10**6, 10_000


class _Function:
    """An `ioh` problem cannot be pickled, so each process makes its own."""

    def __init__(self, function: int, instance: int, dimensions: int) -> None:
        self._key = function, instance, dimensions

    def __reduce__(self) -> tuple[Any, ...]:
        return _Function, self._key

    @cached_property
    def problem(self) -> Any:
        try:
            import ioh
        except ImportError:
            raise InputError("bbob needs the ioh package: pip install 'ioh>=0.3.18'") from None
        return ioh.get_problem(*self._key, ioh.ProblemClass.BBOB)

    def __call__(self, x: Floats) -> float:
        return self.problem(x.tolist())


def suite(dimensions: int = 10, functions: str = "1-24", instances: str = "1") -> list[Problem]:
    if not 2 <= dimensions <= MAX_DIMENSIONS:
        raise InputError(f"dimensions must be from 2 to {MAX_DIMENSIONS:,}, not {dimensions}")
    chosen = _numbers("functions", functions, 24), _numbers("instances", instances, MAX_INSTANCE)
    if len(chosen[0]) * len(chosen[1]) > MAX_PROBLEMS:
        raise InputError(f"these are more than {MAX_PROBLEMS:,} problems")
    return [
        _build(function, instance, dimensions) for function in chosen[0] for instance in chosen[1]
    ]


def _build(function: int, instance: int, dimensions: int) -> Problem:
    return Problem(
        objective := _Function(function, instance, dimensions),
        [Real(-5, 5)] * dimensions,
        name=f"bbob(dimensions={dimensions},functions={function},instances={instance})",
        suite="bbob",
        optimum=objective.problem.optimum.y,
        absolute_tolerance=1e-8,
    )


def _numbers(what: str, text: str, most: int) -> list[int]:
    """Read numbers written as `3`, `1-5` or `[1, 2, 8-10]`."""
    numbers: set[int] = set()
    for part in text.strip("[]").split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= most:
            raise InputError(f"{what} takes 3, 1-5 or [1, 2, 8-10], from 1 to {most:,}; not {text}")
        numbers.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return sorted(numbers)
