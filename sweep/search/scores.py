"""A run's loss, lower being better. docs/search.md gives the reasoning.

Whatever the score, feasible runs lose less than 3, infeasible ones from 3 to 4, and failed ones 4.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from faga import Budget
from problems.base import BaseProblem, gap_to
from sweep.search.ledger import Measure

INFEASIBLE, FAILED = 3.0, 4.0
TIE_BREAK = 1e-9
NEGLIGIBLE_GAP = 1e-8
ANYTIME_POINTS = 32


class Yardstick(NamedTuple):
    """What runs on one problem are measured against."""

    reference: float
    maximize: bool
    horizon: int
    unit: float = 1.0
    """Of final gaps. Above 1 where even good runs miss a tiny optimum many times over."""


def yardstick(problem: BaseProblem, budget: Budget, first_trial: Sequence[Measure]) -> Yardstick:
    """With nothing known of the problem, the first trial's best value stands in for the optimum."""
    values = [run.best_value for run in first_trial if run.best_value is not None]
    best_seen = (max if problem.maximize else min)(values, default=0.0)
    reference = next(v for v in (problem.optimum, problem.best_known, best_seen) if v is not None)
    horizon = budget.evaluations or max(run.evaluations or 1 for run in first_trial)
    typical = np.median(gap_to(reference, values or [reference], problem.maximize))
    return Yardstick(reference, problem.maximize, horizon, max(1.0, float(typical)))


def losses(score: str, run: Measure, stick: Yardstick) -> list[float]:
    """One loss per objective."""
    objectives = _OBJECTIVES[score]
    if run.status != "ok":
        return [FAILED] * len(objectives)
    if run.best_value is None:
        closeness = 1 / (1 + math.log1p(min(run.violation or 0.0, 1e300)))
        return [FAILED - closeness] * len(objectives)
    gap = float(gap_to(stick.reference, run.best_value, stick.maximize)) / stick.unit
    return [objective(run, gap, stick) for objective in objectives]


def _bounded(gap: float) -> float:
    """The gap itself up to 100%, then ever closer to 2, so that one wild run cannot rule a mean."""
    return gap if abs(gap) <= 1 else math.copysign(2 - 1 / (1 + math.log(abs(gap))), gap)


def _log_effort(evaluations: int | None) -> float:
    """From 0 to 1 over 1 to 10^15 evaluations."""
    return math.log10(evaluations or 1) / 15


def _gap(run: Measure, gap: float, _: Yardstick) -> float:
    head_start = TIE_BREAK * (1 - _log_effort(run.evaluations_to_best)) if gap <= 0 else 0.0
    return _bounded(gap) - head_start


def _reached_after(run: Measure, gap: float) -> int | None:
    return run.evaluations_to_optimum or (run.evaluations_to_best if gap <= 0 else None)


def _effort(run: Measure, gap: float, _: Yardstick) -> float:
    reached = _reached_after(run, gap)
    return _log_effort(reached) if reached else 1 + _bounded(gap)


def _spending(run: Measure, gap: float, _: Yardstick) -> float:
    return _log_effort(_reached_after(run, gap) or run.evaluations)


def _anytime(run: Measure, _: float, stick: Yardstick) -> float:
    """The mean height of the convergence curve, with both axes logarithmic."""
    gaps = gap_to(stick.reference, np.array(run.trace_values), stick.maximize)
    levels = (
        np.sign(gaps) * np.log1p(np.abs(gaps) / NEGLIGIBLE_GAP) / math.log1p(1 / NEGLIGIBLE_GAP)
    )
    heights = [2.0, *map(_bounded, levels.tolist())]
    moments = np.geomspace(1, stick.horizon, ANYTIME_POINTS)
    reached = np.searchsorted(np.array(run.trace_evaluations), moments, side="right")
    return math.fsum(heights[k] for k in reached) / ANYTIME_POINTS


_OBJECTIVES: dict[str, list[Callable[[Measure, float, Yardstick], float]]] = {
    "gap": [_gap],
    "effort": [_effort],
    "anytime": [_anytime],
    "gap-effort": [_gap, _spending],
}
