"""Reads what an objective returns: a number, several, or a simulation's whole dict."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from problems.base import Floats
from problems.errors import InputError

KEYS = ("value", "inequalities", "equalities")
_FORM = '{"value": ..., "inequalities": [...], "equalities": [...]}'


class ShapeError(InputError, TypeError):
    """A function returned the wrong shape.

    That is a mistake in its code, not a failed evaluation.
    """


class Answer(NamedTuple):
    """What an objective returned. Each part has a row for each point if it is vectorized."""

    value: Floats
    inequalities: Mapping[str | int, Floats] = {}
    equalities: Mapping[str | int, Floats] = {}
    metrics: Mapping[str, Floats] = {}


def read_answer(returned: object, objectives: Sequence[str], rows: tuple[int, ...]) -> Answer:
    """Check and sort what an objective returned.

    `objectives` are their names if there are several. `rows` is (), or holds the count of points.
    """
    if not isinstance(returned, Mapping):
        return Answer(_value(returned, objectives, rows))
    if "value" not in returned:
        raise ShapeError(f"the objective returned the keys {list(returned)}; it needs {_FORM}")
    others = {key: value for key, value in returned.items() if key not in KEYS}
    metrics = {k: np.asarray(v, np.float64) for k, v in flattened(others) if _is_number(v, rows)}
    for key in others:
        if difflib.get_close_matches(str(key).lower(), (*KEYS[1:], "constraints"), cutoff=0.75):
            raise ShapeError(f"the objective returned the key {key!r}; constraints go in {_FORM}")
    inequalities, equalities = (_terms(returned.get(key), key, rows) for key in KEYS[1:])
    return Answer(_value(returned["value"], objectives, rows), inequalities, equalities, metrics)


def flattened(table: Mapping[Any, object]) -> Iterator[tuple[str, object]]:
    """Yield a dict's items, and those of the dicts in it under dotted names."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", each) for name, each in flattened(value))
        else:
            yield str(key), value


def _is_number(value: object, rows: tuple[int, ...]) -> bool:
    if isinstance(value, np.ndarray):
        return value.shape == rows and value.dtype.kind in "biuf"
    return not rows and isinstance(value, Real | np.bool_)


def _value(value: object, objectives: Sequence[str], rows: tuple[int, ...]) -> Floats:
    count = len(objectives) or 1
    if isinstance(value, Mapping):
        names = objectives if objectives and value.keys() == set(objectives) else list(value)
        if not set(objectives).isdisjoint(names) and names is not objectives:
            raise ShapeError(f"the objective returned {names}, but objectives={list(objectives)}")
        value = np.stack([value[name] for name in names], axis=-1)
    if value is None:
        raise TypeError("the objective returned None")
    try:
        values = np.asarray(value)
    except ValueError:
        raise ShapeError(
            f"the objective returned {value!r:.80}. To give constraints with the value, "
            f"return {_FORM}"
        ) from None
    values = as_reals(values, "the objective")
    shape = (*rows, count)[: len(rows) + (count > 1)]
    if not values.ndim and np.isnan(values):  # one NaN stands for all objectives
        return np.full(shape, np.nan)
    if rows and values.shape not in (shape, (*shape, 1)):
        raise ShapeError(
            f"the objective is vectorized, so it must return the shape {shape}, not {values.shape}"
        )
    if not rows and values.size != count:
        wanted = f"but objectives={count}" if objectives else "but must return one"
        raise ShapeError(
            f"the objective returned {values.size} numbers, {wanted}. For several, make the "
            f"problem with objectives=; to give constraints too, return {_FORM}"
        )
    return values.reshape(shape)


def _terms(given: object, key: str, rows: tuple[int, ...]) -> dict[str | int, Floats]:
    """Return constraints by name, in the order of the alphabet, or else by position."""
    if given is None:
        return {}
    terms: dict[str | int, object]
    if isinstance(given, Mapping):
        terms = {str(name): given[name] for name in sorted(given, key=str)}
    else:  # a list has a column for each constraint, and a matrix a row for each point
        terms = dict(enumerate(given)) if isinstance(given, list | tuple) else {0: given}
    try:
        arrays = {name: as_terms(term) for name, term in terms.items()}
    except ShapeError:
        raise
    except ValueError:
        arrays = {0: np.array("")}
    if any(a.dtype.kind in "US" or a.shape[: len(rows)] != rows for a in arrays.values()):
        each = " for each point" if rows else ""
        raise ShapeError(f"{key} must list or name numbers{each}, as in {_FORM}; not {given!r:.80}")
    return arrays


def as_terms(returned: object) -> np.ndarray:
    """Return a constraint's numbers. True is refused, as it would count as violated."""
    terms = np.asarray(returned)
    parts = returned if isinstance(returned, list | tuple) else ()
    if terms.dtype == bool or any(
        type(part) is not float and np.asarray(part).dtype == bool for part in parts
    ):
        raise ShapeError(
            "a constraint returned True or False. It must return a number that is 0 or less "
            "where it holds, so write x[0] >= 2 as 2 - x[0]"
        )
    return terms


def as_reals(numbers: np.ndarray, source: str) -> Floats:
    if numbers.dtype.kind == "c":
        if numbers.imag.any():
            raise TypeError(
                f"{source} returned a complex number, {numbers.tolist()}. A negative number to a "
                "fractional power is one"
            )
        numbers = numbers.real
    return numbers.astype(np.float64)
