"""What the LP relaxation says about a knapsack: prices, an order of items, and a bound."""

import math
import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.base import Floats
from problems.knapsack import Knapsack


class Relaxation(NamedTuple):
    """Of the problem in whole numbers, without the items that fit nowhere or earn nothing."""

    items: NDArray[np.intp]
    """Those items, from the most doubtful to the most certain."""
    reduced_profits: Floats
    """For each of `items`: its profit less the price of its weights."""
    efficiency: Floats
    """For each of `items`: its profit over the price of its weights."""
    constraints: NDArray[np.intp]
    """From the most valuable to the least."""
    value: float
    seconds: float

    @property
    def bound(self) -> float:
        """No solution earns more."""
        return float(math.floor(self.value))


@lru_cache(maxsize=256)
def relaxation(problem: Knapsack) -> Relaxation:
    started, whole = time.perf_counter(), problem.whole
    fits = (whole.weights <= whole.capacities[:, None]).all(axis=0)
    items = np.flatnonzero(fits & (whole.profits > 0))
    profits, weights = whole.profits[items], whole.weights[:, items]
    prices = _dual_prices(profits, weights, whole.capacities)
    costs = (prices[:, None] * weights).sum(axis=0)
    reduced = profits - costs
    # Weak duality: a bound for any prices, however well the LP was solved. The last term
    # outweighs the rounding in the first two.
    value = math.fsum(prices * whole.capacities) + math.fsum(reduced[reduced > 0])
    value += 4e-16 * (len(prices) + 4) * value if prices.any() else 0
    # Rounded, so that the order does not hang on the solver's last digits.
    doubt = np.round(np.abs(reduced) / profits.max(initial=1), 12)
    order = np.argsort(doubt, kind="stable")
    efficiency = np.round(profits / np.maximum(costs, 1e-100), 9)
    return Relaxation(
        items[order],
        reduced[order],
        efficiency[order],
        np.argsort(-prices * whole.capacities, kind="stable"),
        value,
        time.perf_counter() - started,
    )


def _dual_prices(profits: Floats, weights: Floats, capacities: Floats) -> Floats:
    prices = np.zeros(len(capacities))
    binding = np.flatnonzero(weights.sum(axis=1) > capacities)
    if len(binding) == 1:  # Dantzig: the price is the ratio of the first item that does not fit
        row = weights[binding[0]]
        ratios = profits / np.maximum(row, 1e-100)
        order = np.argsort(-ratios, kind="stable")
        prices[binding] = ratios[order[np.argmax(row[order].cumsum() > capacities[binding])]]
    elif len(binding) > 1:
        from scipy.optimize import linprog  # slow to import

        shares = weights[binding] / capacities[binding, None]
        answer = linprog(
            -profits / profits.max(),
            A_ub=shares * len(profits),
            b_ub=np.full(len(binding), len(profits)),
            bounds=(0, 1),
            method="highs-ipm" if len(profits) > 2000 else "highs-ds",
            options={"presolve": False},
        )
        if answer.status == 0:
            duals = np.maximum(-answer.ineqlin.marginals, 0)
            prices[binding] = duals * len(profits) * profits.max() / capacities[binding]
    return prices
