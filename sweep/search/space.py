"""A config's ranges as Optuna sees them, and as points in the unit cube."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna
from optuna import samplers

from problems.base import Floats
from sweep.plan.config import SearchTable
from sweep.plan.ranges import Range

SIGNIFICANT_DIGITS = 4
Parameters = dict[str, Any]
"""None where a parameter is inactive."""


class Space:
    """Optuna draws each parameter less its origin: `alpha - 1` on a log scale, say."""

    def __init__(self, ranges: Mapping[str, Range], fixed: Mapping[str, Any]) -> None:
        self.ranges, self._fixed = ranges, fixed
        self._axes = {k: f"{k} - {r.origin:g}" if r.origin else k for k, r in ranges.items()}
        self.is_choice = np.array([span.choices is not None for span in ranges.values()])

    def _each(self, value_of: Any) -> Parameters:
        parameters: Parameters = {}
        for place, (name, span) in enumerate(self.ranges.items()):
            is_active = span.is_active({**self._fixed, **parameters})
            parameters[name] = value_of(place, name, span) if is_active else None
        return parameters

    def start(self, defaults: Mapping[str, Any]) -> Parameters:
        """Return the defaults, moved into the ranges; without one, the middle or the first
        choice.
        """

        def value_of(_: int, name: str, span: Range) -> Any:
            default = defaults.get(name)
            if span.choices:
                return next(
                    (choice for choice in span.choices if choice == default), span.choices[0]
                )
            if type(default) in (int, float):
                return _within(span, default)
            middle = (_scaled(span, span.low) + _scaled(span, span.high)) / 2
            return _printable(span, math.exp(middle)) if span.log else _within(span, middle)

        return self._each(value_of)

    def suggest(self, trial: optuna.Trial) -> Parameters:
        def value_of(_: int, name: str, span: Range) -> Any:
            axis, low, high = self._axes[name], span.low, span.high
            if span.choices:
                return trial.suggest_categorical(axis, span.choices)
            if span.is_whole:
                return trial.suggest_int(axis, low, high, step=span.step or 1, log=span.log)
            ends = low - span.origin, high - span.origin
            return _printable(span, trial.suggest_float(axis, *ends, step=span.step, log=span.log))

        return self._each(value_of)

    def for_optuna(self, parameters: Parameters) -> dict[str, Any]:
        return {
            self._axes[name]: value - origin if (origin := self.ranges[name].origin) else value
            for name, value in parameters.items()
            if value is not None
        }

    def to_cube(self, parameters: Parameters) -> Floats:
        """Return the parameters as a point.

        A choice is the middle of its share of the axis, and so is what is inactive.
        """
        point = []
        for name, span in self.ranges.items():
            if (value := parameters[name]) is None:
                point.append(0.5)
            elif span.choices:
                point.append((span.choices.index(value) + 0.5) / len(span.choices))
            else:
                low, high = _scaled(span, span.low), _scaled(span, span.high)
                point.append((_scaled(span, value) - low) / ((high - low) or 1))
        return np.array(point)

    def from_cube(self, point: Floats) -> Parameters:
        def value_of(place: int, _: str, span: Range) -> Any:
            if span.choices:
                return span.choices[
                    min(int(point[place] * len(span.choices)), len(span.choices) - 1)
                ]
            low, high = _scaled(span, span.low), _scaled(span, span.high)
            value = low + float(point[place]) * (high - low)
            return _printable(span, math.exp(value) if span.log else value)

        return self._each(value_of)


def _scaled(span: Range, value: float) -> float:
    return math.log(value - span.origin) if span.log else value


def _printable(span: Range, value: float) -> Any:
    """Round to what a paper would print, so that what is printed is what was run."""
    if span.is_whole or span.step:
        return _within(span, value)
    narrowness = int(abs(value) / ((span.high - span.low) or 1))
    digits = SIGNIFICANT_DIGITS + (len(str(narrowness)) if narrowness > 1 else 0)
    return _within(span, float(f"{span.origin + float(f'{value:.{digits}g}'):.15g}"))


def _within(span: Range, value: Any) -> Any:
    value = min(max(value, span.low), span.high)
    if step := span.step or span.is_whole:
        value = span.low + step * round((value - span.low) / step)
        return int(value) if span.is_whole else float(f"{value:.12g}")
    return float(value)


def new_study(name: str, search: SearchTable, space: Space) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seed, quiet = search.seed, dict[str, Any](warn_independent_sampling=False)
    has_conditions = any(span.when for span in space.ranges.values())
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = {
            "tpe": lambda: samplers.TPESampler(seed=seed, multivariate=True, group=has_conditions),
            "random": lambda: samplers.RandomSampler(seed),
            "qmc": lambda: samplers.QMCSampler(seed=seed, scramble=True, **quiet),
            "cmaes": lambda: samplers.CmaEsSampler(seed=seed, **quiet),
        }[search.sampler]()
        directions: list[Any] = ["minimize"] * len(search.score.split("-"))
        return optuna.create_study(study_name=name, sampler=sampler, directions=directions)
