"""The surrogate step for several objectives: models choose the points that should add most volume.

Candidates are bred from the front for a few generations, on the models' predictions alone.
"""

import numpy as np

from faga.common.history import History
from faga.common.model import RadialBasisModel
from problems.base import Counts, Floats

DESIGN_PER_VARIABLE = 2
MOST_POINTS, CANDIDATES, GENERATIONS, PARENTS = 120, 120, 4, 24
POINTS_PER_FIT = 3
"""A batch of one takes its next few points from the same models."""
EXPLORING = 0.1
"""The share of points that are chosen for their distance from the known ones."""
MARGIN = 0.3
"""Volumes are measured from this share of each objective's range beyond the front."""


def propose(history: History, count: int, rng: np.random.Generator) -> Floats:
    """Return points of the cube: `count` of them, or a few batches of as many."""
    cube = history.cube
    objectives = history.objectives
    missing = DESIGN_PER_VARIABLE * cube.is_free.sum() + 2 - history.is_usable.sum()
    if missing > 0:
        return history.unexplored(count * int(np.ceil(missing / count)), rng)
    count *= int(np.ceil(POINTS_PER_FIT / count))
    violations = history.violations()
    leaders = _leaders(history.rows[:, :objectives], violations, PARENTS, rng)
    near = history.nearest_usable(int(rng.choice(leaders)), MOST_POINTS)
    origin = np.r_[
        history.rows[near, :objectives].min(axis=0), np.zeros(history.rows.shape[1] - objectives)
    ]
    model = RadialBasisModel(
        history.features[near], history.rows[near] - origin, len(cube.ordered), len(near)
    )
    parents = history.points[np.intersect1d(leaders, near)]
    points, costs, excess = _bred(history, model, parents, rng)
    front = history.rows[violations == 0, :objectives] - origin[:objectives]
    return _chosen(history, points, costs, excess, front, count, rng)


def _leaders(costs: Floats, violations: Floats, most: int, rng: np.random.Generator) -> Counts:
    """Return the undominated feasible points, or some at random; or else the least infeasible."""
    import moocore

    if not len(feasible := np.flatnonzero(violations == 0)):
        return np.argsort(violations, kind="stable")[:3]
    front = feasible[moocore.is_nondominated(costs[feasible])]
    ends = front[costs[front].argmin(axis=0)]
    return np.union1d(ends, rng.permutation(front)[:most])


def _bred(
    history: History, model: RadialBasisModel, parents: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Return candidates, with the objectives and the violation that the models predict for each."""
    cube = history.cube
    objectives = history.objectives
    size = parents.shape[1]
    points = np.empty((0, size))
    guesses = np.empty((0, len(model.spreads)))
    for _ in range(GENERATIONS):
        own, other = parents[rng.integers(len(parents), size=(2, CANDIDATES))]
        pulls = rng.uniform(-0.3, 0.7, (CANDIDATES, 1)) * (rng.random((CANDIDATES, 1)) < 0.4)
        blends = own.copy()
        blends[:, cube.ordered] += pulls * (other - own)[:, cube.ordered]
        sigmas = 10 ** rng.uniform(-2.3, -0.5, (CANDIDATES, 1))
        children = cube.around(blends, sigmas, rng.choice([1 / size, 0.4, 0.8]), rng)
        points = np.vstack([points, children])
        guesses = np.vstack([guesses, model(cube.features(children))])
        excess = np.maximum(guesses[:, objectives:] / model.spreads[objectives:], 0).sum(axis=1)
        parents = points[_leaders(guesses[:, :objectives], excess, PARENTS, rng)]
    return points, model.in_units(guesses)[:, :objectives], excess


def _chosen(
    history: History,
    points: Floats,
    costs: Floats,
    excess: Floats,
    front: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Pick candidates one by one. Each counts as found for the next, so a batch spreads out."""
    distances, is_risky = history.appraise(points)
    excess = excess + 1e6 * is_risky
    chosen = list[Floats]()
    while len(chosen) < count:
        if not len(new := np.flatnonzero(distances > 1e-9)):
            return np.vstack([*chosen, history.unexplored(count - len(chosen), rng)])
        allowed = new[excess[new] == excess[new].min()]
        leaders = allowed[_leaders(costs[allowed], np.zeros(len(allowed)), PARENTS, rng)]
        gains = _gains(costs[leaders], front)
        if gains.max() > 0 and rng.random() > EXPLORING:
            best = leaders[gains.argmax()]
        else:
            among = leaders if gains.max() > 0 else allowed
            best = among[distances[among].argmax()]
        chosen.append(points[best])
        front = np.vstack([front, costs[best]])
        distances = np.minimum(distances, np.linalg.norm(points - points[best], axis=1))
    return np.array(chosen)


def _gains(costs: Floats, front: Floats) -> Floats:
    """Return the volume that each point would add to the front."""
    import moocore

    if not len(front):
        return np.ones(len(costs))
    front = front[moocore.is_nondominated(front)]
    both = np.vstack([front, costs])
    spread = np.where(
        np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), np.ptp(both, axis=0) + 1e-300
    )
    unit_front, units = ((each - front.min(axis=0)) / spread for each in (front, costs))
    corner = np.maximum(1 + MARGIN, np.minimum(units.max(axis=0) + 0.1, 3))
    if front.shape[1] > 3:  # volumes would be slow, so go by the lead over the nearest point
        return (unit_front[None] - units[:, None]).max(axis=2).min(axis=1)
    covered = [moocore.hypervolume(np.maximum(unit_front, each), ref=corner) for each in units]
    return np.maximum(corner - units, 0).prod(axis=1) - np.array(covered) - 1e-12
