"""Works out a problem's functions at points: one at a time, or as a matrix."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from problems.answers import ShapeError, as_reals, read_answer
from problems.base import Floats, ObjectiveValue
from problems.fronts import Objectives
from problems.space import Space

Function = Callable[[Any], Any]
log = logging.getLogger(__name__)


class Measurement(NamedTuple):
    """All that one evaluation found."""

    value: ObjectiveValue
    """A number, or an array of several objectives."""
    violation: float
    inequalities: Sequence[float] = ()
    """Each constraint's own value."""
    equalities: Sequence[float] = ()
    error: str | None = None
    """Why it failed, under `on_failure="worst"`."""
    metrics: Mapping[str, float] = {}
    """A simulation's other numbers."""
    constraints: Mapping[str, float] = {}
    """The values of the constraints that have names."""


class Functions(Protocol):
    name: str
    space: Space
    objective: Function
    inequalities: tuple[Function, ...]
    equalities: tuple[Function, ...]
    maximize: bool
    equality_tolerance: float
    on_failure: str
    vectorized: bool
    warned: set[str]
    aims: Objectives | None


class _Constraint(NamedTuple):
    name: str | int
    is_equality: bool
    function: Function
    terms: Floats
    """A row for each point."""


def measure_rows(problem: Functions, xs: Floats) -> list[Measurement]:
    if problem.vectorized and len(xs) > 1:
        try:
            return measured(problem, xs, problem.objective(problem.space.present(xs)), (len(xs),))
        except Exception as error:
            if problem.on_failure == "raise" or isinstance(error, ShapeError):
                raise
    return [_measure(problem, x) for x in xs]  # so that only those which fail are ranked last


def _measure(problem: Functions, x: Floats) -> Measurement:
    given, rows = (x[None], (1,)) if problem.vectorized else (x, ())
    try:
        return measured(problem, given, problem.objective(problem.space.present(given)), rows)[0]
    except Exception as error:
        if problem.on_failure == "raise" or isinstance(error, ShapeError):
            raise
        return failure(problem, f"{type(error).__name__}: {error}")


def measured(
    problem: Functions, x: Floats, returned: object, rows: tuple[int, ...] = ()
) -> list[Measurement]:
    """Judge what the objective returned at x, with the constraints that are functions of their own.

    `rows` holds the count of points, if x is a matrix of them.
    """
    answer = read_answer(returned, problem.aims.names if problem.aims else (), rows)
    constraints = []
    count = rows[0] if rows else 1
    for is_equality, functions, given in (
        (False, problem.inequalities, answer.inequalities),
        (True, problem.equalities, answer.equalities),
    ):
        found = [(name, problem.objective, terms) for name, terms in given.items()]
        found += [(0, each, np.asarray(each(problem.space.present(x)))) for each in functions]
        for name, function, terms in found:
            if terms.shape[: len(rows)] != rows:
                raise ShapeError(
                    "the constraints are vectorized, so each must return a row for each point"
                )
            table = checked_terms(problem, function, terms).reshape(count, -1)
            constraints.append(_Constraint(name, is_equality, function, table))
    values = answer.value.reshape(count, -1)
    metrics = {name: numbers.reshape(count).tolist() for name, numbers in answer.metrics.items()}
    return [
        _judged(problem, point, row, values[row], constraints, metrics)
        for row, point in enumerate(x.reshape(count, -1))
    ]


def _judged(
    problem: Functions,
    x: Floats,
    row: int,
    values: Floats,
    constraints: list[_Constraint],
    metrics: Mapping[str, list[float]],
) -> Measurement:
    """Add up a point's violation (Eq. 5.4). At an infeasible point, a NaN is no error."""
    value = values if problem.aims else float(values[0])
    is_nan = any(map(math.isnan, values.tolist()))
    undefined = problem.objective if is_nan else None
    violation = 0.0
    named = {}
    inequalities = list[float]()
    equalities = list[float]()
    for name, is_equality, function, table in constraints:
        terms = table[row].tolist()
        if is_equality:
            violation += sum(abs(t) for t in terms if abs(t) > problem.equality_tolerance)
        else:
            violation += sum(term for term in terms if term > 0)
        (equalities if is_equality else inequalities).extend(terms)
        if any(map(math.isnan, terms)):
            undefined = undefined or function
        if isinstance(name, str) and terms:
            named[name] = max(terms, key=abs if is_equality else float)
    if undefined and not violation:
        if problem.on_failure == "raise":
            raise not_a_number(undefined, x)
        return failure(problem, str(not_a_number(undefined, x)))
    own = {name: numbers[row] for name, numbers in metrics.items()}
    value = _worst(problem) if is_nan else value
    return Measurement(value, violation, inequalities, equalities, None, own, named)


def failure(problem: Functions, error: str) -> Measurement:
    """Return what ranks behind every other point."""
    _warn_once(problem, "%s: an evaluation failed, and is ranked last: %s", error[:300])
    return Measurement(_worst(problem), math.inf, error=error)


def _worst(problem: Functions) -> ObjectiveValue:
    return math.inf * (problem.aims.signs if problem.aims else -1 if problem.maximize else 1)


def checked_terms(problem: Functions, constraint: Function, terms: np.ndarray) -> Floats:
    """Return what a constraint gave as floats, and warn if it was True or False."""
    if terms.dtype == bool:
        _warn_once(
            problem,
            "%s: a constraint returns True or False, and True counts as violated. "
            "Constraints mean g(x) <= 0, so write x[0] >= 2 as 2 - x[0]",
        )
    return as_reals(terms, f"the constraint {getattr(constraint, '__name__', '')}")


def _warn_once(problem: Functions, message: str, *details: str) -> None:
    if message not in problem.warned:
        problem.warned.add(message)
        log.warning(message, problem.name, *details)


def not_a_number(function: Function, x: ArrayLike) -> FloatingPointError:
    culprit = getattr(function, "__name__", repr(function))
    if code := getattr(function, "__code__", None):
        culprit += f' (File "{code.co_filename}", line {code.co_firstlineno})'
    return FloatingPointError(f"{culprit} returned NaN at x = {np.asarray(x).tolist()}")
