"""The order in which the items are decided, and all that a level needs to score its nodes.

Weights are in units of their constraint's mean slack. With d the room that is left beyond what the
undecided items and the slacks are expected to take, and Σ the covariance of that take, a node
keeps its pull y = Σ⁻¹d and its cost: the surprise of its decisions, plus d·y/2.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.compiled import lanes
from faga.knapsack.beam.entropy import EntropyModel, Relaxed, entropies, probabilities
from problems.base import Counts, Floats

Singles = NDArray[np.float32]

# The rows of a level's vectors, and the places of its numbers.
WEIGHTS, RESPONSE, SQUARE, LINEAR, WALL_SLOPE, WALL_START = range(6)
VARIANCE, CHANCE, STIFFNESS, COST_OUT, COST_IN = range(5)

VOLUME_WEIGHT = 0.32
# With this much doubt, a slack's own law hardly matters, and its correction is mostly rounding.
FADING_DOUBT = 5.0
SHARPEST_WALL = 3e-7
NARROWING = 0.4
MIN_LEVELS = 100


class Levels(NamedTuple):
    items: Counts
    """The item that each level decides. The others are as in `settled`."""
    settled: NDArray[np.bool_]
    vectors: Singles
    numbers: Singles
    first_pull: Floats
    widths: Floats
    """Each level's width, as a share of the beam's."""


def plan_levels(relaxed: Relaxed, model: EntropyModel, certainty: float) -> Levels:
    weights = model.prices[:, None] * relaxed.weights
    odds = model.odds
    is_open = np.abs(odds) <= max(certainty, np.sort(np.abs(odds))[:MIN_LEVELS][-1])
    items = np.flatnonzero(is_open)
    order, responses, precisions, inverse = _order(weights[:, items], odds[items])
    items = items[order]
    settled = ~is_open & (odds > 0)
    probability = probabilities(odds[items])
    own = weights[:, items].T
    variance = probability * (1 - probability)
    reach = (own * responses).sum(axis=1)
    costs = [
        np.logaddexp(0, sign * odds[items]) + (choice - probability) ** 2 * reach / 2
        for choice, sign in ((0, 1), (1, -1))
    ]
    room = model.prices * relaxed.capacities - weights @ settled - probability @ own - 1
    vectors = np.stack([own, responses, *_corrections(precisions)], axis=1)
    return Levels(
        items,
        settled,
        lanes.padded(vectors.reshape(-1, len(room)), np.float32).reshape(len(items), 6, -1),
        np.column_stack([variance, probability, 1 + variance * reach, *costs]).astype(np.float32),
        inverse @ room,
        _widths(odds[items]),
    )


def _widths(odds: Floats) -> Floats:
    """Return each level's share of the beam's width.

    Fewer nodes do where an item is nearly certain, and near the end, where scores are sharp.
    """
    taper = 1 - 0.7 * np.exp(-np.arange(len(odds))[::-1] / 25)
    return np.exp(-NARROWING * np.maximum(np.abs(odds) - 2, 0)).clip(0.02) * taper


def _order(weights: Floats, odds: Floats) -> tuple[Counts, Floats, Floats, Floats]:
    """Return the order of the items.

    From the last level back, it takes the item that adds the most entropy for the least volume.

    Also gives Σ⁻¹w and the diagonal of Σ⁻¹ after each level, and Σ⁻¹ before the first.
    """
    rows, count = weights.shape
    probability = probabilities(odds)
    variance = probability * (1 - probability)
    worth = entropies(odds)
    inverse = np.eye(rows)
    reach = (weights**2).sum(axis=0)
    order, responses, precisions = np.zeros(count, int), *np.zeros((2, count, rows))
    for level in reversed(range(count)):
        item = order[level] = np.argmax(worth - VOLUME_WEIGHT * np.log1p(variance * np.abs(reach)))
        worth[item] = -np.inf
        response = responses[level] = inverse @ weights[:, item]
        precisions[level] = inverse.diagonal()
        shrink = variance[item] / (1 + variance[item] * abs(response @ weights[:, item]))
        inverse -= np.outer(shrink * response, response)  # Sherman and Morrison
        reach -= shrink * (response @ weights) ** 2
    return order, responses, precisions, inverse


def _corrections(precisions: Floats) -> list[Floats]:
    """Return the corrections to the Gaussian scores.

    A slack is exponential, not Gaussian: skewed, and never negative.

    Given the other constraints, the room for one slack is Gaussian with mean 1 + (doubt + 1)·y and
    variance `doubt`. Swapping the slack's law adds a parabola in y, and the wall −log Φ(z). Half a
    parabola stands in for the wall, with its slope and its curvature where most nodes lie.
    """
    doubt = np.maximum(1 / precisions.clip(1e-12) - 1, SHARPEST_WALL)
    weight = 1 / (1 + doubt / FADING_DOUBT)
    spread = doubt + 1
    deviation = np.sqrt(doubt)
    z = (1 - doubt) / deviation
    depth = np.maximum(-z, 0)
    slope = (3 * depth + np.sqrt(depth**2 + 32 / np.pi)) / 4
    curvature = 1 - 0.36 / (1 + depth**2 / 2)
    steepness = np.sqrt(weight * curvature / 2)
    return [
        -weight * spread / 2,
        weight * spread,
        -steepness * spread / deviation,
        steepness * (slope / curvature - depth - z),
    ]
