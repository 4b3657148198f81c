"""What a search may draw for one parameter, and when the parameter is active."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from pydantic import Field

from problems.errors import InputError, located
from sweep.boundary import Parameters, Signature, Value
from sweep.expressions import Expression, quoted
from sweep.tables import ConfigTable, validated

SIGNIFICANT_DIGITS = 4
Written = Any
"""A number, a text or a boolean from a config. Which of them, only its range knows."""


class _RangeTable(ConfigTable):
    low: Written = None
    high: Written = None
    log: bool = False
    origin: float = 0.0
    step: Written = None
    digits: int | None = Field(default=None, ge=0, le=15)
    choices: list[Written] | None = None
    ordered: bool = False
    default: Written = None
    when: Written = None
    per: Literal["size"] | None = None
    value: Written = None


class Listing(Expression):
    """A condition that was written as a table of values."""


@dataclass(frozen=True)
class Range:
    low: Written = None
    """A number, or an expression of other parameters. So is `high`."""
    high: Written = None
    is_whole: bool = False
    log: bool = False
    origin: float = 0.0
    step: Written = None
    digits: int | None = None
    choices: list[Written] | None = None
    ordered: bool = False
    default: Value | None = None
    when: Expression | None = None
    per: str | None = None
    """With `size`, a run takes the number divided by its problem's size."""

    def __str__(self) -> str:
        if self.choices:
            text = f"one of {', '.join(map(str, self.choices))}"
            text += ", in order" if self.ordered else ""
        else:
            low, high = (f"{e:g}" if isinstance(e, float) else e for e in (self.low, self.high))
            text = f"{'whole' if self.is_whole else 'real'} numbers from {low} to {high}"
            text += ", on a log scale" if self.log else ""
            text += f", in steps of {self.step:g}" if self.step else ""
        text += f", divided by the {self.per}" if self.per else ""
        return text + (f", when {self.when}" if self.when else "")

    @property
    def is_fixed(self) -> bool:
        """Whether it only says that one value is divided by the size."""
        return bool(self.per) and not self.choices and self.low is None

    @property
    def in_brief(self) -> str:
        """The range as a table in a paper gives it, such as `[0.01, 0.1] log`."""
        if self.is_fixed:
            text = "fixed"
        elif self.choices:
            text = f"{{{', '.join(map(str, self.choices))}}}"
        else:
            low, high = (f"{e:g}" if isinstance(e, float) else e for e in (self.low, self.high))
            text = f"[{low}, {high}]"
        return text + (f"/{self.per}" if self.per else "") + (" log" if self.log else "")

    @property
    def formulas(self) -> list[Expression]:
        """Those of its ends that depend on other parameters."""
        return [end for end in (self.low, self.high) if isinstance(end, Expression)]

    @property
    def parents(self) -> list[str]:
        """The parameters that its condition and its ends read."""
        return [name for each in (self.when, *self.formulas) if each for name in each.names]

    def given(self, parameters: Parameters) -> "Range | None":
        """Return it with numbers for its ends, or None if the parameter is inactive.

        It is inactive too where an end depends on a parameter that is.
        """
        if self.when and not self.when.holds(parameters):
            return None
        if not self.formulas:
            return self
        ends = [e.value(parameters) if e in self.formulas else e for e in (self.low, self.high)]
        if None in ends:
            return None
        if not all(isinstance(end, int | float) and math.isfinite(end) for end in ends):
            raise InputError(f"{self.formulas[0].text!r}: an end must be a finite number")
        low, high = (int(end) if self.is_whole else float(end) for end in ends)
        if self.step and low <= high:
            high = _last_step(low, high, self.step)
        return replace(self, low=low, high=high)

    @property
    def is_empty(self) -> bool:
        """Whether other parameters have left it no value."""
        return not self.choices and (self.low > self.high or (self.log and self.low <= self.origin))

    def holds(self, value: Written) -> bool:
        if self.choices:
            return value in self.choices
        return type(value) in (int, float) and not self.is_empty and self.low <= value <= self.high

    def share_of(self, value: Written) -> float:
        """Return where a value lies, from 0 to 1. A choice lies in the middle of its share."""
        if self.choices:
            return (self.choices.index(value) + 0.5) / len(self.choices)
        low, high = self._edges()
        return (self._scaled(value) - low) / ((high - low) or 1)

    def at(self, share: float) -> Written:
        """Return the value that lies there, rounded so that what is printed is what was run."""
        if self.choices:
            return self.choices[min(int(share * len(self.choices)), len(self.choices) - 1)]
        low, high = self._edges()
        value = low + share * (high - low)
        return self.rounded(math.exp(value) if self.log else value)

    def rounded(self, distance: float) -> Written:
        """Return the printable value at about this distance from the origin."""
        if self.digits is not None:
            return self.nearest(round(self.origin + distance, self.digits))
        if self.is_whole or self.step:
            return self.nearest(distance)
        narrowness = int(abs(distance) / ((self.high - self.low) or 1))
        digits = SIGNIFICANT_DIGITS + (len(str(narrowness)) if narrowness > 1 else 0)
        return self.nearest(float(f"{self.origin + float(f'{distance:.{digits}g}'):.15g}"))

    def nearest(self, value: Written) -> Written:
        """Return the nearest value that it holds; of choices, the same one or else the first."""
        if self.choices:
            return next((choice for choice in self.choices if choice == value), self.choices[0])
        value = min(max(value, self.low), self.high)
        if step := self.step or self.is_whole:
            value = self.low + step * round((value - self.low) / step)
            return int(value) if self.is_whole else float(f"{value:.12g}")
        return float(value)

    def _edges(self) -> tuple[float, float]:
        return self._scaled(self.low), self._scaled(self.high)

    def _scaled(self, value: float) -> float:
        return math.log(value - self.origin) if self.log else value


def read_range(signature: Signature, key: str, written: Mapping[str, object]) -> Range:
    table = validated(_RangeTable, written)
    with located("when"):
        when = _condition(signature, table.when)
    if table.value is not None:
        if table.model_fields_set != {"value", "per"}:
            raise InputError('value goes with per = "size", and with nothing else')
        table = _RangeTable(choices=[table.value], per=table.per)
    if table.per:  # it is the quotient that the target has to take
        signature.check(key, signature.nearest(key, 0.5))
        signature = Signature()
        ends = {k: float(v) for k in ("low", "high") if type(v := getattr(table, k)) is int}
        table = table.model_copy(update=ends if table.digits is None else {})
        if any(type(choice) not in (int, float) for choice in table.choices or ()):
            raise InputError("per goes only with numbers")
    if table.choices is None:
        span = _numbers(signature, key, table)
    elif extra := table.model_fields_set - {"choices", "ordered", "default", "when", "per"}:
        raise InputError(f"choices cannot go with {min(extra)}")
    else:
        choices = [signature.check(key, choice) for choice in table.choices]
        if not choices or len(set(choices)) < len(choices):
            raise InputError("choices needs one or more values, each listed once")
        span = Range(choices=choices, ordered=table.ordered)
    span = replace(span, per=table.per)
    if table.default is None:
        return replace(span, when=when)
    with located("default"):
        return replace(span, when=when, default=checked(signature, key, span, table.default))


def checked(signature: Signature, key: str, span: Range, written: object) -> Value:
    """Return a value in the range's own type, or refuse it if it lies outside."""
    value: Written = (Signature() if span.per else signature).check(key, written)
    if span.formulas and type(value) in (int, float) and not (span.is_whole and value % 1):
        return int(value) if span.is_whole else float(value)
    if span.formulas or not span.holds(value) or span.nearest(value) != value:
        raise InputError(f"{value!r} is not among its values, which are {replace(span, when=None)}")
    return span.nearest(value)


def as_configured(written: Mapping[str, object]) -> Range | None:
    """Return what a stored config's table says of a range, without ends that depend on others."""
    with suppress(InputError):
        table = validated(_RangeTable, written)
        low, high = (None if isinstance(end, str) else end for end in (table.low, table.high))
        is_whole = table.digits == 0 or (
            table.digits is None and float not in map(type, (low, high))
        )
        fields = table.model_dump(exclude={"low", "high", "when", "value"})
        is_whole = is_whole and (not table.per or table.digits == 0)
        if table.choices or table.low is not None or table.per:
            return Range(low, high, is_whole, when=_condition(None, table.when), **fields)
    return None


def _condition(signature: Signature | None, written: object) -> Expression | None:
    """Read an expression, or a table that lists the values that each parameter must have."""
    if isinstance(written, str):
        return Expression(written)
    if not isinstance(written, Mapping | None):
        raise InputError(f"must be an expression or a table, not {written!r}")
    tests = []
    for name, values in (written or {}).items():
        if not (values := values if isinstance(values, list) else [values]):
            raise InputError(f"{name} needs one or more values")
        if signature:
            name = signature.spelling(name)
            values = [signature.check(name, value) for value in values]
        tests.append(f"{quoted(name)} in {json.dumps(values, ensure_ascii=False)}")
    return Listing(" and ".join(tests)) if tests else None


def _last_step(low: float, high: float, step: float) -> float:
    last = low + step * math.floor((high - low) / step + 1e-9)
    return last if isinstance(low, int) else float(f"{last:.12g}")


def _numbers(signature: Signature, key: str, table: _RangeTable) -> Range:
    if table.low is None or table.high is None:
        raise InputError("a range needs low and high, or choices")
    if table.ordered:
        raise InputError("ordered goes only with choices")
    ends: list[Written] = [_end(signature, key, end) for end in (table.low, table.high)]
    step = table.step
    numbers = [end for end in ends if not isinstance(end, Expression)]
    if not all(type(v) in (int, float) and math.isfinite(v) for v in (*numbers, step or 1)):
        raise InputError("low, high and step must be finite numbers")
    if table.digits is not None and (step or any(round(v, table.digits) != v for v in numbers)):
        raise InputError("digits cannot go with step, nor be too few for low and high")
    if table.digits is None and not numbers and step is None:
        raise InputError("with two expressions for ends, give digits; 0 means whole numbers")
    is_real = float in map(type, (*numbers, step)) or signature.is_real(key)
    is_whole = not is_real if table.digits is None else table.digits == 0
    kind = int if is_whole else float
    low, high = (end if isinstance(end, Expression) else kind(end) for end in ends)
    span = Range(low, high, is_whole, table.log, table.origin, step and kind(step), table.digits)
    if table.origin and (not table.log or is_whole):
        raise InputError("origin goes only with log = true, and not with whole numbers")
    if step is not None and (step <= 0 or table.log):
        raise InputError("step must be above 0, and cannot go with log = true")
    return span if span.formulas else _with_checked_ends(signature, key, span)


def _end(signature: Signature, key: str, written: object) -> Value | Expression:
    if not isinstance(written, str):
        return signature.check(key, written)
    if not (formula := Expression(written)).names:
        raise InputError(f"low, high and step must be finite numbers, not the text {written!r}")
    return formula


def _takes(signature: Signature, key: str, value: float) -> bool:
    with suppress(InputError):
        return signature.check(key, value) == value
    return False


def _with_checked_ends(signature: Signature, key: str, span: Range) -> Range:
    low = span.low
    high = span.high
    if low > high:
        raise InputError(f"low ({low}) is above high ({high})")
    if span.log and low <= span.origin:
        raise InputError(f"on a log scale, low must be above {span.origin:g}")
    if span.step:
        high = _last_step(low, high, span.step)
        with located("step"):
            signature.check(key, min(low + span.step, high))
        return replace(span, high=cast(float, signature.check(key, high)))
    is_open = (low, high) == (0, 1) and span.is_whole and span.digits is None
    if is_open and _takes(signature, key, 0.5):
        raise InputError(
            "this could mean the numbers between 0 and 1, or only those two. "
            "Write low = 0.0 for the first, or choices = [0, 1] for the second"
        )
    return span
