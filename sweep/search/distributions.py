"""A space as Optuna sees it: each parameter under its own name, with the values that run."""

import warnings
from collections.abc import Mapping
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from sweep.plan.ranges import Range
from sweep.plan.space import Drawn, SearchSpace

WRITTEN_DIGITS = 10
"""A sampler's value with no more digits is one that a user wrote, as in a grid, and stays whole."""


def distribution_of(span: Range) -> BaseDistribution:
    """Return a range as Optuna has it. Ends that depend on other parameters count as 1."""
    if span.choices:
        return CategoricalDistribution(span.choices)
    low, high = (1, 1) if span.formulas else (span.low, span.high)
    is_log = span.log and not span.origin
    if span.is_whole:
        return IntDistribution(low, high, is_log, span.step or 1)
    with warnings.catch_warnings(action="ignore"):  # that three thirds fall short of 1
        return FloatDistribution(low, high, is_log, span.step)


def space_of(distributions: Mapping[str, Any]) -> SearchSpace:
    """Return the space of a study that has no config."""

    def span(of: Any) -> Range:
        if isinstance(of, CategoricalDistribution):
            return Range(choices=list(of.choices))
        return Range(of.low, of.high, isinstance(of, IntDistribution), of.log, step=of.step)

    return SearchSpace({name: span(each) for name, each in distributions.items()})


def for_optuna(space: SearchSpace, setting: Drawn) -> dict[str, Any]:
    """Return a setting's active values. A last step may lie a rounding error beyond Optuna's."""
    active = {name: value for name, value in setting.items() if value is not None}
    for name, value in active.items():
        if space.ranges[name].step and not space.ranges[name].formulas:
            active[name] = min(value, vars(distribution_of(space.ranges[name]))["high"])
    return active


def suggest(space: SearchSpace, trial: optuna.Trial, wanted: Drawn | None = None) -> Drawn | None:
    """Return the setting that the trial draws, or None if that is forbidden.

    A trial that was enqueued for a `wanted` setting draws only what that gives a value.
    """

    def value_of(name: str, span: Range) -> object:
        if wanted and wanted[name] is None:
            return None
        of: Any = distribution_of(span)
        if span.choices:
            return trial.suggest_categorical(name, span.choices)
        if span.is_whole:
            return trial.suggest_int(name, of.low, of.high, step=of.step, log=of.log)
        value = trial.suggest_float(name, of.low, of.high, step=of.step, log=of.log)
        if span.digits is None and float(f"{value:.{WRITTEN_DIGITS}g}") == value:
            return span.nearest(value)
        return span.rounded(value - span.origin)

    drawn = space.draw(value_of)
    return wanted or drawn
