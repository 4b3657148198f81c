"""The items as the dynamic program takes them, and a bound that counts them."""

from typing import NamedTuple

import numpy as np

from problems.base import Counts, Floats
from problems.knapsack import Knapsack
from problems.lp import common_divisor, critical_ratio, useful_items

ROUNDING = 1e-15
BISECTIONS = 50


class Items:
    """The items, from the most efficient down.

    Identical ones go in bundles of 1, 2, 4 and so on.
    """

    def __init__(self, problem: Knapsack) -> None:
        whole = problem.whole
        self._size = problem.size
        useful = useful_items(whole)
        profits = whole.profits[useful]
        weights = whole.weights[0, useful]
        order = np.lexsort([weights, -profits / np.maximum(weights, 1e-100)])
        self.order = useful[order]
        profits = profits[order]
        weights = weights[order]
        self.capacity = whole.capacities[0] - whole.capacities[0] % common_divisor(weights)
        self.step = common_divisor(profits)
        """The least by which one solution can beat another."""
        self.single_profits = profits
        self.single_weights = weights
        self.starts = _bundles(profits, weights, self.capacity)
        self._counts = np.diff(self.starts, append=len(order))
        self.profits, self.weights = (a[self.starts] * self._counts for a in (profits, weights))
        self.split = int(np.searchsorted(self.weights.cumsum(), self.capacity, "right"))
        """The bundles before this one fit together."""
        self.margin = ROUNDING * profits.sum()
        """A margin that outweighs the rounding in any bound."""

    def solution(self, flipped: list[int]) -> Floats:
        is_packed = np.arange(len(self.starts)) < self.split
        is_packed[flipped] ^= True
        solution = np.zeros(self._size)
        solution[self.order] = np.repeat(is_packed, self._counts)
        return solution


def _bundles(profits: Floats, weights: Floats, capacity: float) -> Counts:
    places = np.arange(len(profits))
    is_first = (np.diff(profits, prepend=-1) != 0) | (np.diff(weights, prepend=-1) != 0)
    is_first |= places == np.searchsorted(weights.cumsum(), capacity, "right")
    turn = 1 + places - np.maximum.accumulate(np.where(is_first, places, 0))
    return np.flatnonzero(turn & (turn - 1) == 0)


class Bound(NamedTuple):
    value: float
    """No solution that beats the best so far earns more."""
    regrets: Floats
    """For each bundle: by how much that falls if it leaves its side of the split."""


def priced_bound(items: Items, per_item: float = 0.0, count: int = 0) -> Bound:
    """Return Dantzig's bound, with a limit on the count of items priced into the profits."""
    profits = items.single_profits - per_item
    weights = items.single_weights
    price = critical_ratio(np.maximum(profits, 0), weights, items.capacity)
    reduced = profits - price * weights
    terms = np.array([per_item * count, price * items.capacity, reduced[reduced > 0].sum()])
    value = terms.sum() + (20 * ROUNDING * np.abs(terms).sum() if price or per_item else 0.0)
    sides = np.where(np.arange(len(items.starts)) < items.split, 1, -1)
    return Bound(value, np.add.reduceat(reduced, items.starts) * sides - items.margin)


def counting_bound(items: Items, best: float) -> Bound:
    """Return Martello and Toth's bound, which decides where profits follow weights.

    Only so many items fit, and a better solution needs at least so many.
    """
    profits = items.single_profits
    weights = items.single_weights
    most = int(np.searchsorted(np.sort(weights).cumsum(), items.capacity, "right"))
    least = 1 + int(np.searchsorted(np.sort(profits)[::-1].cumsum(), best, "right"))
    packed = _lp_count(profits, weights, items.capacity)
    if least <= packed <= most:
        return priced_bound(items)
    count, low, high = (most, 0.0, profits.max()) if packed > most else (least, -weights.max(), 0.0)
    low *= critical_ratio(profits, weights, items.capacity)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_crowded = _lp_count(profits - middle, weights, items.capacity) > count
        low, high = (middle, high) if is_crowded else (low, middle)
    return priced_bound(items, high, count)


def _lp_count(profits: Floats, weights: Floats, capacity: float) -> float:
    weights = np.maximum(weights[profits > 0], 1e-100)
    loads = weights[np.argsort(-profits[profits > 0] / weights, kind="stable")].cumsum()
    return float(np.interp(capacity, np.append(0, loads), np.arange(len(loads) + 1)))
