"""A config's ranges as Optuna sees them."""

from collections.abc import Mapping
from typing import Any

from optuna import samplers
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from sweep.plan.config import Range, SearchTable

SIGNIFICANT_DIGITS = 4


class Space:
    """Optuna draws each parameter less its origin: `alpha - 1` on a log scale, say."""

    def __init__(self, ranges: Mapping[str, Range]) -> None:
        self._ranges = ranges
        self._axes = {
            name: f"{name} - {span.origin:g}" if span.origin else name
            for name, span in ranges.items()
        }
        self.distributions = {self._axes[name]: _distribution(r) for name, r in ranges.items()}

    def start(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults, moved into the ranges; the middle where there is no default."""
        return {
            name: _within(span, defaults.get(name, (span.low + span.high) / 2))
            for name, span in self._ranges.items()
        }

    def to_point(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        return {
            self._axes[name]: parameters[name] - span.origin if span.origin else parameters[name]
            for name, span in self._ranges.items()
        }

    def to_parameters(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """Rounded to what a paper would print, so that what is printed is what was run."""
        parameters = {}
        for name, span in self._ranges.items():
            value = point[self._axes[name]]
            if isinstance(span.low, float):
                narrowness = int(abs(value) / ((span.high - span.low) or 1))
                digits = SIGNIFICANT_DIGITS + (len(str(narrowness)) if narrowness > 1 else 0)
                value = float(f"{span.origin + float(f'{value:.{digits}g}'):.15g}")
            parameters[name] = _within(span, value)
        return parameters


def _within(span: Range, value: float) -> Any:
    return type(span.low)(min(max(value, span.low), span.high))


def _distribution(span: Range) -> BaseDistribution:
    if isinstance(span.low, int):
        return IntDistribution(span.low, span.high, log=span.log)
    return FloatDistribution(span.low - span.origin, span.high - span.origin, log=span.log)


def make_sampler(search: SearchTable) -> samplers.BaseSampler:
    match search.sampler:
        case "random":
            return samplers.RandomSampler(search.seed)
        case "qmc":
            return samplers.QMCSampler(
                seed=search.seed, scramble=True, warn_independent_sampling=False
            )
        case "cmaes":
            return samplers.CmaEsSampler(seed=search.seed, warn_independent_sampling=False)
    return samplers.TPESampler(seed=search.seed)
