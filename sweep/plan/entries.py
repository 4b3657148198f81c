"""Expands the `[[algorithms]]` of a config into settings, and ranges to search."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from faga.common.interface import Algorithm, Builtin, is_own_operator
from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from sweep.plan.config import AlgorithmTable
from sweep.plan.ranges import Range, in_order, read_range
from sweep.plan.settings import Setting, name_with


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

    def own_operators(self) -> Iterator[tuple[str, str]]:
        operators = getattr(self.algorithm, "operators", {})
        return ((k, v) for k, v in self.example_values({}) if k in operators and is_own_operator(v))

    def example_values(self, problems: Mapping[str, BaseProblem]) -> Iterator[tuple[str, Any]]:
        """Enough of each parameter's values to settle the type of its column."""
        tables = [*self.per_problem.values(), *map(self.algorithm.defaults, problems.values())]
        yield from ((key, value) for table in tables for key, value in table.items())
        yield from ((key, value) for key, values in self.values.items() for value in values)
        yield from (
            (key, end) for key, r in self.ranges.items() for end in r.choices or (r.low, r.high)
        )


def read_entry(
    table: AlgorithmTable, algorithm: Algorithm, problems: Mapping[str, BaseProblem]
) -> Entry:
    values, ranges, grid = {}, {}, []
    for written, value in (table.model_extra or {}).items():
        key = algorithm.spelling(written)
        with located(written):
            if key in values or key in ranges:
                raise InputError("this is given twice")
            if isinstance(value, Mapping):
                ranges[key] = read_range(algorithm, key, value)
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
    ranges = in_order(algorithm, ranges, values)
    # With no conditional one too, since a user's function must then have a default for it.
    always = {key: span for key, span in ranges.items() if not span.when}
    for name, problem in list(problems.items())[:1]:
        algorithm.resolve(problem, dict.fromkeys([*values, *always]) | per_problem.get(name, {}))
    given = dict.fromkeys([*values, *ranges])
    acting = {
        key
        for name, problem in problems.items()
        for key in algorithm.resolve(problem, given | per_problem.get(name, {}))
    }
    if idle := given.keys() - acting:
        raise InputError(f"{min(idle)}: has no effect on any of these problems")
    label = table.label or algorithm.name
    entry = Entry(label, table.name, algorithm, values, tuple(grid), ranges, per_problem)
    for key in given.keys() & getattr(algorithm, "operators", {}).keys():
        for name, problem in problems.items():
            for value in values.get(key) or ranges[key].choices or ():
                algorithm.resolve(problem, {key: value} | per_problem.get(name, {}))
    return entry


def _read_grid(algorithm: Algorithm, key: str, written: list[Any]) -> list[Any]:
    values = [algorithm.check(key, value) for value in written]
    if not values or len(set(values)) < len(values):
        raise InputError("a grid needs one or more values, each listed once")
    return values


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
