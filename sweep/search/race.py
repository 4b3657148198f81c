"""The statistical decisions of a search: which trials to stop, keep and choose.

Optuna's WilcoxonPruner applies the same test, but to one objective, and against whichever trial
was told last; here a whole round meets one fixed incumbent, in any order of arrival.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from problems.base import Floats
from sweep import signed_rank

SIGNIFICANCE = 0.1
FIRST_STAGE = 6
STAGE_GROWTH = 1.5
# Ranks are blind to size, so without this share of the spread counted as a tie, a trial that is
# reliable but a little slower or less precise would be stopped before its reliability showed.
NEGLIGIBLE = 0.05


def stages(instances: int) -> Iterator[int]:
    """How many instances a trial has run at each point where it is judged."""
    count = FIRST_STAGE
    while count < instances:
        yield count
        count = math.ceil(count * STAGE_GROWTH)
    yield instances


def is_worse(losses: Floats, rival: Floats, negligible: float = 0.0) -> bool:
    """Worse on average, and significantly so by a one-sided Wilcoxon signed-rank test."""
    differences = np.where(np.abs(losses - rival) > negligible, losses - rival, 0.0)
    if differences.mean() <= 0:
        return False
    return signed_rank.one_sided(differences) <= SIGNIFICANCE


def is_beaten(losses: Floats, incumbent: Floats, spread: float) -> bool:
    """Rows are instances and columns objectives. With two, a cheaper trial stays in the race.

    `spread` is the deviation of the incumbent's losses over all instances.
    """
    is_cheaper = (losses[:, 1:].mean(axis=0) < incumbent[:, 1:].mean(axis=0)).any()
    return not is_cheaper and is_worse(losses[:, 0], incumbent[:, 0], NEGLIGIBLE * spread)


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
