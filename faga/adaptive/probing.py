"""Evaluations for the steps that run in Python."""

import numpy as np

from faga.adaptive.shared import (
    SOLUTION,
    SharedState,
    assign,
    book,
    evaluate,
    write_x,
)
from faga.common.callbacks import Callback
from faga.common.history import History, row_of
from faga.common.searched import SearchedProblem
from faga.common.tally import Pace, count_iteration
from faga.compiled.jit import entry_point, subroutine
from problems.base import Floats


class Prober:
    def __init__(
        self, problem: SearchedProblem, shared: SharedState, pace: Pace, callback: Callback
    ) -> None:
        self._problem = problem
        self.shared = shared
        self.pace = pace
        self._callback = callback
        self.history: History | None = None
        """The surrogate's history of evaluations. While there is one, `probe` adds to it."""

    def costs(self, points: Floats) -> Floats:
        """Evaluate the points as one iteration. If the run stops, fewer costs come back."""
        tally = self.shared.tally
        costs = np.empty(len(points))
        before = tally["evaluations"]
        _evaluate(self.shared, points, costs)
        self.pace.look_at_the_clock(tally)
        return costs[: tally["evaluations"] - before] if tally["stop"] else costs

    def probe(self, points: Floats, xs: Floats | None = None) -> Floats:
        """Return a row for each point: its objective, to be minimised, and then its constraints.

        `xs` are the points' exact genes, where they are known.
        """
        is_plain = self._callback.is_compiled and not self._problem.has_constraints
        if is_plain and xs is None and self.history is None:
            return self.costs(points)[:, None]
        shared = self.shared
        tally = self.shared.tally
        rows = list[list[float]]()
        xs = as_variables(shared, points) if xs is None else xs
        for first in range(0, len(points), batch := len(shared.xs)):
            if tally["stop"]:
                break
            own = slice(first, first + min(batch, tally["max_evaluations"] - tally["evaluations"]))
            found = self._problem.measure_rows(xs[own])
            self._callback.write(found)
            _book(shared, points[own], xs[own], first == 0)
            rows += [row_of(self._problem, each) for each in found]
            if self.history is not None:
                self.history.add(xs[own], found)
            self.pace.look_at_the_clock(tally)
        width = max(map(len, rows), default=1)  # one that failed has no constraints
        return np.array([row + [np.inf] * (width - len(row)) for row in rows]).reshape(-1, width)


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
def _book(shared: SharedState, points: Floats, xs: Floats, is_an_iteration: bool) -> None:
    for i in range(len(points)):
        before = shared.best_cost[0]
        if book(shared, points[i], i) < before:  # the way to the cube and back may change a digit
            assign(shared.table[SOLUTION], xs[i])
    if is_an_iteration:
        count_iteration(shared.tally)


def as_variables(shared: SharedState, points: Floats) -> Floats:
    _write(shared, points, xs := np.empty_like(points))
    return xs
