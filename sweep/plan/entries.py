"""Expands the `[[algorithms]]` of a config into settings, and ranges to search."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from problems.errors import InputError, located, unknown
from sweep.boundary import Instance, Target, Value
from sweep.plan.config import AlgorithmTable
from sweep.plan.ranges import Range, in_order, read_range
from sweep.plan.settings import Setting, name_with


class Entry(NamedTuple):
    label: str
    target: Target
    values: dict[str, list[Value]]
    """The values of each fixed or grid parameter."""
    grid: tuple[str, ...]
    ranges: dict[str, Range]
    per_problem: dict[str, dict[str, Value]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.values.values()))

    def settings(self, entries: Sequence["Entry"]) -> Iterator[Setting]:
        """Yield the settings.

        Each is named by the grid's parameters, and by those that tell entries of one label apart.
        """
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

    def fitted(self, problems: Mapping[str, Instance]) -> dict[str, dict[str, Value]]:
        """Return, by problem, the defaults in use that follow its units."""
        found = {}
        for name, problem in problems.items():
            stated = {*self.values, *self.per_problem.get(name, ())}
            if used := {k: v for k, v in self.target.fitted(problem).items() if k not in stated}:
                found[name] = used
        return found

    def fixed_ends(self) -> Iterator[str]:
        """Yield the ends of ranges, such as `population.low`, that cannot be moved outward."""
        for key, span in self.ranges.items():
            for end, way in (("low", -1), ("high", 1)) if not span.choices else ():
                value = getattr(span, end)
                beyond = value + way if span.is_whole else math.nextafter(value, way * math.inf)
                try:
                    self.target.check(key, beyond)
                except InputError:
                    yield f"{key}.{end}"

    def example_values(self, problems: Mapping[str, Instance]) -> Iterator[tuple[str, Value]]:
        """Yield enough of each parameter's values to settle the type of its column."""
        tables = [*self.per_problem.values(), *map(self.target.defaults, problems.values())]
        yield from ((key, value) for table in tables for key, value in table.items())
        yield from ((key, value) for key, values in self.values.items() for value in values)
        yield from (
            (key, end) for key, r in self.ranges.items() for end in r.choices or (r.low, r.high)
        )


def read_entry(
    table: AlgorithmTable,
    parameters: Mapping[str, object],
    target: Target,
    problems: Mapping[str, Instance],
) -> Entry:
    """Sort an entry's parameters into fixed ones, grids and ranges, and check them all."""
    values, ranges, grid = {}, {}, []
    for written, value in parameters.items():
        key = target.spelling(written)
        with located(written):
            if key in values or key in ranges:
                raise InputError("this is given twice")
            if isinstance(value, Mapping):
                ranges[key] = read_range(target, key, value)
            elif isinstance(value, list):
                values[key] = _read_grid(target, key, value)
                grid.append(key)
            else:
                values[key] = [target.check(key, value)]
    per_problem = {
        name: _read_overrides(target, name, overrides, problems)
        for name, overrides in table.per_problem.items()
    }
    for overrides in per_problem.values():
        if clash := overrides.keys() & {*ranges, *grid}:
            raise InputError(f"per_problem: {min(clash)} is also a grid or a range")
    ranges = in_order(target, ranges, values)
    entry = Entry(table.label or target.name, target, values, tuple(grid), ranges, per_problem)
    _check_on_problems(entry, problems)
    return entry


def _check_on_problems(entry: Entry, problems: Mapping[str, Instance]) -> None:
    """Refuse a parameter that is missing or has no effect, and a word that a problem lacks."""
    target, names = entry.target, [*entry.values, *entry.ranges]
    # Without the conditional ones, since a user's function must have a default for those.
    always = [key for key in names if key in entry.values or not entry.ranges[key].when]
    words = {pair for pair in entry.example_values({}) if isinstance(pair[1], str)}
    acting: set[str] = set()
    for name, problem in problems.items():
        own = entry.per_problem.get(name, {})
        if not acting:
            target.resolve(problem, dict.fromkeys(always) | own)
        acting.update(target.resolve(problem, dict.fromkeys(names) | own))
        for key, word in sorted(words):
            if key in names:
                target.resolve(problem, dict.fromkeys(names) | {key: word} | own)
    if idle := set(names) - acting:
        raise InputError(f"{min(idle)}: has no effect on any of these problems")


def _read_grid(target: Target, key: str, written: list[object]) -> list[Value]:
    values = [target.check(key, value) for value in written]
    if not values or len(set(values)) < len(values):
        raise InputError("a grid needs one or more values, each listed once")
    return values


def _read_overrides(
    target: Target, name: str, table: dict[str, object], problems: Mapping[str, Instance]
) -> dict[str, Value]:
    with located(f"per_problem.{name}"):
        if name not in problems:
            raise unknown("problem", name, problems)
        checked = {}
        for key, value in table.items():
            with located(key):
                checked[key] = target.check(key, value)
        return checked
