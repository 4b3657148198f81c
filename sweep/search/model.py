"""A Gaussian process over the trials' scores.

One trial's score is mostly noise, and the best of many is mostly luck. The model pools neighbours,
and weighs each trial by its runs.
"""

import numpy as np
from scipy import linalg, optimize

from problems.base import Floats

MOST_TRIALS = 300
CANDIDATES = 400
# The logarithms of the length scales, the signal, and the noise of a run and of a trial.
PRIOR_LENGTH, PRIOR_OTHERS, PRIOR_WIDTH = 0.0, (0.3, 0.0, -4.0), 1.0
EXPLORATION = 0.7


class Model:
    def __init__(self, is_choice: np.ndarray) -> None:
        self._is_choice = is_choice
        self._prior = np.array([*[PRIOR_LENGTH] * len(is_choice), *PRIOR_OTHERS])
        self._shape, self._fitted_at = self._prior, 0

    def learn(self, points: Floats, scores: Floats, runs: Floats) -> None:
        count, kept = len(points), np.argsort(-runs, kind="stable")[:MOST_TRIALS]
        self._points, self._runs, scores = points[kept], runs[kept], scores[kept]
        # A logarithm keeps the worst trials, which differ most, from ruling the fit.
        above = scores - scores.min()
        heights = np.log(above + (np.quantile(above, 0.3) or above.mean() or 1))
        self._heights = np.round((heights - heights.mean()) / (heights.std() or 1), 3)
        squares = self._squares(self._points, self._points)
        if count >= 1.3 * self._fitted_at:
            bounds = list(zip(self._prior - 4, self._prior + 4, strict=True))
            options = {"bounds": bounds, "jac": True, "options": {"maxiter": 25}}
            found = optimize.minimize(self._misfit, self._shape, (squares,), "L-BFGS-B", **options)
            self._shape, self._fitted_at = np.round(found.x, 1), count  # the same on any machine
        self._factor = linalg.cho_factor(self._covariance(self._shape, squares)[0], lower=True)
        self._weights = linalg.cho_solve(self._factor, self._heights)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the deviation. Lower is better."""
        cross = _matern(self._shape, self._squares(points, self._points))[0]
        explained = linalg.solve_triangular(
            self._factor[0], cross.T, lower=True, check_finite=False
        )
        variance = np.exp(self._shape[-3]) - (explained**2).sum(axis=0)
        return cross @ self._weights, np.sqrt(np.maximum(variance, 0))

    def propose(self, rng: np.random.Generator) -> Floats:
        """A point that is likely to be good, by a random mix of its mean and its doubt."""
        boldness = EXPLORATION * rng.exponential()
        best = self._points[np.argsort(self.predict(self._points)[0], kind="stable")[:8]]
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

    def _squares(self, one: Floats, other: Floats) -> Floats:
        """By pair and axis. Any two choices are equally far apart."""
        squares = (one[:, None] - other[None]) ** 2
        squares[..., self._is_choice] = 0.5 * (squares[..., self._is_choice] > 0)
        return squares

    def _covariance(self, shape: Floats, squares: Floats) -> tuple[Floats, Floats, Floats]:
        signal, slope = _matern(shape, squares)
        return signal + np.diag(np.exp(shape[-2]) / self._runs + np.exp(shape[-1])), signal, slope

    def _misfit(self, shape: Floats, squares: Floats) -> tuple[float, Floats]:
        """The negative log of the posterior, and its gradient."""
        covariance, signal, slope = self._covariance(shape, squares)
        factor = linalg.cho_factor(covariance, lower=True)
        inverse = linalg.cho_solve(factor, np.eye(len(covariance)))
        weights, strain = inverse @ self._heights, (shape - self._prior) / PRIOR_WIDTH
        excess = (inverse - np.outer(weights, weights)) / 2
        lengths = np.tensordot(excess * slope, squares, 2) * np.exp(-2 * shape[:-3])
        noises = np.exp(shape[-2:]) * [excess.diagonal() @ (1 / self._runs), excess.trace()]
        value = (self._heights @ weights + strain @ strain) / 2 + np.log(factor[0].diagonal()).sum()
        return value, np.array([*lengths, (excess * signal).sum(), *noises]) + strain / PRIOR_WIDTH


def _matern(shape: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """Matérn's 5/2 covariance, and its slope by a log length scale per unit of scaled square."""
    distance = np.sqrt(5 * squares @ np.exp(-2 * shape[:-3]))
    decay = np.exp(shape[-3] - distance)
    return (1 + distance + distance**2 / 3) * decay, 5 / 3 * (1 + distance) * decay
