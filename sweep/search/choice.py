"""The last decisions of a search: which settings are best, and which of them is chosen."""

from collections.abc import Sequence

import numpy as np

from problems.base import Floats
from sweep import signed_rank

SIGNIFICANCE, FEWEST_PAIRS = 0.1, 5
PERMUTATIONS = 4000


def is_worse(losses: Floats, rival: Floats) -> bool:
    """Return whether the losses are worse on average, and significantly so by signed ranks."""
    return (losses - rival).mean() > 0 and signed_rank.one_sided(losses - rival) <= SIGNIFICANCE


def is_better_on_average(losses: Floats, rival: Floats, level: float) -> bool:
    """Return whether a one-sided paired permutation test finds their mean to be the lower.

    One large win cannot defeat it, as it does a t-test by raising the variance. With too few pairs
    for any test, the means are believed.
    """
    leads = rival - losses
    if leads.sum() <= 0 or len(leads) < FEWEST_PAIRS:
        return bool(leads.sum() > 0)
    flips = np.random.RandomState(0).randint(2, size=(PERMUTATIONS, len(leads)), dtype=np.uint8)
    return bool(np.mean(flips @ leads <= 0) <= level)


def by_fronts(scores: Floats) -> list[int]:
    """Return positions from best to worst: the Pareto front, and then the rest."""
    order = sorted(range(len(scores)), key=lambda k: tuple(scores[k]))
    front = order[:1]
    for k in order:
        if scores[k][-1] < scores[front[-1]][-1]:
            front.append(k)
    return list(dict.fromkeys([*front, *order]))


def choose(losses: Sequence[Floats]) -> int:
    """Return the position of the lowest mean.

    With two objectives, it is the cheapest that is not significantly worse.
    """
    means = [table.mean(axis=0) for table in losses]
    best = min(range(len(losses)), key=lambda k: tuple(means[k]))
    if len(means[0]) == 1:
        return best
    good = [k for k, table in enumerate(losses) if not is_worse(table[:, 0], losses[best][:, 0])]
    return min(good, key=lambda k: means[k][1])
