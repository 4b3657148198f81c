"""Wilcoxon's signed-rank test, exact given the ties and zeros, which are the rule here."""

import math
from functools import lru_cache

import numpy as np

from problems.base import Floats

# Steps of the exact count. Past it there are over 180 unequal pairs, and the normal law is close.
MOST_WORK = 3_000_000


def midranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[places]


def one_sided(differences: Floats) -> float:
    """Return the chance of leaning so far to the positive, if each sign were a coin's.

    Zeros drop out.
    """
    if not len(differences := differences[differences != 0]):
        return 1.0
    ranks = np.rint(2 * midranks(np.abs(differences))).astype(np.int64)
    ranks //= np.gcd.reduce(ranks)
    observed = int(ranks[differences > 0].sum())
    total = int(ranks.sum())
    if len(ranks) * total <= MOST_WORK:
        return min(1.0, float(_tail(tuple(np.sort(ranks).tolist()))[observed]))
    deviation = math.sqrt((ranks.astype(float) ** 2).sum()) / 2
    return math.erfc((observed - 0.5 - total / 2) / deviation / math.sqrt(2)) / 2


def two_sided(differences: Floats) -> float:
    return min(1.0, 2 * min(one_sided(differences), one_sided(-differences)))


@lru_cache(maxsize=512)
def _tail(ranks: tuple[int, ...]) -> Floats:
    """Return, for each sum, the chance that a random subset of the ranks adds up to that or
    more.
    """
    probabilities = np.zeros(sum(ranks) + 1)
    reach = 1
    probabilities[0] = 1
    for rank in ranks:
        probabilities[:reach] /= 2
        probabilities[rank : rank + reach] += probabilities[:reach].copy()
        reach += rank
    return probabilities[::-1].cumsum()[::-1]
