"""A problem given by functions of real, integer, listed or binary variables (Eq. 5.1 to 5.3)."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from problems.base import BaseProblem, Floats, digest_of
from problems.errors import InputError

MAX_VARIABLES = 100_000

Function = Callable[[Floats], Any]


@dataclass(frozen=True)
class Real:
    """Any number from low to high."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.high - self.low) and self.low <= self.high):
            raise InputError(f"{self}: the bounds must be finite, and low not above high")


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from low to high, both included."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low % 1 or self.high % 1:
            raise InputError(f"{self}: the bounds must be whole numbers")


class Binary(Integer):
    """0 or 1."""

    def __init__(self) -> None:
        super().__init__(0, 1)


class Choice:
    """One of a list of numbers."""

    def __init__(self, values: Iterable[float]) -> None:
        try:
            self.values = tuple(sorted({float(value) for value in values}))
        except (TypeError, ValueError):
            self.values = ()
        if not self.values or not all(map(math.isfinite, self.values)):
            raise InputError("Choice needs a list of one or more finite numbers")
        self.low, self.high = self.values[0], self.values[-1]

    def __repr__(self) -> str:
        return f"Choice({list(self.values)})"


class Problem(BaseProblem):
    """Minimise or maximise `objective(x)`, where x is a float array with one entry per variable.

    Each inequality means `g(x) <= 0` and each equality `abs(h(x)) <= equality_tolerance`; a
    constraint may return one number or several. If all the functions are compiled with Numba,
    a run never enters Python.
    """

    def __init__(
        self,
        objective: Function,
        variables: Sequence[Real | Choice],
        *,
        inequalities: Sequence[Function] = (),
        equalities: Sequence[Function] = (),
        maximize: bool = False,
        name: str | None = None,
        suite: str | None = None,
        optimum: float | None = None,
        best_known: float | None = None,
        tolerance: float = 1e-8,
        equality_tolerance: float = 1e-4,
    ) -> None:
        if callable(inequalities) or callable(equalities):
            raise InputError("inequalities and equalities are lists of functions")
        self.objective, self.variables = objective, tuple(variables)
        self.inequalities, self.equalities = tuple(inequalities), tuple(equalities)
        if not all(map(callable, (objective, *inequalities, *equalities))):
            raise InputError("the objective and each constraint must be a function of x")
        if not all(isinstance(variable, Real | Choice) for variable in self.variables):
            raise InputError("each variable must be a Real, an Integer, a Choice or a Binary")
        check_variables(len(self.variables))
        self.name, self.suite, self.maximize = name or "problem", suite, bool(maximize)
        self.optimum = _finite(optimum, "optimum")
        self.best_known = _finite(best_known, "best_known")
        self.tolerance, self.equality_tolerance = tolerance, equality_tolerance
        # Functions cannot be hashed; whoever loads the problem says where they came from.
        self.code_digest = ""

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.size} variables>"

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.array([(v.low, v.high) for v in self.variables], np.float64).T
        return low.copy(), high.copy()

    @property
    def digest(self) -> str:
        return digest_of(self.code_digest, self._shape_digest)

    @cached_property
    def _shape_digest(self) -> str:
        return digest_of(repr((self.variables, self.maximize, self.equality_tolerance)))

    @cached_property
    def kind(self) -> str:
        is_bit = (isinstance(v, Integer) and (v.low, v.high) == (0, 1) for v in self.variables)
        return "binary" if all(is_bit) else "continuous"

    @cached_property
    def _discrete(self) -> list[tuple[int, Integer | Choice]]:
        return [(k, v) for k, v in enumerate(self.variables) if isinstance(v, Integer | Choice)]

    def nearest(self, x: ArrayLike) -> Floats:
        point = np.clip(np.asarray(x, np.float64), *self.bounds)
        for k, variable in self._discrete:
            if isinstance(variable, Choice):
                point[k] = variable.values[np.abs(np.subtract(variable.values, point[k])).argmin()]
            else:
                point[k] = math.floor(point[k] + 0.5)
        return point

    def evaluate(self, x: ArrayLike) -> tuple[float, float]:
        # Each function gets its own copy, so one that writes to x disturbs nothing.
        value = float(self.objective(np.array(x, np.float64)))
        if math.isnan(value):
            raise _not_a_number(self.objective, x)
        violation = 0.0  # Eq. 5.4, counting only what is violated
        for g in self.inequalities:
            violation += sum(term for term in _terms(g, x) if term > 0)
        for h in self.equalities:
            violation += sum(abs(t) for t in _terms(h, x) if abs(t) > self.equality_tolerance)
        return value, violation


def check_variables(count: int) -> None:
    if not 1 <= count <= MAX_VARIABLES:
        raise InputError(f"{count:,} variables; a problem has 1 to {MAX_VARIABLES:,}")


def _finite(value: float | None, what: str) -> float | None:
    if value is not None and not math.isfinite(value):
        raise InputError(f"{what} must be finite, not {value}")
    return None if value is None else float(value)


def _terms(constraint: Function, x: ArrayLike) -> list[float]:
    terms = np.asarray(constraint(np.array(x, np.float64)), np.float64).ravel().tolist()
    if any(map(math.isnan, terms)):
        raise _not_a_number(constraint, x)
    return terms


def _not_a_number(function: Function, x: ArrayLike) -> FloatingPointError:
    culprit = getattr(function, "__name__", repr(function))
    if code := getattr(function, "__code__", None):
        culprit += f' (File "{code.co_filename}", line {code.co_firstlineno})'
    return FloatingPointError(f"{culprit} returned NaN at x = {np.asarray(x).tolist()}")
