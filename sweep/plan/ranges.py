"""What a search may draw for a parameter, and when the parameter is active."""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any, cast

from pydantic import Field

from problems.errors import InputError, located, unknown
from sweep.boundary import Parameters, Target, Value
from sweep.plan.config import Table, validated

log = logging.getLogger(__name__)


class Range(Table):
    low: Any = None
    high: Any = None
    log: bool = False
    origin: float = 0.0
    step: Any = None
    choices: list[Any] | None = None
    when: dict[str, Any] = Field(default_factory=dict)
    """It is active only if each of these parameters has one of its listed values."""

    def __str__(self) -> str:
        if self.choices:
            text = f"one of {', '.join(map(str, self.choices))}"
        else:
            text = (
                f"{'whole' if self.is_whole else 'real'} numbers from {self.low:g} to {self.high:g}"
            )
            text += ", on a log scale" * self.log + (
                f", in steps of {self.step:g}" if self.step else ""
            )
        conditions = (f"{k} is {' or '.join(map(str, values))}" for k, values in self.when.items())
        return text + f", when {' and '.join(conditions)}" * bool(self.when)

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int)

    def is_active(self, parameters: Parameters) -> bool:
        return all(parameters.get(name) in values for name, values in self.when.items())


def read_range(target: Target, key: str, table: Mapping[str, object]) -> Range:
    span = validated(Range, table)
    when = {
        target.spelling(name): values if isinstance(values, list) else [values]
        for name, values in span.when.items()
    }
    if span.choices is None:
        return span.model_copy(update={"when": when, **_numbers(target, key, span)})
    if extra := span.model_fields_set - {"choices", "when"}:
        raise InputError(f"choices cannot go with {min(extra)}")
    choices = [target.check(key, choice) for choice in span.choices]
    if not choices or len(set(choices)) < len(choices):
        raise InputError("choices needs one or more values, each listed once")
    return span.model_copy(update={"when": when, "choices": choices})


def as_configured(tables: Mapping[str, Mapping[str, object]]) -> dict[str, Range]:
    """Return the ranges among a stored config's tables, each after those that it depends on."""
    ranges = {}
    for key, table in tables.items():
        with suppress(InputError):
            span = validated(Range, table)
            when = {k: v if isinstance(v, list) else [v] for k, v in span.when.items()}
            if span.choices or span.low is not None:
                ranges[key] = span.model_copy(update={"when": when})
    order = TopologicalSorter({key: map(str.lower, span.when) for key, span in ranges.items()})
    return {key: ranges[key] for key in order.static_order() if key in ranges}


def _numbers(target: Target, key: str, span: Range) -> dict[str, float | None]:
    if span.low is None or span.high is None:
        raise InputError("a range needs low and high, or choices")
    ends = target.check(key, span.low), target.check(key, span.high), span.step
    low, high, step = cast(tuple[float, float, float | None], ends)
    if not all(type(v) in (int, float) and math.isfinite(v) for v in (low, high, step or 1)):
        raise InputError("low, high and step must be finite numbers")
    if float in map(type, (low, high, step)) or target.is_real(key):
        low, high = float(low), float(high)
    if low > high:
        raise InputError(f"low ({low}) is above high ({high})")
    if span.origin and (not span.log or isinstance(low, int)):
        raise InputError("origin goes only with log = true, and not with whole numbers")
    if span.log and low <= span.origin:
        raise InputError(f"on a log scale, low must be above {span.origin:g}")
    if step is not None:
        if step <= 0 or span.log:
            raise InputError("step must be above 0, and cannot go with log = true")
        last = low + step * math.floor((high - low) / step + 1e-9)
        high = last if isinstance(low, int) else float(f"{last:.12g}")
        with located("step"):
            target.check(key, min(low + step, high))
        low, high = (cast(float, target.check(key, end)) for end in (low, high))
        step = type(low)(step)
    elif (low, high) == (0, 1) and isinstance(low, int):
        log.warning(
            "%s is searched over whole numbers, so only 0 and 1 are tried; "
            "write low = 0.0, or annotate it as a float, for the numbers between",
            key,
        )
    return {"low": low, "high": high, "step": step}


def in_order(
    target: Target, ranges: dict[str, Range], values: Mapping[str, list[Value]]
) -> dict[str, Range]:
    """Return the ranges, each after those that it depends on.

    `values` are the fixed and grid parameters'.
    """
    for key, span in ranges.items():
        with located(f"{key}: when"):
            for name, listed in span.when.items():
                if name not in ranges and name not in values:
                    raise unknown("parameter of this entry", name, [*ranges, *values])
                span.when[name] = listed = [target.check(name, value) for value in listed]
                _check_condition(name, listed, ranges.get(name))
    try:
        order = list(TopologicalSorter({k: r.when for k, r in ranges.items()}).static_order())
    except CycleError as error:
        raise InputError(
            f"when: these depend on each other: {', '.join(error.args[1][1:])}"
        ) from None
    return {key: ranges[key] for key in order if key in ranges}


def _check_condition(name: str, listed: list[Any], parent: Range | None) -> None:
    if not listed:
        raise InputError(f"{name} needs one or more values")
    if parent and not (parent.choices or parent.is_whole or parent.step):
        raise InputError(f"{name} is a range of real numbers, so it would never have a given value")
    for value in listed if parent else ():
        assert parent
        is_number = type(value) in (int, float)
        if not (
            value in parent.choices
            if parent.choices
            else is_number and parent.low <= value <= parent.high
        ):
            raise InputError(f"{name} is never {value!r}; it is {parent}")
