"""Checks a run's answer against the problem itself, so that no algorithm is taken at its word."""

import logging
import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from faga.common.searched import SearchedProblem
from faga.common.tally import Outcome
from problems.base import BaseProblem, Floats
from problems.measuring import Measurement
from problems.problem import Problem

FRESH_EVALUATIONS = 30
log = logging.getLogger(__name__)


class UnrepeatableError(ArithmeticError):
    """The objective gave another value for the answer. A retry that passed would only be lucky."""


class Judgement(NamedTuple):
    value: float | None
    """None if nothing is feasible."""
    solution: Floats | None = None
    """In the problem's own units. With several objectives, it has a row for each point."""
    closest: Floats | None = None
    metrics: Mapping[str, float] = {}


def judge(problem: BaseProblem, outcome: Outcome, fresh: int) -> Judgement:
    """Return the run's answer. On a noisy problem, `fresh` evaluations give its value."""
    tally = outcome.tally
    points = np.atleast_2d(outcome.solution)
    if isinstance(problem, SearchedProblem):
        points = np.array([problem.values(genes) for genes in points])
    if not tally["trace_length"]:
        return Judgement(None, closest=points[0] if 0 < tally["violation"] < math.inf else None)
    if problem.aims:
        return _verified_front(problem, outcome, points)
    if isinstance(problem, SearchedProblem) and problem.noisy and fresh:
        return _fresh_mean(problem, outcome, points[0], fresh)
    claimed = float(tally["best"] / outcome.scale)
    value, violation, *_ = found = _checked(problem, points[0], claimed)
    if math.isinf(value):
        raise FloatingPointError(f"the objective is {value} at x = {points[0].tolist()}")
    if not problem.noisy and (violation or not math.isclose(value, claimed, rel_tol=1e-12)):
        raise UnrepeatableError(
            f"the best solution scored {claimed!r} in the run, but {value!r} with violation "
            f"{violation!r} when checked; a problem must give the same answer for the same x, "
            "unless it is made with Problem(noisy=True)"
        )
    return Judgement(value, points[0], None, found.metrics)


def _checked(problem: BaseProblem, x: Floats, claimed: float | Floats) -> Measurement:
    """Evaluate a point again, unless that is costly. If this one look fails, the claim stands."""
    if not isinstance(problem, SearchedProblem):
        return Measurement(*problem.evaluate(x))
    if problem.is_costly:
        return (problem.recall(x) or Measurement(0, 0))._replace(value=claimed, violation=0.0)
    original = problem.original
    if (
        type(original).evaluate is not Problem.evaluate
        or type(original).measure is not Problem.measure
    ):
        return Measurement(*original.evaluate(x))  # a subclass has a way of its own
    found = original.measure_rows(x[None])[0]
    return Measurement(claimed, 0.0) if found.error else found


def _fresh_mean(problem: SearchedProblem, outcome: Outcome, x: Floats, count: int) -> Judgement:
    """Return the mean of fresh evaluations of the solution, unless most find it infeasible.

    The best of many noisy values is a lucky one, and so is every point of its trace.
    """
    tally = outcome.tally
    fresh = problem.original.measure_rows(np.tile(x, (count, 1)))
    tally["evaluations"] += count if problem.is_costly else 0
    fresh = [each for each in fresh if not each.error] or fresh
    if violation := statistics.median_high(each.violation for each in fresh):
        tally["violation"] = violation
        tally["trace_length"] = 0
        tally["evaluations_to_best"] = 0
        return Judgement(None, closest=x)
    value = statistics.fmean(each.value for each in fresh)
    tally["trace_length"], tally["trace_merits"][0] = 1, value * outcome.scale
    tally["trace_evaluations"][0] = tally["evaluations_to_best"]
    metrics = {
        name: statistics.fmean(each.metrics[name] for each in fresh if name in each.metrics)
        for name in fresh[0].metrics
    }
    return Judgement(value, x, None, metrics)


def _verified_front(problem: BaseProblem, outcome: Outcome, points: Floats) -> Judgement:
    """Check each point of the front, and return its hypervolume."""
    assert problem.aims and outcome.front is not None
    found = [_checked(problem, *pair) for pair in zip(points, outcome.front, strict=True)]
    is_same = np.allclose([each.value for each in found], outcome.front, rtol=1e-12, atol=0)
    is_sound = problem.aims.are_undominated(outcome.front).all()
    if not (is_same and is_sound) or any(each.violation for each in found):
        raise UnrepeatableError(
            "a point of the front gave other values when it was checked; "
            "a problem must give the same answer for the same x"
        )
    if not outcome.tally["best"]:
        log.warning(
            "%s: no point is better than the reference point in every objective", problem.name
        )
    return Judgement(float(outcome.tally["best"]), points)
