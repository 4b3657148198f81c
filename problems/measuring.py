"""Works out a problem's functions at points: one at a time, or as a matrix."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from problems.answers import Answer, ShapeError, as_reals, as_terms, read_answer
from problems.base import Floats, ObjectiveValue
from problems.errors import unknown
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
    limits: dict[str, tuple[float | None, float | None]]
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
    problem: Functions,
    x: Floats,
    returned: object,
    rows: tuple[int, ...] = (),
    calls_constraints: bool = True,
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
        found += [
            (0, each, as_terms(each(problem.space.present(x))))
            for each in functions
            if calls_constraints
        ]
        if not is_equality:
            found += [(name, problem.objective, terms) for name, terms in _beyond(problem, answer)]
        for name, function, terms in found:
            if terms.shape[: len(rows)] != rows:
                raise ShapeError(
                    "the constraints are vectorized, so each must return a row for each point"
                )
            source = f"the constraint {getattr(function, '__name__', '')}"
            table = as_reals(terms, source).reshape(count, -1)
            constraints.append(_Constraint(name, is_equality, function, table))
    values = answer.value.reshape(count, -1)
    metrics = {name: numbers.reshape(count).tolist() for name, numbers in answer.metrics.items()}
    return [
        _judged(problem, point, row, values[row], constraints, metrics)
        for row, point in enumerate(x.reshape(count, -1))
    ]


def _beyond(problem: Functions, answer: Answer) -> Iterator[tuple[str, Floats]]:
    """Yield for each limit how far its number lies beyond each of its ends."""
    for name, (low, high) in problem.limits.items():
        if name not in answer.metrics:
            raise ShapeError(
                f"limits: {unknown('number in what it returns', name, answer.metrics)}"
            )
        ends = [(-1, low), (1, high)]
        terms = [sign * (answer.metrics[name] - end) for sign, end in ends if end is not None]
        yield name, np.stack(terms, axis=-1)


def own_inequalities(problem: Functions, found: Measurement) -> list[float]:
    """Return the inequalities without those of the limits, which come last."""
    count = sum(end is not None for ends in problem.limits.values() for end in ends)
    return list(found.inequalities[: max(0, len(found.inequalities) - count)])


def judged_again(problem: Functions, x: Floats, found: Measurement) -> Measurement:
    """Return a stored evaluation, which has only its own inequalities, under today's limits."""
    if found.error:
        return found._replace(value=_worst(problem))
    own = {"inequalities": list(found.inequalities), "equalities": list(found.equalities)}
    try:
        (now,) = measured(problem, x, {**found.metrics, "value": found.value, **own}, (), False)
    except FloatingPointError as error:
        return Measurement(_worst(problem), math.inf, error=str(error))
    return now._replace(constraints={**found.constraints, **now.constraints})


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
    if not problem.warned:
        problem.warned.add(error)
        log.warning("%s: an evaluation failed, and is ranked last: %s", problem.name, error[:300])
    return Measurement(_worst(problem), math.inf, error=error)


def _worst(problem: Functions) -> ObjectiveValue:
    if problem.aims:
        return math.inf * problem.aims.signs
    return -math.inf if problem.maximize else math.inf


def not_a_number(function: Function, x: ArrayLike) -> FloatingPointError:
    culprit = getattr(function, "__name__", repr(function))
    if code := getattr(function, "__code__", None):
        culprit += f' (File "{code.co_filename}", line {code.co_firstlineno})'
    return FloatingPointError(f"{culprit} returned NaN at x = {np.asarray(x).tolist()}")


def broken_constraints(problem: Functions, found: Measurement) -> dict[str, float]:
    """Return by how much each broken constraint is broken. One with no name goes by its place."""
    names = {term: name for name, term in found.constraints.items()}
    broken = {}
    for place, term in enumerate(found.inequalities, 1):
        if term > 0:
            broken[names.get(term, f"inequality {place}")] = term
    for place, term in enumerate(found.equalities, 1):
        if abs(term) > problem.equality_tolerance:
            broken[names.get(term, f"equality {place}")] = abs(term)
    return broken
