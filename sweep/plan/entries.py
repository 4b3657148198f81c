"""Expands the `[[algorithms]]` of a config into settings, and ranges to search."""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from faga.interface import Algorithm, Builtin
from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from sweep.plan.config import AlgorithmTable, Range, validated
from sweep.plan.settings import Setting, name_with

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    label: str
    source: str
    algorithm: Algorithm
    values: dict[str, list[Any]]
    """The values of each fixed or grid parameter."""
    grid: tuple[str, ...]
    ranges: dict[str, Range]
    per_problem: dict[str, dict[str, Any]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.values.values()))

    def settings(self, entries: Sequence["Entry"]) -> Iterator[Setting]:
        """Named by the grid's parameters, and by those that tell entries of one label apart."""
        twins = [entry for entry in entries if entry.label == self.label]
        telling = [
            key
            for key, values in self.values.items()
            if key in self.grid or any(twin.values.get(key) != values for twin in twins)
        ]
        for values in itertools.product(*self.values.values()):
            parameters = dict(zip(self.values, values, strict=True))
            name = name_with(self.label, {key: parameters[key] for key in telling})
            yield Setting(name, self.label, parameters, self.per_problem)

    def fitted(self, problems: Mapping[str, BaseProblem]) -> dict[str, dict[str, Any]]:
        """By problem: the defaults in use that follow its units, where any do."""
        if not isinstance(algorithm := self.algorithm, Builtin):
            return {}
        found = {}
        for name, problem in problems.items():
            given = {*self.values, *self.per_problem.get(name, ())}
            if used := {k: v for k, v in algorithm.fitted(problem).items() if k not in given}:
                found[name] = used
        return found

    def example_values(self, problems: Mapping[str, BaseProblem]) -> Iterator[tuple[str, Any]]:
        """Enough of each parameter's values to settle the type of its column."""
        tables = [*self.per_problem.values(), *map(self.algorithm.defaults, problems.values())]
        yield from ((key, value) for table in tables for key, value in table.items())
        yield from ((key, value) for key, values in self.values.items() for value in values)
        yield from ((key, end) for key, r in self.ranges.items() for end in (r.low, r.high))


def read_entry(
    table: AlgorithmTable, algorithm: Algorithm, problems: Mapping[str, BaseProblem]
) -> Entry:
    values, ranges, grid = {}, {}, []
    for written, value in (table.model_extra or {}).items():
        key = written.lower() if isinstance(algorithm, Builtin) else written
        with located(written):
            if key in values or key in ranges:
                raise InputError("this is given twice")
            if isinstance(value, Mapping):
                ranges[key] = _read_range(algorithm, key, value)
            elif isinstance(value, list):
                values[key] = _read_grid(algorithm, key, value)
                grid.append(key)
            else:
                values[key] = [algorithm.check(key, value)]
    per_problem = {
        name: _read_overrides(algorithm, name, overrides, problems)
        for name, overrides in table.per_problem.items()
    }
    for overrides in per_problem.values():
        if clash := overrides.keys() & {*ranges, *grid}:
            raise InputError(f"per_problem: {min(clash)} is also a grid or a range")
    given = dict.fromkeys([*values, *ranges])
    acting = {
        key
        for name, problem in problems.items()
        for key in algorithm.resolve(problem, given | per_problem.get(name, {}))
    }
    if idle := given.keys() - acting:
        raise InputError(f"{min(idle)}: has no effect on any of these problems")
    label = table.label or algorithm.name
    return Entry(label, table.name, algorithm, values, tuple(grid), ranges, per_problem)


def _read_grid(algorithm: Algorithm, key: str, written: list[Any]) -> list[Any]:
    values = [algorithm.check(key, value) for value in written]
    if not values or len(set(values)) < len(values):
        raise InputError("a grid needs one or more values, each listed once")
    return values


def _read_range(algorithm: Algorithm, key: str, table: Mapping[str, Any]) -> Range:
    span = validated(Range, table)
    low, high = algorithm.check(key, span.low), algorithm.check(key, span.high)
    if not all(type(end) in (int, float) and math.isfinite(end) for end in (low, high)):
        raise InputError("low and high must be finite numbers")
    if type(low) is not type(high) or key in getattr(algorithm, "reals", ()):
        low, high = float(low), float(high)
    if (low, high) == (0, 1) and isinstance(low, int):
        log.warning(
            "%s is searched over whole numbers, so only 0 and 1 are tried; "
            "write low = 0.0, or annotate it as a float, for the numbers between",
            key,
        )
    if low > high:
        raise InputError(f"low ({low}) is above high ({high})")
    if span.origin and (not span.log or isinstance(low, int)):
        raise InputError("origin goes only with log = true, and not with whole numbers")
    if span.log and low <= span.origin:
        raise InputError(f"on a log scale, low must be above {span.origin:g}")
    return span.model_copy(update={"low": low, "high": high})


def _read_overrides(
    algorithm: Algorithm, name: str, table: dict[str, Any], problems: Mapping[str, BaseProblem]
) -> dict[str, Any]:
    with located(f"per_problem.{name}"):
        if name not in problems:
            raise unknown("problem", name, problems)
        checked = {}
        for key, value in table.items():
            with located(key):
                checked[key] = algorithm.check(key, value)
        return checked
