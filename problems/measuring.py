"""Works out a problem's functions at points: one at a time, or as a matrix."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from problems.base import Floats
from problems.fronts import Aims

Function = Callable[[Floats], Any]
log = logging.getLogger(__name__)


class CountError(TypeError):
    """The objective returns another count of numbers than it should, which no setting forgives."""


class Measurement(NamedTuple):
    value: Any
    """A number, or an array of several objectives."""
    violation: float
    inequalities: Sequence[float] = ()
    """Each constraint's own value."""
    equalities: Sequence[float] = ()
    error: str | None = None
    """Why it failed, under `on_failure="worst"`."""


class Functions(Protocol):
    name: str
    objective: Function
    inequalities: tuple[Function, ...]
    equalities: tuple[Function, ...]
    maximize: bool
    equality_tolerance: float
    on_failure: str
    vectorized: bool
    warned: set[str]
    aims: Aims | None


def measure_rows(problem: Functions, xs: Floats) -> list[Measurement]:
    if problem.vectorized and len(xs) > 1:
        try:
            values, terms = _as_matrix(problem, xs)
            return [_judged(problem, *each) for each in zip(xs, values, terms, strict=True)]
        except Exception:
            if problem.on_failure == "raise":
                raise
    return [_measure(problem, x) for x in xs]  # so that only those which fail are ranked last


def _measure(problem: Functions, x: Floats) -> Measurement:
    try:
        if problem.vectorized:
            values, terms = _as_matrix(problem, x[None])
            return _judged(problem, x, values[0], terms[0])
        answer = problem.objective(x.copy())
        value = _as_vector(answer, len(problem.aims.names)) if problem.aims else as_number(answer)
        functions = (*problem.inequalities, *problem.equalities)
        return _judged(
            problem, x, value, [terms_of(problem, each, x).ravel().tolist() for each in functions]
        )
    except Exception as error:
        if problem.on_failure == "raise" or isinstance(error, CountError):
            raise
        return failure(problem, f"{type(error).__name__}: {error}")


def failure(problem: Functions, error: str) -> Measurement:
    """Return what ranks behind every other point."""
    _warn_once(problem, "%s: an evaluation failed, and is ranked last: %s", error[:300])
    return Measurement(_worst(problem), math.inf, error=error)


def _worst(problem: Functions) -> Any:
    return math.inf * (problem.aims.signs if problem.aims else -1 if problem.maximize else 1)


def _as_vector(answer: Any, count: int) -> Floats:
    if (values := np.ravel(answer)).size != count:
        raise CountError(f"the objective returned {values.size} numbers, but objectives={count}")
    return _real(values, "the objective").astype(np.float64)


def _as_matrix(problem: Functions, xs: Floats) -> tuple[list[float], list[list[list[float]]]]:
    """Return each point's value, and each point's terms by constraint."""
    values = np.asarray(problem.objective(xs.copy()))
    shape = (len(xs), len(problem.aims.names)) if problem.aims else (len(xs),)
    if values.shape not in (shape, (*shape, 1)):
        raise CountError(
            f"the objective is vectorized, so it must return the shape {shape}, not {values.shape}"
        )
    tables = [terms_of(problem, each, xs) for each in (*problem.inequalities, *problem.equalities)]
    if any(table.shape[:1] != (len(xs),) for table in tables):
        raise TypeError("the constraints are vectorized, so each must return a row for each point")
    terms = [[table[i].ravel().tolist() for table in tables] for i in range(len(xs))]
    values = _real(values, "the objective").astype(float).reshape(shape)
    return list(values) if problem.aims else values.tolist(), terms


def _judged(problem: Functions, x: Floats, value: Any, terms: list[list[float]]) -> Measurement:
    """Add up the violation (Eq. 5.4). At an infeasible point, a NaN is no error."""
    count, violation = len(problem.inequalities), 0.0
    undefined = (
        problem.objective
        if (is_nan := np.isnan(value).any() if problem.aims else math.isnan(value))
        else None
    )
    for k, (constraint, own) in enumerate(
        zip((*problem.inequalities, *problem.equalities), terms, strict=True)
    ):
        if k < count:
            violation += sum(term for term in own if term > 0)
        else:
            violation += sum(abs(t) for t in own if abs(t) > problem.equality_tolerance)
        if any(map(math.isnan, own)):
            undefined = undefined or constraint
    if undefined and not violation:
        if problem.on_failure == "raise":
            raise not_a_number(undefined, x)
        return failure(problem, str(not_a_number(undefined, x)))
    value = _worst(problem) if is_nan else value
    flat = ([term for own in group for term in own] for group in (terms[:count], terms[count:]))
    return Measurement(value, violation, *flat)  # type: ignore[arg-type]


def terms_of(problem: Functions, constraint: Function, x: Floats) -> Floats:
    terms = np.asarray(constraint(x.copy()))
    if terms.dtype.kind == "c":
        terms = _real(terms, f"the constraint {getattr(constraint, '__name__', '')}")
    if terms.dtype == bool:
        _warn_once(
            problem,
            "%s: a constraint returns True or False, and True counts as violated. "
            "Constraints mean g(x) <= 0, so write x[0] >= 2 as 2 - x[0]",
        )
    return terms.astype(np.float64)


def _warn_once(problem: Functions, message: str, *details: str) -> None:
    if message not in problem.warned:
        problem.warned.add(message)
        log.warning(message, problem.name, *details)


def as_number(value: Any) -> float:
    """Return the objective's answer as a float. An array or a tuple of one is that number."""
    if type(value) is not int and np.iscomplexobj(value):
        value = _real(np.asarray(value), "the objective")
    if not isinstance(value, tuple | list | np.ndarray):
        return float(value)
    if np.size(value) != 1:
        raise CountError(
            f"the objective returned {np.size(value)} numbers; it must return one, "
            "unless the problem is made with objectives= and reference_point="
        )
    return float(np.ravel(value)[0])


def _real(numbers: np.ndarray, source: str) -> Floats:
    if numbers.imag.any():
        raise TypeError(
            f"{source} returned a complex number, {numbers.tolist()}. A negative number to a "
            "fractional power is one"
        )
    return numbers.real


def not_a_number(function: Function, x: ArrayLike) -> FloatingPointError:
    culprit = getattr(function, "__name__", repr(function))
    if code := getattr(function, "__code__", None):
        culprit += f' (File "{code.co_filename}", line {code.co_firstlineno})'
    return FloatingPointError(f"{culprit} returned NaN at x = {np.asarray(x).tolist()}")
