"""Decimals restated as whole numbers, so that 0.1 + 0.2 fits in 0.3 and sums never drift."""

from typing import NamedTuple

import numpy as np

from problems.base import Floats
from problems.errors import InputError

LARGEST_TOTAL = 2.0**53  # up to here, float64 adds whole numbers exactly
FLOAT_NOISE = 4e-16


class WholeNumbers(NamedTuple):
    """A knapsack with its profits, and each constraint, multiplied by a power of ten."""

    profits: Floats
    weights: Floats
    capacities: Floats
    profit_scale: float
    weight_scales: Floats


def restate(profits: Floats, weights: Floats, capacities: Floats) -> WholeNumbers:
    """Return the knapsack in whole numbers.

    Digits past float64's reach round against the solver, so nothing overfull ever fits.
    """
    profit_scale = _scale(profits, "the profits")
    scales = np.array([_scale(row, "a constraint's weights") for row in weights])
    whole_weights = np.ceil(_without_noise(weights * scales[:, None]))
    limits = np.floor(_without_noise(np.minimum(capacities, LARGEST_TOTAL) * scales))
    return WholeNumbers(
        np.rint(profits * profit_scale),
        whole_weights,
        np.minimum(limits, whole_weights.sum(axis=1)),
        profit_scale,
        scales,
    )


def _scale(values: Floats, what: str) -> float:
    total = values.sum()
    if total >= LARGEST_TOTAL:
        raise InputError(f"{what} add up to {total:.3g}; the limit is 2^53, about 9e15")
    scale = 1.0
    while scale < 1e22 and total * scale * 10 + len(values) < LARGEST_TOTAL:
        scaled = _without_noise(values * scale)
        if np.array_equal(scaled, np.rint(scaled)):
            break
        scale *= 10
    return scale


def _without_noise(values: Floats) -> Floats:
    rounded = np.rint(values)
    return np.where(np.abs(values - rounded) <= FLOAT_NOISE * rounded, rounded, values)
