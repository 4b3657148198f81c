"""Chooses the answer on a noisy problem, where the best value seen is mostly luck."""

import numpy as np

from faga.adaptive.probing import Prober, as_variables
from faga.adaptive.shared import (
    INCUMBENT,
    SOLUTION,
    SharedState,
)
from faga.adaptive.swarm import Strategy
from faga.common.operators import DIMMEST_FEASIBLE

CLEAR_LEAD = 3.0
"""A finalist must lead by this many standard errors to displace an earlier one."""


def settle_on_an_answer(
    swarm: Strategy, shared: SharedState, prober: Prober, is_constrained: bool
) -> None:
    """Spend the remaining budget on four finalists, and answer with the first that none beats.

    The finalists are the average of CMA-ES's recent means, its last mean, its last best point, and
    the point with the best value seen.
    """
    if not swarm.points.any() or shared.tally["evaluations"] < len(swarm.points):
        return  # before a whole generation, the means are points that nothing speaks for
    brightest = swarm.points[swarm.order[0]]
    finalists = np.array([swarm.average, swarm.centre, brightest, shared.table[INCUMBENT]])
    batch = len(shared.xs)
    costs = []
    points = np.tile(finalists, (batch // np.gcd(batch, len(finalists)), 1))
    while not shared.tally["stop"]:
        costs += prober.costs(points).tolist()
    table = np.reshape(costs[: len(costs) // len(finalists) * len(finalists)], (-1, len(finalists)))
    if len(table):
        is_feasible = (table < -DIMMEST_FEASIBLE).mean(axis=0) > 0.5
        wins = np.sign(table[:, :, None] - table[:, None, :])[:, :, is_feasible]
        is_beaten = (wins.sum(axis=0) > CLEAR_LEAD * np.sqrt(np.abs(wins).sum(axis=0))).any(axis=1)
        sound = np.flatnonzero(is_feasible & ~is_beaten)
    else:
        sound = np.arange(0 if is_constrained else 1)
    if len(sound):
        shared.table[SOLUTION][:] = as_variables(shared, finalists)[sound[0]]
