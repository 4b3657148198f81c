"""What runs on different instances say of their settings, as the model needs it.

An instance's own level is estimated along with the settings' losses. That pairs any two settings
which met, and links the rest through those that met both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from problems.base import Counts, Floats
from sweep.plan.space import Drawn

LATEST_RUNS = 100
LEAST_NOISE = 1e-3
"""It keeps the covariance matrix invertible where runs have no noise."""
HIGHEST = 3.0
"""The cap on a tamed loss, which is about twenty times the usual shortfall."""
PROBLEM_PRIOR, SEED_PRIOR = 0.1, 3.0
"""The prior weight, in runs, that holds the level of a problem and of one of its seeds at 0."""


class Runs(NamedTuple):
    """The judged runs of a study."""

    settings: Sequence[Drawn]
    table: Counts
    """For each run: the numbers of its setting, its problem and its instance."""
    losses: Floats
    """As `tamed` gives them, or on another scale on which no run is wild."""


def tamed(losses: Floats, problems: Counts, is_sound: NDArray[np.bool_]) -> Floats:
    """Return how far each run is behind the best on its problem, so that no wild one can rule.

    That counts in proportion up to the usual shortfall of the latest runs, and by its logarithm
    beyond it. A run that is not sound, such as a failed one, has the highest loss.
    """
    lowest = np.full(problems.max() + 1, np.inf)
    np.minimum.at(lowest, problems[is_sound], losses[is_sound])
    behind = losses[is_sound] - lowest[problems[is_sound]]
    latest = behind[-LATEST_RUNS:]
    usual = max(np.median(latest), latest.mean() / 2) if latest.any() else 1.0
    found = np.full(len(losses), HIGHEST)
    found[is_sound] = np.minimum(np.log1p(behind / max(usual, 1e-305)), HIGHEST)
    return found


def evidence(runs: Runs, settings: Counts) -> tuple[Floats, Floats]:
    """Return these settings' estimated losses, and the covariance of their errors.

    The estimates are by generalised least squares, with a random effect for each problem and seed.
    """
    place = np.full(len(runs.settings), -1)
    place[settings] = np.arange(len(settings))
    is_kept = place[runs.table[:, 0]] >= 0
    losses = runs.losses[is_kept]
    own, problems, instances = runs.table[is_kept].T
    losses = np.round((losses - losses.mean()) / (losses.std() or 1), 6)
    levels = [
        _indicators(np.unique(each, return_inverse=True)[1]) for each in (problems, instances)
    ]
    priors = np.repeat([PROBLEM_PRIOR, SEED_PRIOR], [each.shape[1] for each in levels])
    shared = sparse.hstack(levels).tocsr()
    trials = _indicators(place[own])
    factor = linalg.cho_factor((shared.T @ shared).toarray() + np.diag(priors))
    meetings = (shared.T @ trials).toarray()
    taken = linalg.cho_solve(factor, meetings).T
    covariance = linalg.inv(np.diag(np.bincount(place[own])) - taken @ meetings)
    found = covariance @ (trials.T @ losses - taken @ (shared.T @ losses))
    rest = losses - trials @ found
    rest -= shared @ linalg.cho_solve(factor, shared.T @ rest)
    # One made-up run of variance 1 stands in where no setting has run twice.
    freedom = max(0, len(losses) - len(settings) - levels[0].shape[1])
    variance = (losses @ rest + 1) / (freedom + 1)
    return found, min(max(variance, LEAST_NOISE), 1) * covariance


def _indicators(numbers: Counts) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)))
