"""The suites of competitions: BBOB and PBO through `ioh`, and CEC through `minionpy`."""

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
MISCODED = re.compile(r"cec2022\(dimensions=\d+,functions=[359]\)")
"""The problems on which ioh differs from the organisers' code. Up to 1.2 they came from ioh too."""
_FIRST_OF_CEC = 1000
_ON_A_SQUARE = {20, 21, 23}
_INDEPENDENT_SET, _QUEENS, _TRAP = 22, 23, 24


class _IohFunction:
    """A function of `ioh`. Those cannot be pickled, so each process makes its own."""

    def __init__(self, suite: str, function: int, instance: int, dimensions: int) -> None:
        self._key = suite, function, instance, dimensions
        self._type = int if suite == "pbo" else float

    def __reduce__(self) -> tuple[object, ...]:
        return _IohFunction, self._key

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


class _CecFunction:
    """A function of `minionpy`, which holds the organisers' code. Each process makes its own."""

    def __init__(self, year: int, function: int, dimensions: int) -> None:
        self._key = year, function, dimensions

    def __reduce__(self) -> tuple[object, ...]:
        return _CecFunction, self._key

    @cached_property
    def problem(self) -> Any:
        year, *numbers = self._key
        try:
            import minionpy
        except ImportError:
            raise InputError(
                "this needs the minionpy package: pip install 'minionpy>=1.9.1'"
            ) from None
        return getattr(minionpy, f"CEC{year}Functions")(*numbers)

    def __call__(self, x: Floats) -> float:
        return self.problem([x.tolist()])[0]


def bbob(dimensions: int = 10, functions: str = "1-24", instances: str = "1") -> list[Problem]:
    """Return COCO's noiseless functions."""
    return [
        Problem(
            objective := _IohFunction("bbob", function, instance, dimensions),
            [Real(-5, 5)] * dimensions,
            name=f"bbob(dimensions={dimensions},functions={function},instances={instance})",
            suite="bbob",
            optimum=objective.problem.optimum.y,
            absolute_tolerance=1e-8,
        )
        for function, instance in _chosen(dimensions, functions, 24, instances)
    ]


def cec2014(dimensions: int = 10, functions: str = "1-30") -> list[Problem]:
    """Return the bound-constrained functions of the CEC 2014 competition."""
    return _cec(2014, dimensions, (10, 20, 30, 50, 100), _numbers("functions", functions, 30))


def cec2017(dimensions: int = 10, functions: str = "1-30") -> list[Problem]:
    """Return the CEC 2017 functions.

    The organisers withdrew F2, and the rest keep their numbers.
    """
    if not (numbers := [k for k in _numbers("functions", functions, 30) if k != 2]):
        raise InputError("the organisers withdrew function 2")
    return _cec(2017, dimensions, (10, 30, 50, 100), numbers)


def cec2022(dimensions: int = 10, functions: str = "1-12") -> list[Problem]:
    """Return the CEC 2022 functions."""
    return _cec(2022, dimensions, (10, 20), _numbers("functions", functions, 12))


def _cec(year: int, dimensions: int, sizes: tuple[int, ...], functions: list[int]) -> list[Problem]:
    if dimensions not in sizes:
        allowed = f"{', '.join(map(str, sizes[:-1]))} or {sizes[-1]}"
        raise InputError(f"dimensions must be {allowed}, not {dimensions}")
    found = []
    for function in functions:
        name = f"cec{year}(dimensions={dimensions},functions={function})"
        objective: _IohFunction | _CecFunction
        if year == 2022 and not MISCODED.fullmatch(name):  # so that stored runs repeat to the bit
            objective = _IohFunction("cec2022", _FIRST_OF_CEC + function, 1, dimensions)
            optimum = objective.problem.optimum.y
        else:
            objective = _CecFunction(year, function, dimensions)
            optimum = objective.problem.f_opt
        box = [Real(-100, 100)] * dimensions
        terms: dict[str, Any] = {"optimum": optimum, "absolute_tolerance": 1e-8}
        found.append(Problem(objective, box, name=name, suite=f"cec{year}", **terms))
        found[-1].corrections = 1 if MISCODED.fullmatch(name) else 0
    return found


def pbo(dimensions: int = 100, functions: str = "1-25", instances: str = "1") -> list[Problem]:
    """Return IOHprofiler's pseudo-Boolean functions, which are maximised."""
    found = []
    for function, instance in _chosen(dimensions, functions, 25, instances):
        if function in _ON_A_SQUARE and math.isqrt(dimensions) ** 2 != dimensions:
            raise InputError(f"function {function} needs dimensions that are a square, such as 100")
        objective = _IohFunction("pbo", function, instance, dimensions)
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


SUITES: dict[str, Callable[..., list[Problem]]] = {
    suite.__name__: suite for suite in (bbob, cec2014, cec2017, cec2022, pbo)
}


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
