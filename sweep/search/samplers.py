"""A space as Optuna sees it, and the samplers that draw from it."""

import warnings
from collections.abc import Callable
from typing import Any

import optuna
from optuna import samplers

from sweep.plan.config import SearchTable
from sweep.plan.ranges import Range
from sweep.plan.space import Drawn, Space


def _axis(name: str, span: Range) -> str:
    """Return the name of what Optuna draws for a parameter, such as `alpha - 1`."""
    if span.formulas:
        return f"{name}, as a share of its range"
    if span.ordered:
        return f"{name}, by position"
    return f"{name} - {span.origin:g}" if span.origin else name


def suggest(space: Space, trial: optuna.Trial) -> Drawn | None:
    """Return the setting that Optuna draws for the trial, or None if that is forbidden."""

    def value_of(name: str, span: Range) -> Any:
        axis, low, high = _axis(name, space.ranges[name]), span.low, span.high
        if space.ranges[name].formulas:
            return span.at(trial.suggest_float(axis, 0, 1))
        if span.choices and span.ordered:
            return span.choices[trial.suggest_int(axis, 0, len(span.choices) - 1)]
        if span.choices:
            return trial.suggest_categorical(axis, span.choices)
        if span.is_whole:
            return trial.suggest_int(axis, low, high, step=span.step or 1, log=span.log)
        ends = low - span.origin, high - span.origin
        return span.rounded(trial.suggest_float(axis, *ends, step=span.step, log=span.log))

    return space.draw(value_of)


def for_optuna(space: Space, parameters: Drawn) -> dict[str, Any]:
    """Return what Optuna would have drawn, had it suggested this setting."""
    drawn = {}
    for (name, span), share in zip(space.ranges.items(), space.to_cube(parameters), strict=True):
        if (value := parameters[name]) is None:
            continue
        if span.formulas:
            value = float(share)
        elif span.choices and span.ordered:
            value = span.choices.index(value)
        drawn[_axis(name, span)] = (
            value - span.origin if span.origin and not span.formulas else value
        )
    return drawn


def new_study(name: str, search: SearchTable, space: Space) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seed, quiet = search.seed, dict[str, Any](warn_independent_sampling=False)
    has_conditions = any(span.parents for span in space.ranges.values())
    makers: dict[str, Callable[[], samplers.BaseSampler]] = {
        "tpe": lambda: samplers.TPESampler(seed=seed, multivariate=True, group=has_conditions),
        "random": lambda: samplers.RandomSampler(seed),
        "qmc": lambda: samplers.QMCSampler(seed=seed, scramble=True, **quiet),
        "cmaes": lambda: samplers.CmaEsSampler(seed=seed, **quiet),
    }
    directions: list[Any] = ["minimize"] * len(search.score.split("-"))
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = makers[search.sampler]()
        return optuna.create_study(study_name=name, sampler=sampler, directions=directions)
