"""A Gaussian process over a study's trials. It proposes the next trials and names the finalists.

TPE keeps to wherever a few trials were lucky, and a race's scores are noisy. This pools them all,
and weighs each trial by its runs. A score is the sum of one curve for each parameter and a surface
over all of them, so a cliff in one parameter does not hide what is known of the others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from problems.base import Floats

MOST_TRIALS = 300
CANDIDATES = 400
EXPLORATION = 1.5
CURVE_LENGTH, CHOICES_APART = 0.3, 0.7
"""In the unit cube."""


class _Shape(NamedTuple):
    """What is fitted, by its logarithms. All but the lengths are variances."""

    curves: Floats
    lengths: Floats
    surface: float
    run_noise: float
    trial_noise: float

    @classmethod
    def of(cls, logarithms: Floats) -> "_Shape":
        curves, lengths = np.split(np.exp(logarithms[:-3]), 2)
        return cls(curves, lengths, *np.exp(logarithms[-3:]))


class Model:
    def __init__(self, is_choice: np.ndarray) -> None:
        self._is_choice, axes = is_choice, np.ones(len(is_choice))
        prior = _Shape(-1.5 * axes, 0 * axes, surface=-1, run_noise=0, trial_noise=-4)
        width = _Shape(1.5 * axes, axes, surface=1, run_noise=1, trial_noise=1)
        self._prior, self._prior_width = np.hstack(prior), np.hstack(width)
        self._logarithms, self._fitted_at = self._prior, 0

    def learn(
        self, points: Floats, heights: Floats, runs: Floats, is_thorough: bool = False
    ) -> None:
        """Fit the model to the trials' heights, which have a mean near 0 and a deviation near 1."""
        count, kept = len(points), np.argsort(-runs, kind="stable")[:MOST_TRIALS]
        self._points, self._runs, self._heights = points[kept], runs[kept], heights[kept]
        if count >= 1.3 * self._fitted_at:
            distances = np.stack([*self._distances(self._points)], axis=-1)
            reach = 8 if is_thorough else 4
            bounds = list(zip(self._prior - reach, self._prior + reach, strict=True))
            options = {
                "bounds": bounds,
                "jac": True,
                "options": {"maxiter": 80 if is_thorough else 25},
            }
            pairs = distances**2, _curve(distances)
            found = optimize.minimize(self._misfit, self._logarithms, pairs, "L-BFGS-B", **options)
            # Rounded, to be the same on any machine.
            self._logarithms, self._fitted_at = np.round(found.x, 1), count
        self._shape = _Shape.of(self._logarithms)
        covariance = self._signal(self._points) + self._noise(self._shape)
        self._factor = linalg.cho_factor(covariance, lower=True)
        self._weights = linalg.cho_solve(self._factor, self._heights)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the deviation. Lower is better."""
        cross = self._signal(points)
        explained = linalg.solve_triangular(
            self._factor[0], cross.T, lower=True, check_finite=False
        )
        variance = self._shape.surface + self._shape.curves.sum() - (explained**2).sum(axis=0)
        return cross @ self._weights, np.sqrt(np.maximum(variance, 0))

    def mean(self, points: Floats) -> Floats:
        return self._signal(points) @ self._weights

    def covariance(self, points: Floats) -> Floats:
        """Return the doubt that is left about the heights at these points, taken together."""
        explained = linalg.solve_triangular(self._factor[0], self._signal(points).T, lower=True)
        return self._signal(points, points) - explained.T @ explained

    def explained(self) -> float:
        """Return the share of the heights' variance that predicting each from the rest explains."""
        precisions = np.diag(linalg.cho_solve(self._factor, np.eye(len(self._points))))
        return float(1 - np.mean((self._weights / precisions) ** 2) / (self._heights.var() or 1))

    def propose(self, rng: np.random.Generator) -> Floats:
        """Return a point that is likely to be good, by a random mix of its mean and its doubt."""
        boldness = EXPLORATION * rng.exponential()
        means = self._heights - self._noise(self._shape) @ self._weights  # at the trials
        best = self._points[np.argsort(np.round(means, 6), kind="stable")[:8]]
        for reach in (0.25, 0.1):
            points = best[rng.integers(len(best), size=CANDIDATES // 2)]
            is_moved = rng.random(points.shape) < max(0.4, 1.5 / points.shape[1])
            steps = points + reach * rng.normal(size=points.shape)
            moved = np.where(self._is_choice, rng.random(points.shape), steps.clip(0, 1))
            points = np.where(is_moved, self._onto_choices(moved), points)
            mean, deviation = self.predict(points)
            best = points[np.argsort(np.round(mean - boldness * deviation, 6), kind="stable")[:4]]
        return best[0]

    def _onto_choices(self, points: Floats) -> Floats:
        for axis in np.flatnonzero(self._is_choice):
            known = np.unique(self._points[:, axis])
            points[:, axis] = known[(points[:, axis] * len(known)).astype(int)]
        return points

    def _distances(self, points: Floats, others: Floats | None = None) -> Iterator[Floats]:
        """Yield, for each axis, the distance from each of these points to each trial, or other."""
        others = self._points if others is None else others
        for axis, is_choice in enumerate(self._is_choice):
            distances = np.abs(points[:, [axis]] - others[:, axis])
            yield np.where(distances, CHOICES_APART, 0.0) if is_choice else distances

    def _signal(self, points: Floats, others: Floats | None = None) -> Floats:
        """Return the covariance of each of these points with each trial, or each other point."""
        shape, count = self._shape, len(self._points if others is None else others)
        curves, squares = np.zeros((2, len(points), count))
        for axis, distances in enumerate(self._distances(points, others)):
            curves += shape.curves[axis] * _curve(distances)
            squares += (distances / shape.lengths[axis]) ** 2
        return curves + shape.surface * _surface(squares)[0]

    def _noise(self, shape: _Shape) -> Floats:
        return np.diag(shape.run_noise / self._runs + shape.trial_noise)

    def _misfit(self, logarithms: Floats, squares: Floats, curves: Floats) -> tuple[float, Floats]:
        """Return the negative log of the posterior, and its gradient.

        The arrays are by pair and axis.
        """
        shape, strain = _Shape.of(logarithms), (logarithms - self._prior) / self._prior_width
        surface, slope = _surface(squares @ shape.lengths**-2)
        covariance = curves @ shape.curves + shape.surface * surface + self._noise(shape)
        factor = linalg.cho_factor(covariance, lower=True)
        inverse = linalg.cho_solve(factor, np.eye(len(covariance)))
        weights = inverse @ self._heights
        value = (self._heights @ weights + strain @ strain) / 2 + np.log(np.diag(factor[0])).sum()
        excess = (inverse - np.outer(weights, weights)) / 2
        gradient = _Shape(
            shape.curves * np.tensordot(excess, curves),
            shape.surface * np.tensordot(excess * slope, squares) / shape.lengths**2,
            shape.surface * (excess * surface).sum(),
            shape.run_noise * (np.diag(excess) / self._runs).sum(),
            shape.trial_noise * np.trace(excess),
        )
        return value, np.hstack(gradient) + strain / self._prior_width


def ranked(scores: Floats) -> Floats:
    """Return the scores' ranks, so that no scale matters.

    The worst quarter tie: a cliff would rule the fit.
    """
    heights = np.searchsorted(np.sort(scores), scores).clip(0, 0.75 * len(scores))
    return np.round((heights - heights.mean()) / (heights.std() or 1), 3)


def _curve(distances: Floats) -> Floats:
    """Return the exponential covariance, which allows kinks."""
    return np.exp(-distances / CURVE_LENGTH)


def _surface(squares: Floats) -> tuple[Floats, Floats]:
    """Return Matérn's 5/2 covariance, and its slope by a log length per unit of scaled square."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, 5 / 3 * (1 + distance) * decay
