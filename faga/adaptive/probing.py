"""Evaluations for the steps that run in Python."""

import numpy as np

from faga.adaptive.shared import (
    SharedState,
    book,
    evaluate,
    write_x,
)
from faga.common.tally import Pace, count_iteration
from faga.compiled.jit import entry_point, subroutine
from problems.base import Floats
from problems.measuring import Measurement
from problems.problem import Problem

INSIDE = 1 - 1e-6
"""The share of an equality's tolerance that a descent may use."""


class Prober:
    def __init__(self, problem: Problem, shared: SharedState, pace: Pace) -> None:
        self._problem, self._shared, self._pace = problem, shared, pace
        self.is_constrained = bool(problem.inequalities or problem.equalities)

    def costs(self, points: Floats) -> Floats:
        """Evaluate the points as one iteration. If the run stops, fewer costs come back."""
        tally, costs = self._shared.tally, np.empty(len(points))
        before = tally["evaluations"]
        _evaluate(self._shared, points, costs)
        self._pace.look_at_the_clock(tally)
        return costs[: tally["evaluations"] - before] if tally["stop"] else costs

    def probe(self, points: Floats) -> Floats:
        """Return a row for each point: its objective, to be minimised, and then its constraints."""
        if not self.is_constrained:
            return self.costs(points)[:, None]
        shared, tally, rows = self._shared, self._shared.tally, list[list[float]]()
        xs = as_variables(shared, points)
        for first in range(0, len(points), batch := len(shared.xs)):
            if tally["stop"]:
                break
            own = slice(first, first + min(batch, tally["max_evaluations"] - tally["evaluations"]))
            found = self._problem.measure_rows(xs[own])
            shared.answers[: len(found)] = [each[:2] for each in found]
            _book(shared, points[own], first == 0)
            rows += map(self._row, found)
            self._pace.look_at_the_clock(tally)
        width = max(map(len, rows), default=1)  # one that failed has no constraints
        return np.array([row + [np.inf] * (width - len(row)) for row in rows]).reshape(-1, width)

    def _row(self, found: Measurement) -> list[float]:
        room = INSIDE * self._problem.equality_tolerance
        sides = [side * term - room for term in found.equalities for side in (1, -1)]
        return [-self._shared.sign * found.value, *found.inequalities, *sides]


@entry_point
def _evaluate(shared: SharedState, points: Floats, costs: Floats) -> None:
    _as_an_iteration(shared, points, costs)


@subroutine
def _as_an_iteration(shared: SharedState, points: Floats, costs: Floats) -> None:
    evaluate(shared, points, costs)
    count_iteration(shared.tally)


@entry_point
def _write(shared: SharedState, points: Floats, xs: Floats) -> None:
    for i in range(len(points)):
        write_x(shared, points[i], xs[i])


@entry_point
def _book(shared: SharedState, points: Floats, is_an_iteration: bool) -> None:
    for i in range(len(points)):
        book(shared, points[i], i)
    if is_an_iteration:
        count_iteration(shared.tally)


def as_variables(shared: SharedState, points: Floats) -> Floats:
    _write(shared, points, xs := np.empty_like(points))
    return xs
