"""Runs a user's function `algorithm(problem, budget, rng, **parameters)` under our accounting."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faga.budget import Budget
from faga.compiled.chance import stream_for
from faga.interface import Algorithm, Parameters
from faga.tally import (
    FINISHED,
    SECONDS,
    Outcome,
    count_from_python,
    iterate_from_python,
    open_tally,
)
from problems.base import BaseProblem, Floats
from problems.errors import InputError, unknown

_STORABLE = bool | int | float | str


class BudgetSpent(BaseException):
    """Ends the user's function. Not an Exception, so that an `except Exception` lets it pass."""


class MeteredProblem:
    """The problem as a user's algorithm sees it: every evaluation counts, and no optimum shows."""

    def __init__(self, problem: BaseProblem, budget: Budget) -> None:
        self.name, self.size, self.maximize = problem.name, problem.size, problem.maximize
        self.bounds = tuple(bound.copy() for bound in problem.bounds)
        self.nearest = problem.nearest
        self._problem, self._sign = problem, 1.0 if problem.maximize else -1.0
        self._tally = open_tally(budget, problem, self._sign)
        self._deadline = time.perf_counter() + (budget.seconds or math.inf)
        self._best = np.zeros(problem.size)
        self._error: Exception | None = None
        for key in ("profits", "weights", "capacities"):
            if hasattr(problem, key):
                setattr(self, key, getattr(problem, key))

    def evaluate(self, x: ArrayLike) -> tuple[float, float]:
        """The value and the violation at the allowed point nearest to x."""
        if (
            not self._tally["stop"]
            and self._tally["evaluations"]
            and time.perf_counter() > self._deadline
        ):
            self._tally["stop"] = SECONDS
        if self._tally["stop"]:
            raise BudgetSpent
        point = self.nearest(self._checked(x, "evaluate was given"))
        try:
            value, violation = self._problem.evaluate(point)
        except Exception as error:
            self._error = error  # the run fails even if the algorithm swallows this
            raise
        if count_from_python(self._tally, self._sign * value, float(violation)):
            self._best = point
        return value, violation

    def cost(self, x: ArrayLike, penalty: float = 1e6) -> float:
        """One number to minimise, whichever way the problem runs, with the static penalty."""
        value, violation = self.evaluate(x)
        return -self._sign * value + penalty * violation

    def end_iteration(self) -> None:
        """Call this after each iteration, for budgets in iterations or stagnation."""
        iterate_from_python(self._tally)
        if self._tally["stop"]:
            raise BudgetSpent

    def _checked(self, x: ArrayLike, source: str) -> Floats:
        point = np.asarray(x, np.float64)
        if point.shape != (self.size,) or np.isnan(point).any():
            raise ValueError(f"{source} {x!r}, which is not a list of {self.size} numbers")
        return point

    def close(self, returned: ArrayLike | None) -> Outcome:
        """A returned solution counts like any other: by being evaluated, within the budget."""
        if self._error:
            raise self._error
        if returned is not None:
            point = self._checked(returned, "the algorithm returned")
            low, high = self._problem.bounds
            if ((point < low) | (point > high)).any():
                raise ValueError(f"the algorithm returned {point.tolist()}, which is out of bounds")
            known = self._tally["trace_length"] and np.array_equal(self.nearest(point), self._best)
            if not known and not self._tally["stop"]:
                self._deadline = math.inf
                self.evaluate(point)
        if not self._tally["evaluations"]:
            raise ValueError("the algorithm neither evaluated nor returned a solution")
        self._tally["stop"] = self._tally["stop"] or FINISHED
        return Outcome(self._tally, self._sign, self._best)


class UserAlgorithm(Algorithm):
    def __init__(self, function: Callable[..., Any], name: str, code_digest: str = "") -> None:
        self.name, self._function, self.code_digest = name, function, code_digest
        try:
            signature = inspect.signature(function)
            taken = signature.bind_partial(None, None, None).arguments
        except (TypeError, ValueError):
            raise InputError("expected a function of (problem, budget, rng, ...)") from None
        rest = [p for p in signature.parameters.values() if p.name not in taken]
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
        self.declared = {
            p.name: p.default for p in rest if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }

    @property
    def revision(self) -> str:
        return self.code_digest

    def defaults(self, problem: BaseProblem) -> Parameters:
        return {key: value for key, value in self.declared.items() if isinstance(value, _STORABLE)}

    def check(self, parameter: str, value: Any) -> Any:
        if parameter not in self.declared and not self._takes_any:
            raise unknown("parameter", parameter, self.declared)
        if not isinstance(value, _STORABLE):
            raise InputError(f"must be a number, a string, true or false, not {value!r}")
        return value

    def resolve(self, problem: BaseProblem, given: Parameters) -> dict[str, Any]:
        for key, default in self.declared.items():
            if default is inspect.Parameter.empty and key not in given:
                raise InputError(f"{self.name} needs a value for {key!r}")
        return {**self.defaults(problem), **given}

    def run(self, problem: Any, budget: Budget, seed: int, parameters: Parameters) -> Outcome:
        metered = MeteredProblem(problem, budget)
        rng = np.random.default_rng(int(stream_for(problem, seed)[0]))
        try:
            returned = self._function(metered, budget, rng, **parameters)
        except BudgetSpent:
            returned = None
        return metered.close(returned)

    def warm_up(self, problem: BaseProblem) -> None:
        count_from_python(tally := open_tally(Budget(evaluations=1), problem, 1.0), 0.0, 0.0)
        iterate_from_python(tally)
