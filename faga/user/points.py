"""Compiled steps for the points that a user's algorithm asks about."""

from typing import NamedTuple

import numpy as np

from faga.common.tally import Tally, count_evaluation
from faga.compiled import lanes
from faga.compiled.jit import entry_point, kernel
from problems.base import BaseProblem, Floats, once_per_problem
from problems.knapsack import Knapsack
from problems.problem import Problem
from problems.variables import Choice, Integer, Permutation

LOW, HIGH, IS_WHOLE = range(3)


@once_per_problem
def box_of(problem: BaseProblem) -> Floats:
    if not isinstance(problem, Problem):
        return np.array([*problem.bounds, np.ones(problem.size)])
    space = problem.space.searched
    bounds = space.bounds if problem.space.scales else problem.bounds
    return np.array([*bounds, [isinstance(v, Integer) for v in space.entries]], np.float64)


@once_per_problem
def needs_nearest(problem: Problem) -> bool:
    """Return whether the problem has listed variables or permutations, which `snap` lacks."""
    return any(isinstance(each, Choice | Permutation) for each in problem.variables)


@entry_point
def snap(point: Floats, box: Floats) -> bool:
    """Move the point into the box, and round its whole variables. False if it is no point."""
    if len(point) != box.shape[1]:
        return False
    for k in range(len(point)):
        if point[k] != point[k]:
            return False
        value = min(max(point[k], box[LOW, k]), box[HIGH, k])
        point[k] = np.floor(value + 0.5) if box[IS_WHOLE, k] else value
    return True


class KnapsackTable(NamedTuple):
    table: Floats
    """The profits, then each constraint's weights, in whole numbers."""
    limits: Floats
    units: Floats


@once_per_problem
def scales_of(problem: Knapsack) -> KnapsackTable:
    whole = problem.whole
    table = lanes.padded(np.vstack([whole.profits, whole.weights]))
    return KnapsackTable(
        table, whole.capacities.copy(), np.append(whole.profit_scale, whole.weight_scales)
    )


@kernel
def _total(table: Floats, line: int, chosen: Floats) -> float:
    sums = lanes.spread(0.0)
    for column in range(0, chosen.shape[1], lanes.WIDTH):
        sums = lanes.multiply_add(
            lanes.load(table, line, column), lanes.load(chosen, 0, column), sums
        )
    return lanes.total(sums)


@entry_point
def weigh(
    points: Floats, scales: KnapsackTable, chosen: Floats, answers: Floats, tally: Tally
) -> int:
    """Book the points in turn until the run stops, or one holds a NaN. Returns the best, or -1."""
    best = -1
    for row in range(len(points)):
        is_bad = False
        for k in range(points.shape[1]):
            chosen[0, k] = points[row, k] >= 0.5
            is_bad |= points[row, k] != points[row, k]
        if is_bad or tally.stop:
            break
        value = _total(scales.table, 0, chosen) / scales.units[0]
        violation = 0.0
        for line in range(1, len(scales.table)):
            excess = _total(scales.table, line, chosen) - scales.limits[line - 1]
            violation += max(excess, 0.0) / scales.units[line]
        answers[0, row] = value
        answers[1, row] = violation
        best = row if count_evaluation(tally, value, violation) else best
    return best
