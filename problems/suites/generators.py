"""Seeded knapsacks in the styles of two standard test sets."""

import numpy as np

from problems.errors import InputError, unknown
from problems.knapsack import Knapsack, check_size

# NumPy freezes the stream of RandomState, so a name means the same problem in every version.
Random = np.random.RandomState


def chu_beasley(
    items: int = 100, constraints: int = 5, tightness: float = 0.25, seed: int = 0
) -> Knapsack:
    """Generate a knapsack as Chu and Beasley (1998) do: an item's profit follows its mean
    weight.
    """
    check_size(items, constraints)
    _check_tightness(tightness)
    random = Random(seed)
    weights = random.randint(1, 1001, (constraints, items), dtype=np.int64)
    profits = np.floor(weights.mean(axis=0) + 500 * random.random_sample(items))
    capacities = np.floor(tightness * weights.sum(axis=1))
    return Knapsack(profits, weights, capacities, suite="chu-beasley")


def pisinger(
    items: int = 1000, correlation: str = "strong", tightness: float = 0.5, seed: int = 0
) -> Knapsack:
    """Generate one of Pisinger's single knapsacks: profits free of, near to, or tied to the
    weights.
    """
    check_size(items, 1)
    _check_tightness(tightness)
    random = Random(seed)
    weights = random.randint(1, 1001, items, dtype=np.int64)
    profits = {
        "none": random.randint(1, 1001, items, dtype=np.int64),
        "weak": np.maximum(1, weights + random.randint(-100, 101, items, dtype=np.int64)),
        "strong": weights + 100,
    }
    if correlation not in profits:
        raise unknown("correlation", correlation, profits)
    capacity = np.floor(tightness * weights.sum())
    return Knapsack(profits[correlation], weights, capacity, suite="pisinger")


def _check_tightness(tightness: float) -> None:
    if not 0 < tightness <= 1:
        raise InputError(f"tightness must be above 0 and at most 1, not {tightness}")
