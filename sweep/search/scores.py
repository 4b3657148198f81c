"""A run's loss, lower being better. docs/search.md gives the reasoning.

With `seconds`, a loss is a time. With any other score, feasible runs lose less than 3, infeasible
ones from 3 to 4, and failed ones 4.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from problems.base import Floats
from problems.budget import Budget
from sweep.boundary import TIME_OUT_PENALTY, Instance, is_solved
from sweep.search.run_cache import RunSummary

INFEASIBLE, FAILED = 3.0, 4.0
"""The best loss of an infeasible run, and that of a failed one. A feasible run's is below 2."""
TIE_BREAK = 1e-9
"""The weight of a second criterion, which is too small to outweigh the first."""
STOPPED = 2.0
"""A run that was stopped early counts as taking so many times as long."""
NEGLIGIBLE_GAP = 1e-8
"""COCO's final target."""
ANYTIME_POINTS, EFFORT_DECADES = 32, 15
"""A trace is read at so many moments. No budget passes 10^15, so an effort is at most 1."""
FROM_THE_BEST = ("gap", "rank", "anytime")
"""The scores whose reference follows the best run. For the others it is a target to reach."""


class Reference(NamedTuple):
    """What runs on one problem are measured against."""

    value: float
    maximize: bool
    horizon: int
    unit: float | None = None
    """The shortfall that counts as a gap of 1. By default it is the size of the value."""
    slack: float = 0.0
    ladder: tuple[float, ...] = (0.0,)
    """The shortfalls that a run is ranked among, in order."""
    is_optimum: bool = True
    time_out: float = math.inf
    must_hit: bool = False
    """Whether a run has finished only once it has the optimum."""

    def moved_to(self, value: float | None) -> "Reference | None":
        """Return the same with a better value in place of one that is no optimum, or else None."""
        if self.is_optimum or value is None:
            return None
        if (lead := value - self.value if self.maximize else self.value - value) <= 0:
            return None
        return self._replace(value=value, ladder=tuple(rung + lead for rung in self.ladder))

    def gaps(self, values: ArrayLike) -> Floats:
        shortfalls = np.subtract(self.value, values) * (1 if self.maximize else -1)
        return shortfalls / (self.unit or abs(self.value))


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
        best_of = max if problem.maximize else min
        value = best_of(own_values or all_values, default=0.0)

    sign = 1 if problem.maximize else -1
    own_shortfalls = sign * np.subtract(value, own_values or [value])
    all_shortfalls = sign * np.subtract(value, all_values or [value])

    size = abs(value) or 1.0
    if problem.optimum is None and problem.best_known is None:  # so any shift or scale is as good
        behind = all_shortfalls - all_shortfalls.min()
        typical_shortfall = 3 * float(np.median(behind[behind > 0])) if behind.any() else size
    elif is_alone or problem.absolute_tolerance is not None:  # no unit of the problem's matters
        own = np.abs(own_shortfalls)
        candidates = np.median(own), own.max(), np.abs(all_shortfalls).mean(), size
        typical_shortfall = float(next(each for each in candidates if each > 0))
    else:
        typical_shortfall = max(size, float(np.median(own_shortfalls)))

    return Reference(
        value,
        problem.maximize,
        horizon=budget.evaluations or max(run.evaluations or 1 for run in first_trial),
        unit=typical_shortfall,
        slack=problem.absolute_tolerance or 0.0,
        ladder=tuple(np.sort(all_shortfalls)),
        is_optimum=problem.optimum is not None,
        must_hit=budget.stop_at_optimum and problem.optimum is not None,
    )


def losses(score: str, run: RunSummary, reference: Reference) -> list[float]:
    """Return one loss per objective."""
    if score == "seconds":
        return [_penalised_time(run, reference)]
    objectives = _OBJECTIVES[score]
    if run.status != "ok":
        return [FAILED] * len(objectives)
    if run.best_value is None:
        closeness = 1 / (1 + math.log1p(min(run.violation or 0.0, 1e300)))
        return [FAILED - closeness] * len(objectives)
    gap = float(reference.gaps(run.best_value))
    gap = 0.0 if abs(reference.value - run.best_value) <= reference.slack else gap
    return [objective(run, gap, reference) for objective in objectives]


def _penalised_time(run: RunSummary, reference: Reference) -> float:
    seconds = max(run.seconds or 0.0, 1e-6)
    penalty = TIME_OUT_PENALTY * reference.time_out
    if run.status == "stopped":
        return min(STOPPED * seconds, penalty)
    has_missed = (
        reference.must_hit and reference.value != run.best_value and not run.evaluations_to_optimum
    )
    value = math.nan if run.best_value is None else run.best_value
    return seconds if is_solved(value, seconds, reference.time_out, has_missed) else penalty


def _bounded(gap: float) -> float:
    """Return the gap itself up to 100%, then ever closer to 2, so that one wild run cannot rule a
    mean.
    """
    return gap if abs(gap) <= 1 else math.copysign(2 - 1 / (1 + math.log(abs(gap))), gap)


def _log_effort(evaluations: int | None) -> float:
    """Return the logarithm of the evaluations, scaled so that 10^15 gives 1."""
    return math.log10(evaluations or 1) / EFFORT_DECADES


def _gap(run: RunSummary, gap: float, reference: Reference) -> float:
    """Return the gap.

    Of runs with none, the sooner is better; but only an optimum is worth a gap.
    """
    weight = TIE_BREAK if reference.is_optimum else 1e-300
    head_start = weight * (1 - _log_effort(run.evaluations_to_best)) if gap <= 0 else 0.0
    return _bounded(gap) - head_start


def _reached_after(run: RunSummary, gap: float, reference: Reference) -> int | None:
    """Return the evaluations after which the run first was as good as the reference."""
    if run.evaluations_to_optimum or gap > 0:
        return run.evaluations_to_optimum
    reached = np.flatnonzero(reference.gaps(run.trace_values or []) <= 0)
    if run.trace_evaluations and len(reached):
        return run.trace_evaluations[reached[0]]
    return run.evaluations_to_best


def _effort(run: RunSummary, gap: float, reference: Reference) -> float:
    if reached := _reached_after(run, gap, reference):
        return _log_effort(reached) + (0.0 if reference.is_optimum else TIE_BREAK * _bounded(gap))
    return 1 + _bounded(gap)


def _spending(run: RunSummary, gap: float, reference: Reference) -> float:
    return _log_effort(_reached_after(run, gap, reference) or run.evaluations)


def _anytime(run: RunSummary, _: float, reference: Reference) -> float:
    """Return the area under the convergence curve, with both axes logarithmic."""
    gaps = reference.gaps(run.trace_values or [])
    levels = (
        np.sign(gaps) * np.log1p(np.abs(gaps) / NEGLIGIBLE_GAP) / math.log1p(1 / NEGLIGIBLE_GAP)
    )
    heights = [2.0, *map(_bounded, levels.tolist())]
    moments = np.geomspace(1, reference.horizon, ANYTIME_POINTS)
    reached = np.searchsorted(np.array(run.trace_evaluations), moments, side="right")
    return math.fsum(heights[k] for k in reached) / ANYTIME_POINTS


def _rank(run: RunSummary, gap: float, reference: Reference) -> float:
    """Return the run's percentile among the first trials' runs, smoothly between and past them."""
    unit = reference.unit or abs(reference.value)
    shortfall = gap * unit
    rungs, counts = np.unique([0.0, *reference.ladder], return_counts=True)
    heights = (counts.cumsum() - counts / 2 - counts[0] / 2) / counts.sum()
    beyond = shortfall - min(max(shortfall, rungs[0]), rungs[-1])
    past = math.atan(beyond / ((rungs[-1] - rungs[0]) or unit)) / math.pi
    tie_break = _gap(run, 0.0, reference) if gap <= 0 else 0.0
    return float(np.interp(shortfall, rungs, heights)) + past + tie_break


_OBJECTIVES: dict[str, list[Callable[[RunSummary, float, Reference], float]]] = {
    "gap": [_gap],
    "rank": [_rank],
    "effort": [_effort],
    "anytime": [_anytime],
    "gap-effort": [_gap, _spending],
}
