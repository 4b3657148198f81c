"""A surrogate model: cubic radial basis functions with a polynomial tail, for several outputs.

Each output takes the tail and the scale that predict its left-out points best.
"""

from collections.abc import Iterator

import numpy as np

from problems.base import Floats

SQUASHES = (1e6, 1.0, 0.1)
"""An output is modelled as asinh(y / s), which tames its large values. These are the choices of s,
in medians of |y|. The first leaves it as it is."""
POINTS_PER_TERM = 1.15
ISOTROPY = 1.0
"""Coordinates follow the points' covariance, to which so many times its mean variance is added."""
RIDGE = 1e-11


def squared_distances(these: Floats, those: Floats) -> Floats:
    squares = (these**2).sum(axis=1)[:, None] + (those**2).sum(axis=1) - 2 * these @ those.T
    return np.maximum(squares, 0)


def terms_of_a_quadratic(variables: int) -> int:
    return (variables + 1) * (variables + 2) // 2


class RadialBasisModel:
    """A surrogate of several outputs.

    Predictions keep each output's sign and order, not its units.
    """

    def __init__(self, points: Floats, outputs: Floats, curved: int, judges: int) -> None:
        """Fit the model.

        The first `curved` coordinates get square terms. The errors at the first `judges` points
        decide between the candidate fits.
        """
        self._centre = points[0]
        self._whitening = _whitening(points - self._centre, curved)
        self._points = z = (points - self._centre) @ self._whitening
        self._pairs = np.hstack([np.tile(np.arange(curved), (2, 1)), np.triu_indices(curved, 1)])
        count, size = z.shape
        width = outputs.shape[1]
        units = np.median(np.abs(outputs), axis=0)
        units = np.where(units > 0, units, np.abs(outputs).max(axis=0) + 1e-300)
        scales = np.concatenate([squash * units for squash in SQUASHES])
        targets = np.arcsinh(np.tile(outputs, len(SQUASHES)) / scales)
        basis = self._basis(z)
        self._weights = np.zeros((basis.shape[1], width))
        self.scales = units.copy()
        least = np.full(width, np.inf)
        for weights, misses in _fits(basis, targets, 1 + size, curved):
            guesses = scales * np.sinh(np.clip((targets - misses)[:judges], -30, 30))
            wrong = np.abs(guesses - np.tile(outputs[:judges], len(SQUASHES)))
            errors = (
                np.log(wrong + 1e-14 * np.tile(units, len(SQUASHES)))
                .mean(axis=0)
                .reshape(-1, width)
            )
            best = errors.argmin(axis=0) * width + np.arange(width)
            is_better = errors.min(axis=0) < least
            least = np.where(is_better, errors.min(axis=0), least)
            self._weights[:, is_better] = weights[:, best[is_better]]
            self.scales[is_better] = scales[best[is_better]]
        self.spreads = np.arcsinh(units / self.scales)
        """The size of each output's usual prediction."""
        self._slopes = self._weights[count + 1 : count + 1 + size]
        self._curvatures = np.zeros((width, size, size))
        self._curvatures[:, *self._pairs] = self._weights[count + 1 + size :].T
        self._curvatures += self._curvatures.transpose(0, 2, 1)

    def _basis(self, z: Floats) -> Floats:
        squares = squared_distances(z, self._points)
        products = z[:, self._pairs[0]] * z[:, self._pairs[1]]
        return np.hstack([squares * np.sqrt(squares), np.ones((len(z), 1)), z, products])

    def __call__(self, points: Floats) -> Floats:
        return self._basis((points - self._centre) @ self._whitening) @ self._weights

    def in_units(self, predictions: Floats) -> Floats:
        return self.scales * np.sinh(predictions.clip(-30, 30))

    def gradients(self, point: Floats) -> Floats:
        """Return the gradient of each output, a row for each."""
        z = (point - self._centre) @ self._whitening
        away = z - self._points
        radial = 3 * np.sqrt((away**2).sum(axis=1))[:, None] * away
        rows = self._weights[: len(away)].T @ radial + self._slopes.T + self._curvatures @ z
        return rows @ self._whitening.T


def _whitening(offsets: Floats, curved: int) -> Floats:
    """Return a map under which the points spread more alike in all directions."""
    moments = offsets.T @ offsets / len(offsets)
    usual = np.trace(moments) / len(moments) or 1.0
    whitening = np.eye(len(moments)) / usual**0.5
    spreads, axes = np.linalg.eigh(moments[:curved, :curved] + ISOTROPY * usual * np.eye(curved))
    whitening[:curved, :curved] = axes / np.sqrt(spreads) @ axes.T
    return whitening


def _fits(
    basis: Floats, targets: Floats, linear: int, curved: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the weights for each tail that the points can support, and each point's error if it
    were left out, by Rippa's formula.
    """
    count = len(basis)
    for terms in dict.fromkeys((linear, linear + curved, basis.shape[1] - count)):
        if terms > linear and count < POINTS_PER_TERM * terms:
            return
        system = np.zeros((count + terms, count + terms))
        system[:count] = basis[:, : count + terms]
        system[count:, :count] = basis[:, count : count + terms].T
        system[np.diag_indices_from(system)] += RIDGE * np.repeat([1, -1], [count, terms])
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            continue
        weights = np.zeros((basis.shape[1], targets.shape[1]))
        weights[: count + terms] = inverse[:, :count] @ targets
        yield weights, weights[:count] / (np.diag(inverse)[:count, None] + 1e-300)
