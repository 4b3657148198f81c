"""The evaluations of a run, as the steps that fit models need them."""

import numpy as np
from numpy.typing import NDArray

from faga.common.cube import Cube
from faga.common.model import squared_distances
from faga.common.searched import SearchedProblem
from problems.base import Counts, Floats
from problems.budget import Budget
from problems.measuring import Measurement

SMALL_BUDGET, MOST_IF_EXPENSIVE, MOST_FEATURES = 400, 1000, 40
INSIDE = 1 - 1e-6
"""The share of an equality's tolerance that a step may use."""


def evaluations_with_a_model(problem: SearchedProblem, budget: Budget) -> int:
    """Return how many of a run's first evaluations are worth the milliseconds that a
    model takes.
    """
    cube = Cube(problem)
    features = len(cube.ordered) + cube.width[cube.categories].sum()
    if problem.noisy or problem.kind == "permutation" or not 0 < features <= MOST_FEATURES:
        return 0
    if problem.original.expensive:
        return MOST_IF_EXPENSIVE + problem.uncounted
    most = SMALL_BUDGET + problem.uncounted
    return most if (budget.evaluations or np.inf) <= most else 0


def row_of(problem: SearchedProblem, found: Measurement) -> list[float]:
    """Return the objectives, to be minimised, and then constraints that must each be 0 or less."""
    if problem.aims:
        costs = (problem.aims.signs * found.value).tolist()
    else:
        costs = [-found.value if problem.maximize else found.value]
    room = INSIDE * problem.original.equality_tolerance
    sides = [side * term - room for term in found.equalities for side in (1, -1)]
    return [*costs, *found.inequalities, *sides]


class History:
    """The evaluated points of the cube, each with its objectives and constraints; NaN for a
    failure.
    """

    def __init__(self, problem: SearchedProblem) -> None:
        self._problem = problem
        self.cube = Cube(problem)
        self.objectives = problem.objectives
        self.points = np.empty((0, problem.size))
        self.features = self.cube.features(self.points)
        self.rows = np.empty((0, self.objectives))
        self.is_feasible = np.empty(0, bool)
        self.equalities = 0
        self.designs = len(problem.start)
        self.outside = 0
        """How many of the first points lie outside the cube. They inform a model, and no more."""

    def add_outside(self) -> None:
        if outside := self._problem.outside:
            self.add(np.array([genes for genes, _ in outside]), [found for _, found in outside])
            self.outside = len(outside)

    def __len__(self) -> int:
        return len(self.points)

    def add(self, xs: Floats, found: list[Measurement]) -> None:
        rows = [row_of(self._problem, each) for each in found]
        if not self.is_usable.any():  # until now, the count of constraints was unknown
            self.rows = np.full((len(self), max(map(len, rows), default=self.objectives)), np.nan)
            self.equalities = max((len(each.equalities) for each in found), default=0)
        width = self.rows.shape[1]
        table = np.reshape(
            [row if len(row) == width else [np.nan] * width for row in rows], (-1, width)
        )
        table[~(np.abs(table) < 1e140).all(axis=1)] = np.nan
        self.points = np.vstack([self.points, points := self.cube.points_of(xs)])
        self.features = np.vstack([self.features, self.cube.features(points)])
        self.rows = np.vstack([self.rows, table])
        self.is_feasible = np.r_[self.is_feasible, [not each.violation for each in found]].astype(
            bool
        )

    @property
    def is_usable(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.rows[:, 0])

    def violations(self) -> Floats:
        """Return a violation for each point in which no constraint outweighs the others
        by its units.
        """
        terms = self.rows[:, self.objectives :]
        units = np.median(np.abs(terms[self.is_usable]), axis=0) + 1e-300
        total = np.arcsinh(np.maximum(terms, 0) / units).sum(axis=1) + 1e-300
        return np.where(self.is_usable, np.where(self.is_feasible, 0, total), np.inf)

    def nearest_usable(self, place: int, count: int) -> Counts:
        """Return the usable points nearest to one of them, which comes first, and no
        point twice.
        """
        usable = np.flatnonzero(self.is_usable)
        distances = ((self.features[usable] - self.features[place]) ** 2).sum(axis=1)
        ordered = usable[np.argsort(distances, kind="stable")]
        is_new = np.r_[True, np.diff(self.features[ordered], axis=0).any(axis=1)]
        return ordered[is_new][:count]

    def appraise(self, points: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return each point's distance to the nearest known one, and whether that one failed."""
        origin = (features := self.cube.features(points)).mean(axis=0)
        squares = squared_distances(features - origin, self.features - origin)
        nearest = squares.argmin(axis=1)
        return np.linalg.norm(features - self.features[nearest], axis=1), ~self.is_usable[nearest]

    def unexplored(self, count: int, rng: np.random.Generator) -> Floats:
        """Return points of a Latin hypercube: new ones if there are any, and none
        beside a failure.
        """
        if not len(self):
            return self.cube.spread(count, rng)
        points = self.cube.spread(8 * count + 8, rng)
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        distances, is_risky = self.appraise(points)
        is_risky &= self.is_usable.any()
        order = np.lexsort([is_risky, distances == 0])
        return points[np.resize(order, count)]
