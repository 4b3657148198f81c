"""A run's loss, lower being better. docs/search.md gives the reasoning.

Whatever the score, feasible runs lose less than 3, infeasible ones from 3 to 4, and failed ones 4.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from problems.base import gap_to
from sweep.boundary import Budget, Instance
from sweep.search.run_cache import RunSummary

INFEASIBLE, FAILED = 3.0, 4.0
TIE_BREAK = 1e-9
NEGLIGIBLE_GAP = 1e-8
ANYTIME_POINTS = 32


class Reference(NamedTuple):
    """What runs on one problem are measured against."""

    value: float
    maximize: bool
    horizon: int
    unit: float = 1.0
    """Of gaps: a shortfall that is typical, where a fraction of the reference would say nothing."""
    slack: float = 0.0
    ladder: tuple[float, ...] = (0.0,)
    """The shortfalls that a run is ranked among, in order."""


def reference_for(
    problem: Instance,
    budget: Budget,
    first_trial: Sequence[RunSummary],
    first_trials: Sequence[RunSummary] = (),
    is_alone: bool = False,
) -> Reference:
    """Return what runs on the problem are measured against, given the first trials' runs on it.

    With nothing known of the problem, the first trial's best value stands in for the optimum.
    """
    own_values = [run.best_value for run in first_trial if run.best_value is not None]
    all_values = [run.best_value for run in first_trials if run.best_value is not None]
    value = problem.best_known if problem.optimum is None else problem.optimum
    if value is None:
        value = (max if problem.maximize else min)(own_values or all_values, default=0.0)

    sign = 1 if problem.maximize else -1
    own_shortfalls = sign * np.subtract(value, own_values or [value])
    all_shortfalls = sign * np.subtract(value, all_values or [value])

    size = abs(value) or 1.0
    if is_alone or problem.absolute_tolerance is not None:  # then no unit of the problem's matters
        own = np.abs(own_shortfalls)
        candidates = np.median(own), own.max(), np.abs(all_shortfalls).mean(), size
        typical_shortfall = float(next(each for each in candidates if each > 0))
    else:
        typical_shortfall = max(size, float(np.median(own_shortfalls)))

    return Reference(
        value,
        problem.maximize,
        horizon=budget.evaluations or max(run.evaluations or 1 for run in first_trial),
        unit=typical_shortfall / size,
        slack=problem.absolute_tolerance or 0.0,
        ladder=tuple(np.sort(all_shortfalls)),
    )


def losses(score: str, run: RunSummary, reference: Reference) -> list[float]:
    """Return one loss per objective."""
    objectives = _OBJECTIVES[score]
    if run.status != "ok":
        return [FAILED] * len(objectives)
    if run.best_value is None:
        closeness = 1 / (1 + math.log1p(min(run.violation or 0.0, 1e300)))
        return [FAILED - closeness] * len(objectives)
    gap = float(gap_to(reference.value, run.best_value, reference.maximize)) / reference.unit
    gap = 0.0 if abs(reference.value - run.best_value) <= reference.slack else gap
    return [objective(run, gap, reference) for objective in objectives]


def _bounded(gap: float) -> float:
    """Return the gap itself up to 100%, then ever closer to 2, so that one wild run cannot rule a
    mean.
    """
    return gap if abs(gap) <= 1 else math.copysign(2 - 1 / (1 + math.log(abs(gap))), gap)


def _log_effort(evaluations: int | None) -> float:
    """Return the logarithm of the evaluations, scaled so that 10^15 gives 1."""
    return math.log10(evaluations or 1) / 15


def _gap(run: RunSummary, gap: float, _: Reference) -> float:
    head_start = TIE_BREAK * (1 - _log_effort(run.evaluations_to_best)) if gap <= 0 else 0.0
    return _bounded(gap) - head_start


def _reached_after(run: RunSummary, gap: float) -> int | None:
    return run.evaluations_to_optimum or (run.evaluations_to_best if gap <= 0 else None)


def _effort(run: RunSummary, gap: float, _: Reference) -> float:
    reached = _reached_after(run, gap)
    return _log_effort(reached) if reached else 1 + _bounded(gap)


def _spending(run: RunSummary, gap: float, _: Reference) -> float:
    return _log_effort(_reached_after(run, gap) or run.evaluations)


def _anytime(run: RunSummary, _: float, reference: Reference) -> float:
    """Return the mean height of the convergence curve, with both axes logarithmic."""
    gaps = gap_to(reference.value, np.array(run.trace_values), reference.maximize) / reference.unit
    levels = (
        np.sign(gaps) * np.log1p(np.abs(gaps) / NEGLIGIBLE_GAP) / math.log1p(1 / NEGLIGIBLE_GAP)
    )
    heights = [2.0, *map(_bounded, levels.tolist())]
    moments = np.geomspace(1, reference.horizon, ANYTIME_POINTS)
    reached = np.searchsorted(np.array(run.trace_evaluations), moments, side="right")
    return math.fsum(heights[k] for k in reached) / ANYTIME_POINTS


def _rank(run: RunSummary, gap: float, reference: Reference) -> float:
    """Return the run's percentile among the first trials' runs, smoothly between and past them."""
    unit = reference.unit * (abs(reference.value) or 1.0)
    shortfall = gap * unit
    rungs, counts = np.unique([0.0, *reference.ladder], return_counts=True)
    heights = (counts.cumsum() - counts / 2 - counts[0] / 2) / counts.sum()
    beyond = shortfall - min(max(shortfall, rungs[0]), rungs[-1])
    past = math.atan(beyond / ((rungs[-1] - rungs[0]) or unit)) / math.pi
    return (
        float(np.interp(shortfall, rungs, heights)) + past + _gap(run, 0.0, reference) * (gap <= 0)
    )


_OBJECTIVES: dict[str, list[Callable[[RunSummary, float, Reference], float]]] = {
    "gap": [_gap],
    "rank": [_rank],
    "effort": [_effort],
    "anytime": [_anytime],
    "gap-effort": [_gap, _spending],
}
