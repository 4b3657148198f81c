"""What the LP relaxation says about a knapsack: an order of items, a first solution and a bound."""

from typing import NamedTuple

import numpy as np

from faga.common import tally as tallies
from faga.common.greedy import best_greedy
from faga.compiled import clock
from problems.base import Counts, Floats, once_per_problem
from problems.budget import Budget
from problems.knapsack import Knapsack
from problems.lp import common_divisor, prices_and_bound, useful_items


class Relaxation(NamedTuple):
    """The LP relaxation of a knapsack, without the items that never fit or earn nothing."""

    items: Counts
    """The items, from the smallest absolute reduced profit to the largest."""
    reduced_profits: Floats
    """For each of `items`: its profit less the price of its weights."""
    doubt: Floats
    """The absolute reduced profits, rounded so that ties do not hang on the solver's last digits.
    """
    efficiency: Floats
    """For each of `items`: its profit over the price of its weights."""
    prices: Floats
    """The profit of one more unit of each capacity."""
    constraints: Counts
    """The constraints, from the highest dual price to the lowest."""
    value: float
    bound: float
    """No solution earns more."""
    greedy: Floats
    seconds: float

    def in_doubt(self, best: float) -> int:
        """Return how many items could differ from the LP's choice in a solution better than
        `best`.
        """
        return int(np.count_nonzero(np.abs(self.reduced_profits) <= self.value - best))


@once_per_problem
def relaxation(problem: Knapsack) -> Relaxation:
    started = clock.now()
    whole = problem.whole
    items = useful_items(whole)
    profits = whole.profits[items]
    weights = whole.weights[:, items]
    prices, value = prices_and_bound(profits, weights, whole.capacities)
    costs = (prices[:, None] * weights).sum(axis=0)
    reduced = profits - costs
    efficiency = np.round(profits / np.maximum(costs, 1e-100), 8)
    reduced_share = np.where(efficiency == 1, 0, np.abs(reduced) / profits.max(initial=1))
    doubt = reduced_share.astype(np.float32).astype(np.float64)
    order = np.argsort(doubt, kind="stable")
    step = common_divisor(profits)
    return Relaxation(
        items[order],
        reduced[order],
        doubt[order],
        efficiency[order],
        prices,
        np.argsort(-prices * whole.capacities, kind="stable"),
        value,
        min(value // step * step, profits.sum()),
        best_greedy(whole, items, efficiency),
        clock.now() - started,
    )


class Incumbent:
    """The tally and the best solution of a run whose first evaluation is the greedy packing."""

    def __init__(self, problem: Knapsack, budget: Budget) -> None:
        started = clock.now()
        self._whole = problem.whole
        self.lp = relaxation(problem)
        self._shared_seconds = max(0.0, self.lp.seconds - (clock.now() - started))
        self.pace = tallies.Pace(budget, problem.size, self.lp.seconds)
        self.tally = tallies.open_tally(budget, problem, self._whole.profit_scale)
        self.offer(self.lp.greedy.copy())

    def offer(self, solution: Floats) -> None:
        """Count one evaluation, of a feasible solution."""
        tally = self.tally
        profit = float(self._whole.profits @ solution)
        if tallies.count_from_python(tally, profit, 0.0):
            self.solution = solution
        if profit >= self.lp.bound and tally["stop_at_optimum"]:
            tally["stop"] = tallies.OPTIMUM

    def outcome(self) -> tallies.Outcome:
        scale = self._whole.profit_scale
        bound = self.lp.bound / scale
        return tallies.Outcome(self.tally, scale, self.solution, bound, self._shared_seconds)
