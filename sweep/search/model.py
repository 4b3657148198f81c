"""A Gaussian process over a study's trials. It proposes the next trials and names the best.

TPE keeps to wherever a few trials were lucky, and a race's scores are noisy, so this model pools
all trials. The predicted loss is the sum of one curve for each parameter and a surface over all of
them. A cliff in one parameter then does not hide what is known of the others.
"""

import copy
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from problems.base import Counts, Floats

MOST_TRIALS = 300
KNOTS, CURVE_LENGTH, CHOICES_APART = 9, 0.3, 0.7
"""A curve is linear between its knots. The two lengths are distances in the unit cube."""
REFIT_GROWTH = 1.5
"""Fitting is slow, so it waits until the points have grown by this factor."""
CANDIDATES, PARENTS, REACHES, EXPLORATION = 50, 8, (0.4, 0.2, 0.1), 1.4
_PLACES = np.linspace(0, 1, KNOTS)
_BASIS = np.linalg.cholesky(np.exp(-np.abs(_PLACES[:, None] - _PLACES) / CURVE_LENGTH))


class _Shape(NamedTuple):
    """The hyperparameters, which are fitted by their logarithms.

    All but the lengths are variances.
    """

    curves: Floats
    lengths: Floats
    surface: float
    run_noise: float
    trial_noise: float

    @classmethod
    def of(cls, logarithms: Floats) -> "_Shape":
        curves, lengths = np.split(np.exp(logarithms[:-3]), 2)
        return cls(curves, lengths, *np.exp(logarithms[-3:]))


class _Features(NamedTuple):
    """The basis features and coordinates of some points. Covariances are products of these."""

    basis: Floats
    places: Floats


class Model:
    def __init__(self, choices: Counts, noise_spread: float = 1.0) -> None:
        """Make a model with no data.

        `choices` gives, for each axis, the count of its unordered values, or else 0. `noise_spread`
        is the prior deviation of the logarithm of the noise that `learn` is given.
        """
        self._choices = choices
        axes = np.ones(len(choices))
        self._basis_axes = np.repeat(np.arange(len(axes)), np.where(choices, choices, KNOTS))
        self._place_axes = np.repeat(np.arange(len(axes)), np.where(choices, choices, 1))
        crowding = np.log(max(1, len(axes) / 6))  # of many parameters, each matters less
        surface = -1 - 0.75 * crowding  # and the trials say ever less of their interactions
        prior = _Shape((-1.5 - crowding) * axes, crowding / 2 * axes, surface, 0, -4)
        width = _Shape(1.5 * axes, axes, surface=1, run_noise=noise_spread, trial_noise=1)
        self._prior = np.hstack(prior)
        self._prior_width = np.hstack(width)
        self._logarithms = self._prior
        self._fitted_at = 0

    def learn(
        self, points: Floats, losses: Floats, noise: Floats, is_thorough: bool = False
    ) -> None:
        """Fit the model to losses whose mean is near 0 and whose deviation is near 1.

        `noise` is the covariance of their errors.
        """
        self._points = points
        self._losses = losses
        self._unit_noise = noise
        self._known = self._features(points)
        if len(points) >= REFIT_GROWTH * self._fitted_at:
            reach, rounds = (8, 80) if is_thorough else (4, 15)
            bounds = list(zip(self._prior - reach, self._prior + reach, strict=True))
            options = {"bounds": bounds, "jac": True, "options": {"maxiter": rounds}}
            found = optimize.minimize(self._misfit, self._logarithms, (), "L-BFGS-B", **options)
            # Rounded, to be the same on any machine.
            self._logarithms, self._fitted_at = np.round(found.x, 1), len(points)
        self._condition(_Shape.of(self._logarithms))

    def _condition(self, shape: _Shape) -> None:
        self._shape = shape
        signal = self._signal(self._known, self._known)
        self._factor = _cholesky(signal + self._noise(shape))
        self._weights = linalg.cho_solve((self._factor, True), self._losses)
        self._trials_signal = signal + shape.trial_noise * np.eye(len(signal))

    def of_trials(self) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of each trial's own loss. Lower is better."""
        signal = self._trials_signal
        variance = np.diag(signal) - (self._explained(signal) ** 2).sum(axis=0)
        return signal @ self._weights, np.sqrt(np.maximum(variance, 0))

    def mean(self, points: Floats) -> Floats:
        return self._signal(self._features(points), self._known) @ self._weights

    def covariance(self, points: Floats) -> Floats:
        """Return the posterior covariance of the losses at these points."""
        explained = self._explained(self._signal(new := self._features(points), self._known))
        return self._signal(new, new) - explained.T @ explained

    def steps(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Return the mean of the change in loss from each start to its end, and the covariance."""
        one, other = self._features(starts), self._features(ends)
        cross = self._signal(other, self._known) - self._signal(one, self._known)
        between = self._signal(one, other)
        prior = self._signal(one, one) + self._signal(other, other) - between - between.T
        explained = self._explained(cross)
        return cross @ self._weights, prior - explained.T @ explained

    def averages(self, groups: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Return the mean loss over each group of points, and the covariance of those means."""
        features = [self._features(points) for points in groups]
        cross = np.array([self._signal(each, self._known).mean(axis=0) for each in features])
        prior = np.empty((len(groups), len(groups)))
        for (i, one), (j, other) in combinations_with_replacement(enumerate(features), 2):
            prior[i, j] = prior[j, i] = self._signal(one, other).mean()
        explained = self._explained(cross)
        return cross @ self._weights, prior - explained.T @ explained

    def widened(self, least: Floats) -> "Model":
        """Return the model with at least this prior variance for each axis's curve."""
        wider = copy.copy(self)
        wider._condition(self._shape._replace(curves=np.maximum(self._shape.curves, least)))  # noqa: SLF001
        return wider

    def propose(self, count: int, is_active: np.ndarray, rng: np.random.Generator) -> Floats:
        """Return points that are likely to be good, each the best by a curve drawn for itself.

        That is Thompson sampling, among variations on the best trials. `is_active` is by trial and
        axis.
        """
        means = self._trials_signal @ self._weights
        best = np.argsort(np.round(means, 6), kind="stable")[:PARENTS]
        scales = np.sqrt(self._shape.curves[self._basis_axes])
        # A draw from the prior, less what the data would have made of it, is one from the
        # posterior.
        draws = scales[:, None] * rng.normal(size=(len(scales), count))
        errors = linalg.cholesky(self._noise(self._shape), lower=True) @ rng.normal(
            size=(len(self._points), count)
        )
        taken = linalg.cho_solve((self._factor, True), self._known.basis @ draws + errors)
        boldness = EXPLORATION * np.linspace(0, 1, count + 1)[1:]
        deviations = boldness * (draws - scales[:, None] ** 2 * (self._known.basis.T @ taken))
        parents = rng.choice(best, (count, CANDIDATES))
        points = self._points[parents]
        may_move = is_active[parents]
        for reach in REACHES:
            is_moved = may_move & (rng.random(points.shape) < max(reach, 1 / points.shape[-1]))
            steps = (points + reach * rng.normal(size=points.shape)).clip(0, 1)
            moved = np.where(self._choices, self._on_choices(rng.random(points.shape)), steps)
            points = np.where(is_moved, moved, points)
            new = self._features(points.reshape(count * CANDIDATES, -1))
            losses = (self._signal(new, self._known) @ self._weights).reshape(count, -1)
            losses += np.einsum("ijk,ki->ij", new.basis.reshape(count, CANDIDATES, -1), deviations)
            kept = np.argsort(np.round(losses, 6), kind="stable")[
                :, np.arange(CANDIDATES) % 3, None
            ]
            points, may_move = (np.take_along_axis(each, kept, 1) for each in (points, may_move))
        return points[:, 0]

    def _on_choices(self, points: Floats) -> Floats:
        counts = np.maximum(self._choices, 1)
        return (np.floor(points * counts) + 0.5) / counts

    def _features(self, points: Floats) -> _Features:
        basis = []
        places = []
        for shares, count in zip(points.T, self._choices.tolist(), strict=True):
            if count:
                basis.append(np.abs(shares[:, None] * count - 0.5 - np.arange(count)) < 0.25)
                places.append(basis[-1] * (CHOICES_APART / np.sqrt(2)))
            else:
                hats = 1 - np.abs(shares[:, None] - _PLACES) * (KNOTS - 1)
                basis.append(np.maximum(hats, 0) @ _BASIS)
                places.append(shares[:, None])
        return _Features(np.hstack(basis).astype(float), np.hstack(places))

    def _parts(self, shape: _Shape, one: _Features, other: _Features) -> tuple[Floats, Floats]:
        """Return the curves' covariance, and the distances that the surface's follows."""
        stretch = (np.sqrt(5) / shape.lengths[self._place_axes]) ** 2  # the root is Matérn's
        squares = -2 * (one.places * stretch) @ other.places.T
        squares += (one.places**2 @ stretch)[:, None]
        squares += other.places**2 @ stretch
        curves = one.basis * shape.curves[self._basis_axes] @ other.basis.T
        return curves, np.sqrt(np.abs(squares, out=squares), out=squares)

    def _signal(self, one: _Features, other: _Features) -> Floats:
        signal, distances = self._parts(self._shape, one, other)
        signal += _matern(distances, self._shape.surface)[0]
        return signal

    def _noise(self, shape: _Shape) -> Floats:
        noise = shape.run_noise * self._unit_noise
        noise[np.diag_indices_from(noise)] += shape.trial_noise
        return noise

    def _explained(self, cross: Floats) -> Floats:
        return linalg.solve_triangular(self._factor, cross.T, lower=True, check_finite=False)

    def _misfit(self, logarithms: Floats) -> tuple[float, Floats]:
        """Return the negative log of the posterior, and its gradient."""
        shape = _Shape.of(logarithms)
        strain = (logarithms - self._prior) / self._prior_width
        basis, places = self._known
        curves, distances = self._parts(shape, self._known, self._known)
        surface, pull = _matern(distances, shape.surface)
        factor = _cholesky(self._noise(shape) + curves + surface)
        excess = _inverse(factor)
        weights = excess @ self._losses
        value = (self._losses @ weights + strain @ strain) / 2 + np.log(np.diag(factor)).sum()
        excess -= np.outer(weights, weights)
        pull *= excess
        by_place = 10 / 3 * (pull.sum(axis=0) @ places**2 - (pull @ places * places).sum(axis=0))
        gradient = _Shape(
            shape.curves * np.bincount(self._basis_axes, (excess @ basis * basis).sum(axis=0)),
            np.bincount(self._place_axes, by_place) / shape.lengths**2,
            float(np.vdot(excess, surface)),
            shape.run_noise * np.vdot(excess, self._unit_noise),
            shape.trial_noise * np.trace(excess),
        )
        return value, np.hstack(gradient) / 2 + strain / self._prior_width


def _cholesky(covariance: Floats) -> Floats:
    """Return the lower factor. Rounding can leave trials with no noise a variance just below 0."""
    try:
        return linalg.cholesky(covariance, lower=True)
    except linalg.LinAlgError:
        lacking = abs(linalg.eigvalsh(covariance)[0]) + 1e-12 * covariance.trace()
        return linalg.cholesky(covariance + 2 * lacking * np.eye(len(covariance)), lower=True)


def _matern(distances: Floats, variance: float) -> tuple[Floats, Floats]:
    """Return Matérn's 5/2 covariance, and the part of it that its slope is in proportion to."""
    decay = np.exp(np.log(variance) - distances)
    linear = (1 + distances) * decay
    return distances**2 / 3 * decay + linear, linear


def _inverse(factor: Floats) -> Floats:
    """Return a matrix's inverse, given its lower Cholesky factor."""
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse
