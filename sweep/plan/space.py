"""A search's space: its ranges together, and the rules that forbid some of their settings."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError
from sweep.boundary import Parameters
from sweep.expressions import Expression
from sweep.plan.ranges import Range

MOST_DRAWS = 20_000
Drawn = dict[str, Any]
"""A value for each range, or None where its parameter is inactive."""


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The ranges of a search. Each setting is also a point in the unit cube, with an axis per
    range.
    """

    ranges: Mapping[str, Range]
    """The ranges, each after those that it depends on."""
    fixed: Parameters = field(default_factory=dict)
    forbidden: Sequence[Expression] = ()
    per_problem: Mapping[str, Parameters] = field(default_factory=dict)
    optional: Collection[str] = ()
    """The parameters that a run can do without. It then has a default that we cannot know."""

    @property
    def choice_counts(self) -> Counts:
        """For each axis, the count of its values if they have no order, and else 0."""
        counts = [0 if r.ordered else len(r.choices or ()) for r in self.ranges.values()]
        return np.array(counts, np.int64)

    def draw(self, value_of: Callable[[str, Range], object]) -> Drawn | None:
        """Return the setting that has these values, or None if it is forbidden.

        `value_of` is asked for the active parameters only, and given ranges whose ends are numbers.
        """
        known: Drawn = dict(self.fixed)
        for name, written in self.ranges.items():
            if (span := written.given(known)) and span.is_empty:
                return None
            known[name] = value_of(name, span) if span else None
        return None if self.broken_rule(known) else {name: known[name] for name in self.ranges}

    def broken_rule(self, parameters: Parameters) -> Expression | None:
        """Return a rule that forbids these parameters, on any problem."""
        for rule in self.forbidden:
            for own in ({}, *self.per_problem.values()):
                if rule.holds({**self.fixed, **parameters, **own}):
                    return rule
        return None

    def near(self, wanted: Parameters) -> Drawn | None:
        """Return these values, moved into the ranges. The others take their defaults or middles."""

        def value_of(name: str, span: Range) -> object:
            value = span.default if wanted.get(name) is None else wanted[name]
            if value is None and name in self.optional:
                return None
            if span.choices or type(value) in (int, float):
                return span.nearest(value)
            return span.at(0.5)

        return self.draw(value_of)

    def leaves_open(self, setting: Drawn) -> bool:
        """Return whether a setting gives no value for an `optional` parameter that is active."""
        known = {**self.fixed, **setting}
        return any(known[name] is None and self.ranges[name].given(known) for name in self.optional)

    def exactly(self, wanted: Parameters) -> Drawn | None:
        """Return the setting that has those of these values that are active, if there is one."""
        if (drawn := self.near(wanted)) is None:
            return None
        known = {**self.fixed, **drawn}
        return drawn if all(known[key] in (None, value) for key, value in wanted.items()) else None

    def start(self, defaults: Parameters) -> Drawn:
        """Return the setting that is `near` the defaults, or an allowed one that is near that."""
        stated = {name: r.default for name, r in self.ranges.items() if r.default is not None}
        if (drawn := self.near(wanted := {**defaults, **stated})) is not None:
            return drawn
        middle = self.to_cube(wanted)
        rng = np.random.default_rng(0)
        allowed = [self.random(rng) for _ in range(20)]
        return min(allowed, key=lambda each: np.abs(self.to_cube(each) - middle).sum())

    def random(self, rng: np.random.Generator) -> Drawn:
        for _ in range(MOST_DRAWS):
            if (drawn := self.from_cube(rng.random(len(self.ranges)))) is not None:
                return drawn
        raise InputError(f"all of {MOST_DRAWS:,} random settings are forbidden, or out of bounds")

    def to_cube(self, parameters: Parameters) -> Floats:
        """Return the parameters as a point. What is inactive lies in the middle of its axis."""
        known = {**self.fixed, **parameters}
        point = []
        for name, written in self.ranges.items():
            span = written.given(known) if written.formulas else written
            value = known.get(name)
            point.append(span.share_of(value) if span and span.holds(value) else 0.5)
        return np.array(point)

    def from_cube(self, point: Floats) -> Drawn | None:
        shares = dict(zip(self.ranges, point.tolist(), strict=True))
        return self.draw(lambda name, span: span.at(shares[name]))


def in_order(ranges: Mapping[str, Range]) -> dict[str, Range]:
    """Return the ranges, each after those that it depends on."""
    try:
        order = list(TopologicalSorter({k: r.parents for k, r in ranges.items()}).static_order())
    except CycleError as error:
        raise InputError(
            f"when: these depend on each other: {', '.join(error.args[1][1:])}"
        ) from None
    return {key: ranges[key] for key in order if key in ranges}
