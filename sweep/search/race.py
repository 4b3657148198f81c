"""The decisions of a search: which trials go on, which are finalists, and which is chosen."""

from collections.abc import Sequence

import numpy as np

from problems.base import Floats
from sweep import signed_rank
from sweep.plan import effort

SIGNIFICANCE = 0.1
RIVALS = 24


class Gate:
    """Lets the best trials of a stage through, and no more than their share."""

    def __init__(self) -> None:
        self._scores: list[Floats] = []
        self._passed = 0

    def admits(self, score: Floats) -> bool:
        """Return whether a trial goes on.

        It may lead in any objective, and meets the latest trials, since a search gets better.
        """
        rivals = np.reshape(self._scores[-RIVALS:], (-1, len(score)))
        self._scores.append(score)
        ahead = (rivals < score).sum(axis=0) + (rivals == score).sum(axis=0) / 2
        is_good = len(rivals) >= 2 and (ahead < (len(rivals) + 1) / effort.ONE_IN).any()
        is_admitted = bool(is_good and self._passed < 1 + len(self._scores) / effort.ONE_IN)
        self._passed += is_admitted
        return is_admitted


def is_worse(losses: Floats, rival: Floats) -> bool:
    """Return whether the losses are worse on average, and significantly so by a signed-rank
    test.
    """
    return (losses - rival).mean() > 0 and signed_rank.one_sided(losses - rival) <= SIGNIFICANCE


def shortlist(scores: Sequence[Floats], count: int) -> list[int]:
    """Return the positions of the best few. With two objectives, only from the Pareto front."""
    order = sorted(range(len(scores)), key=lambda k: tuple(scores[k]))
    if len(scores[0]) == 1:
        return order[:count]
    front = order[:1]
    for k in order:
        if scores[k][1] < scores[front[-1]][1]:
            front.append(k)
    return front[:count]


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
