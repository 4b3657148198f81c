"""Expands the `[[algorithms]]` of a config into settings, and spaces to search."""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from sweep.boundary import Instance, Parameters, Target, Value
from sweep.expressions import Expression
from sweep.plan import rules
from sweep.plan.config import AlgorithmTable, SampleTable
from sweep.plan.ranges import Range, read_range
from sweep.plan.sample import sampled
from sweep.plan.settings import Setting, name_with
from sweep.plan.space import SearchSpace, in_order
from sweep.plan.workdirs import PlannedWorkdir
from sweep.values import is_range

MOST_COMBINATIONS = 300_000
"""The most combinations that a grid may have before its rules are applied."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Entry:
    label: str
    target: Target
    values: dict[str, list[Value]]
    """The values of each fixed or grid parameter."""
    grid: tuple[str, ...]
    ranges: dict[str, Range]
    per_problem: dict[str, dict[str, Value]]
    grid_ranges: dict[str, Range] = field(default_factory=dict)
    """The grid parameters that were written as tables, which may have conditions and defaults."""
    forbidden: Sequence[Expression] = ()
    initial: Sequence[Parameters] = ()
    workdir: PlannedWorkdir | None = None
    sample: SampleTable | None = None
    """If it is given, the ranges are sampled, and not searched."""

    @property
    def is_searched(self) -> bool:
        return bool(self.ranges and not self.sample)

    @property
    def per_size(self) -> tuple[str, ...]:
        return tuple(key for key, span in (self.ranges | self.grid_ranges).items() if span.per)

    @property
    def has_plain_grid(self) -> bool:
        """Whether every combination of its `values` runs, and no other."""
        has_more = (self.initial and not self.ranges) or (self.ranges and self.sample)
        return not (self.grid_ranges or self.forbidden or has_more)

    @property
    def size(self) -> int:
        product = math.prod(map(len, self.values.values()))
        return product if self.has_plain_grid else len(self.combinations)

    @cached_property
    def combinations(self) -> list[Parameters]:
        """The grid's settings: without the forbidden ones, and with the initial ones."""
        if self.has_plain_grid:
            return list(self._product())
        if math.prod(map(len, self.values.values())) > MOST_COMBINATIONS:
            raise InputError(f"a grid with rules has at most {MOST_COMBINATIONS:,} combinations")
        usual = {key: values[0] for key, values in self.values.items()}
        usual |= {k: r.default for k, r in self.grid_ranges.items() if r.default is not None}
        extra: list[Parameters] = (
            [] if self.ranges else [{**usual, **each} for each in self.initial]
        )
        # A rule about a searched parameter is for the search to keep.
        own = [rule for rule in self.forbidden if self.ranges.keys().isdisjoint(rule.names)]
        space = SearchSpace({}, {}, own, self.per_problem)
        found = {}
        for parameters in itertools.chain(extra, self._product()):
            active: dict[str, Value | None] = dict(parameters)
            for key, span in self.grid_ranges.items():
                active[key] = active[key] if span.given(active) else None
            if not space.broken_rule(active):
                found[tuple(active.values())] = active
        if not found:
            raise InputError("forbidden: every setting is forbidden")
        if self.sample and self.ranges:
            if len(found) * self.sample.points > MOST_COMBINATIONS:
                raise InputError(f"a sample has at most {MOST_COMBINATIONS:,} settings")
            return [each for fixed in found.values() for each in self._sampled(fixed, self.sample)]
        return list(found.values())

    def _sampled(self, fixed: Parameters, table: SampleTable) -> list[Parameters]:
        space = replace(self.space(fixed), optional=())
        points = [*filter(None, map(space.exactly, self.initial)), *sampled(space, table)]
        return list({tuple(each.values()): {**fixed, **each} for each in points}.values())

    def _product(self) -> Iterator[dict[str, Value]]:
        for values in itertools.product(*self.values.values()):
            yield dict(zip(self.values, values, strict=True))

    def space(self, fixed: Parameters) -> SearchSpace:
        """Return what is searched at one point of the grid."""
        optional = [name for name in self.ranges if self._is_optional(name)]
        return SearchSpace(self.ranges, fixed, self.forbidden, self.per_problem, optional)

    def _is_optional(self, name: str) -> bool:
        """Return whether the first trial can leave a parameter to a default that we cannot draw."""
        signature = self.target.signature
        span = self.ranges[name]
        if span.parents and signature.declares(name):  # its default is for when it is inactive
            return False
        return signature.is_optional(name) or bool(span.per and self.target.description.is_builtin)

    def settings(self, entries: Sequence["Entry"]) -> Iterator[Setting]:
        """Yield the settings.

        Each is named by the grid's parameters, and by those that tell entries of one label apart.
        """
        twins = [entry for entry in entries if entry.label == self.label]
        telling = [
            key
            for key, values in self.values.items()
            if key in self.grid
            or any((key in twin.per_size) != (key in self.per_size) for twin in twins)
            or any(twin.values.get(key) != values for twin in twins)
            or any(each[key] not in (None, *values) for each in self.combinations)
        ]
        telling += [] if self.is_searched else list(self.ranges)
        for parameters in self.combinations:
            shown = {key: parameters[key] for key in telling if parameters[key] is not None}
            name = name_with(self.label, shown, self.per_size)
            yield Setting(name, self.label, parameters, self.per_problem, self.per_size)

    def fixed_ends(self) -> Iterator[str]:
        """Yield the ends of ranges, such as `population.low`, that cannot be moved outward."""
        for key, span in self.ranges.items():
            for end, way in (("low", -1), ("high", 1)):
                if span.per or not isinstance(value := getattr(span, end), int | float):
                    continue
                beyond = value + way if span.is_whole else math.nextafter(value, way * math.inf)
                try:
                    self.target.signature.check(key, beyond)
                except InputError:
                    yield f"{key}.{end}"

    def example_values(self, problems: Mapping[str, Instance]) -> Iterator[tuple[str, Value]]:
        """Yield enough of each parameter's values to settle the type of its column."""
        defaults = map(self.target.signature.defaults, problems.values())
        tables = [*self.per_problem.values(), *self.initial, *defaults]
        yield from (
            (k, value) for table in tables for k, value in table.items() if value is not None
        )
        yield from ((key, value) for key, values in self.values.items() for value in values)
        yield from ((key, self.target.signature.nearest(key, 0.5)) for key in self.per_size)
        for key, span in self.ranges.items():
            zero = 0 if span.is_whole else 0.0
            ends = [zero] if span.formulas else [span.low, span.high]
            yield from ((key, value) for value in span.choices or ends)


def read_entry(
    table: AlgorithmTable,
    parameters: Mapping[str, object],
    target: Target,
    problems: Mapping[str, Instance],
    is_searched: bool,
) -> Entry:
    """Sort an entry's parameters into fixed ones, grids and ranges, and check them all."""
    values = {}
    ranges = {}
    grid = []
    grid_ranges = {}
    for written, value in rules.dotted(parameters, target.signature):
        key = target.signature.spelling(written)
        with located(written):
            if key in values or key in ranges:
                raise InputError("this is given twice")
            if isinstance(value, list):
                values[key] = _read_grid(target, key, value)
                grid.append(key)
            elif not is_range(value):
                values[key] = [target.signature.check(key, value)]
            elif (span := read_range(target.signature, key, value)).per and "value" in value:
                values[key] = list(span.choices or ())
                grid_ranges[key] = span
            elif span.choices and not is_searched:
                values[key] = list(span.choices or ())
                grid_ranges[key] = span
                grid.append(key)
            elif is_searched:
                ranges[key] = span
            else:
                raise InputError("a range needs a [search] or a [sample] table")
    per_problem = {
        name: _read_overrides(target, name, overrides, problems)
        for name, overrides in table.per_problem.items()
    }
    for overrides in per_problem.values():
        if clash := overrides.keys() & {*ranges, *grid}:
            raise InputError(f"per_problem: {min(clash)} is also a grid or a range")
    for key, span in (tables := ranges | grid_ranges).items():
        for rule in filter(None, (span.when, *span.formulas)):
            with located(f"{key}: when" if rule is span.when else key):
                rules.check_names(rule, tables, values)
    label = table.label or target.description.name
    ranges = in_order(ranges)
    grid_ranges = in_order(grid_ranges)
    entry = Entry(label, target, values, tuple(grid), ranges, per_problem, grid_ranges)
    _check_on_problems(entry, problems)
    return entry


def with_rules(entry: Entry, forbidden: object, initial: object) -> Entry:
    """Return the entry with its `forbidden` and `initial`, as a config writes them."""
    with located("forbidden"):
        entry = replace(entry, forbidden=rules.read_forbidden(forbidden))
        for rule in entry.forbidden:
            rules.check_names(rule, entry.ranges | entry.grid_ranges, entry.values)
    first = {key: values[0] for key, values in entry.values.items()}
    entry = replace(
        entry, initial=rules.read_initial(initial, entry.space(first), entry.target.signature)
    )
    if entry.is_searched and entry.size <= MOST_COMBINATIONS:
        spaces = [entry.space(fixed) for fixed in entry.combinations]
        for space in spaces[:: 1 + len(spaces) // 20]:
            rules.try_out(space, entry.target.signature)
        for position, wanted in enumerate(entry.initial, 1):
            if not any(space.exactly(wanted) for space in spaces):
                log.warning("initial[%d] is forbidden or out of bounds, and is left out", position)
    return entry


def _check_on_problems(entry: Entry, problems: Mapping[str, Instance]) -> None:
    """Refuse a parameter that is missing or has no effect, and a word that a problem lacks."""
    target = entry.target
    names = [*entry.values, *entry.ranges]
    # Without the conditional ones, since a user's function must have a default for those.
    tables = entry.ranges | entry.grid_ranges
    always = [key for key in names if key not in tables or not tables[key].when]
    words = {pair for pair in entry.example_values({}) if isinstance(pair[1], str)}
    acting: set[str] = set()
    for name, problem in problems.items():
        if entry.per_size and not isinstance(problem, BaseProblem):
            raise InputError(f"{entry.per_size[0]}: per: the instance {name} has no size")
        own = entry.per_problem.get(name, {})
        if not acting:
            target.signature.resolve(problem, dict.fromkeys(always) | own)
        acting.update(target.signature.resolve(problem, dict.fromkeys(names) | own))
        if target.description.is_builtin:
            for key, word in sorted(words):
                if key in names:
                    target.signature.resolve(problem, dict.fromkeys(names) | {key: word} | own)
    if idle := set(names) - acting:
        raise InputError(f"{min(idle)}: has no effect on any of these problems")


def _read_grid(target: Target, key: str, written: list[object]) -> list[Value]:
    values = [target.signature.check(key, value) for value in written]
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
        for key, value in rules.dotted(table, target.signature):
            with located(key):
                checked[key] = target.signature.check(key, value)
        return checked
