"""The maximum-entropy relaxation: each item is packed with a chance, independently of the others.

At an inverse temperature β and prices λ, an item's log-odds are β·profit − λ·weights, and a
constraint's slack is exponential with mean 1/λ. The prices make the means fill the capacities.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.base import Floats

NEWTON_STEPS = 50
BETA_STEPS = 30
# Colder than this, float32 scores cannot tell one unit of profit from the next.
LARGEST_SCALED_PROFIT = 3e4
LARGEST_SCALED_STEP = 4.0


class EntropyModel(NamedTuple):
    beta: float
    prices: Floats
    odds: Floats
    """Each item's log-odds."""


def probabilities(odds: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(odds / 2)


def entropies(odds: Floats) -> Floats:
    return np.logaddexp(0, odds) - probabilities(odds) * odds


class Relaxed:
    def __init__(self, profits: Floats, weights: Floats, capacities: Floats, step: float) -> None:
        self.profits = profits
        self.weights = weights
        self.capacities = capacities
        self._coldest = min(LARGEST_SCALED_STEP / step, LARGEST_SCALED_PROFIT / profits.max())
        beta = min(self._coldest, 10 / profits.mean())
        prices = beta * profits.sum() / len(weights) / np.maximum(weights.sum(axis=1), 1)
        self._latest = self._priced(beta, prices)

    def at(self, entropy: float) -> EntropyModel:
        """Return the model in which about e^entropy feasible solutions are typical."""
        model = self._latest
        warm = 0.0
        cold = math.inf
        for _ in range(BETA_STEPS):
            excess = self._log_count(model) - entropy
            warm, cold = (model.beta, cold) if excess > 0 else (warm, model.beta)
            if abs(excess) < 0.3 or cold < 1.02 * warm or warm >= self._coldest:
                break
            beta = math.sqrt(warm * cold) if 0 < warm < cold < math.inf else 2 * warm or cold / 2
            if (beta := min(beta, self._coldest)) * self.profits.max() < 1:
                break
            model = self._priced(beta, model.prices * beta / model.beta)
        self._latest = model
        return model

    def warmed(self, model: EntropyModel, factor: float) -> EntropyModel:
        return model if factor == 1 else self._priced(model.beta / factor, model.prices / factor)

    def _priced(self, beta: float, prices: Floats) -> EntropyModel:
        """Find the prices by Newton's method on the convex dual, in units of the current prices."""

        def dual(trial: Floats) -> float:
            spread = np.logaddexp(0, beta * self.profits - trial @ self.weights).sum()
            return spread + trial @ self.capacities - np.log(trial).sum()

        height = dual(prices)
        for _ in range(NEWTON_STEPS):
            model = EntropyModel(beta, prices, beta * self.profits - prices @ self.weights)
            slope = prices * (self.capacities - self.weights @ probabilities(model.odds)) - 1
            move = -np.linalg.solve(self._covariance(model), slope)
            if (descent := -slope @ move) < 1e-4:
                break
            move *= (length := min(1.0, 0.9 / max(-move.min(), 1e-9)))
            while (lower := dual(prices * (1 + move))) > height - 0.1 * length * descent:
                if length < 1e-9:
                    return model
                move = move / 2
                length = length / 2
            prices = prices * (1 + move)
            height = lower
        return model

    def _covariance(self, model: EntropyModel) -> Floats:
        """Return the covariance of the loads plus the slacks, each in units of its mean slack."""
        probability = probabilities(model.odds)
        scaled = model.prices[:, None] * self.weights
        return (scaled * (probability * (1 - probability))) @ scaled.T + np.eye(len(scaled))

    def _log_count(self, model: EntropyModel) -> float:
        """Return the entropy of items and slacks, less that of their sum, which is fixed."""
        volume = np.linalg.slogdet(2 * math.pi * math.e * self._covariance(model))[1] / 2
        return entropies(model.odds).sum() + len(model.prices) - volume
