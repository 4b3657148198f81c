"""Checks on what ties an entry's parameters together: conditions, `forbidden` and `initial`."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from problems.errors import InputError, located, unknown
from sweep.boundary import Signature, Value
from sweep.expressions import BUILT_IN, Expression, are_equal
from sweep.plan.ranges import Listing, Range, checked
from sweep.plan.space import Drawn, SearchSpace
from sweep.values import leaves

TRIAL_DRAWS = 50
"""So many settings are drawn to try a config's rules, before any run."""
log = logging.getLogger(__name__)


def read_forbidden(written: object) -> list[Expression]:
    texts = [written] if isinstance(written, str) else written
    if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
        raise InputError('must list expressions, such as ["elite > ants"]')
    return [Expression(text) for text in texts]


def check_names(
    rule: Expression, ranges: Mapping[str, Range], values: Mapping[str, list[Value]]
) -> None:
    """Refuse an unknown parameter, and point out a test for a value that is never drawn."""
    for name in rule.names:
        if not any(name in known for known in (ranges, values, BUILT_IN)):
            raise unknown("parameter of this entry", name, [*ranges, *values])
    for name, value in rule.sought():
        if not (parent := ranges.get(name)) or parent.formulas:
            continue
        if parent.choices:
            is_drawn = any(are_equal(value, choice) for choice in parent.choices)
        elif isinstance(rule, Listing) and not (parent.is_whole or parent.step):
            raise InputError(
                f"{name} is a range of real numbers, so it would never have that value"
            )
        else:
            is_drawn = parent.holds(value) or not isinstance(rule, Listing)
        if not is_drawn:
            if isinstance(rule, Listing):
                raise InputError(f"{name} is never {value!r}; it is {parent}")
            log.warning("in %r, %s is never %r; it is %s", rule.text, name, value, parent)


def try_out(space: SearchSpace, signature: Signature) -> None:
    """Draw some settings, so that a rule that cannot be worked out stops no sweep half way."""
    rng = np.random.default_rng(0)
    has_rules = space.forbidden or any(span.parents for span in space.ranges.values())
    for _ in range(TRIAL_DRAWS if has_rules and space.ranges else 0):
        for name, value in space.random(rng).items():
            if value is not None and space.ranges[name].formulas:
                with located(f"{name}: its ends allow {value}"):
                    signature.check(name, value)


def read_initial(written: object, space: SearchSpace, signature: Signature) -> list[Drawn]:
    """Return the settings that a search tries first. What one leaves out takes its default."""
    settings = []
    for position, table in enumerate(tables_in(written), 1):
        with located(f"initial[{position}]"):
            wanted = {}
            for name, value in dotted(table, signature):
                with located(name):
                    if (key := signature.spelling(name)) in space.ranges:
                        wanted[key] = checked(signature, key, space.ranges[key], value)
                    elif key not in space.fixed:
                        raise unknown("parameter of this entry", key, [*space.ranges, *space.fixed])
                    else:
                        wanted[key] = signature.check(key, value)
            settings.append(wanted)
    return settings


def dotted(table: Mapping[str, object], signature: Signature) -> Iterator[tuple[str, object]]:
    """Yield an entry's parameters. Those in a table get names such as `options.depth`."""
    for path, value in leaves(table):
        if len(path) > 1:
            signature.nest(".".join(path), path)
        yield ".".join(path), value


def tables_in(written: object) -> list[Mapping[str, object]]:
    tables = [written] if isinstance(written, Mapping) else written
    if not (isinstance(tables, list) and all(isinstance(each, Mapping) for each in tables)):
        raise InputError("initial: must list settings, such as [{ ants = 25, elite = 5 }]")
    return tables
