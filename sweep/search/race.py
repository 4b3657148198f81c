"""The decisions of a search: which trials go on, which are finalists, and which is chosen."""

from collections.abc import Sequence

import numpy as np

from problems.base import Floats
from sweep import signed_rank
from sweep.plan.effort import GROWTH

SIGNIFICANCE = 0.1


def goes_on(score: Floats, earlier: Sequence[Floats]) -> bool:
    """Whether it is in the best third, by any objective, of those that reached this stage."""
    if not len(earlier):
        return True
    ahead = (np.array(earlier) < score).sum(axis=0) + (np.array(earlier) == score).sum(axis=0) / 2
    return bool((ahead < (len(earlier) + 1) / GROWTH).any())


def is_worse(losses: Floats, rival: Floats) -> bool:
    """Worse on average, and significantly so by a one-sided signed-rank test."""
    return (losses - rival).mean() > 0 and signed_rank.one_sided(losses - rival) <= SIGNIFICANCE


def shortlist(scores: Sequence[Floats], count: int) -> list[int]:
    """The positions of the best few. With two objectives, only from the Pareto front."""
    order = sorted(range(len(scores)), key=lambda k: tuple(scores[k]))
    if len(scores[0]) == 1:
        return order[:count]
    front = order[:1]
    for k in order:
        if scores[k][1] < scores[front[-1]][1]:
            front.append(k)
    return front[:count]


def choose(losses: Sequence[Floats]) -> int:
    """The lowest mean. With two objectives, the cheapest that is not significantly worse."""
    means = [table.mean(axis=0) for table in losses]
    best = min(range(len(losses)), key=lambda k: tuple(means[k]))
    if len(means[0]) == 1:
        return best
    good = [k for k, table in enumerate(losses) if not is_worse(table[:, 0], losses[best][:, 0])]
    return min(good, key=lambda k: means[k][1])
