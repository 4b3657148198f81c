"""A problem's genes scaled to the unit cube, where distances and models treat all alike."""

import numpy as np

from faga.common.continuous import box_of, with_positions, with_values
from faga.common.searched import SearchedProblem
from problems.base import Floats

CATEGORIES_APART = 0.35
"""Each category has an axis of its own, and lies this far along it."""


class Cube:
    """Maps genes to the unit cube and back. A whole variable's values are the centres of equal
    cells.
    """

    def __init__(self, problem: SearchedProblem) -> None:
        self._box = box = box_of(problem)
        self._low = box.low - 0.5 * box.whole
        self.width = np.where(box.high > box.low, box.high - box.low + box.whole, 1.0)
        self.is_whole = box.whole
        self.is_free = box.high > box.low
        self.ordered = np.flatnonzero(self.is_free & ~box.is_unordered)
        """The places of the variables that can move, and are no categories."""
        self.categories = np.flatnonzero(self.is_free & box.is_unordered)

    def points_of(self, xs: Floats) -> Floats:
        return (with_positions(self._box, xs) - self._low) / self.width

    def xs_of(self, points: Floats) -> Floats:
        return with_values(self._box, self._genes(points))

    def _genes(self, points: Floats) -> Floats:
        genes = np.clip(self._low + points * self.width, self._box.low, self._box.high)
        return np.where(self.is_whole, np.floor(genes + 0.5), genes)

    def nearest(self, points: Floats) -> Floats:
        """Return the allowed points nearest to these."""
        moved = (self._genes(points) - self._low) / self.width
        return np.where(self.is_whole | ~self.is_free, moved, points.clip(0, 1))

    def spread(self, count: int, rng: np.random.Generator) -> Floats:
        """Return a Latin hypercube."""
        cells = np.argsort(rng.random((count, len(self.width))), axis=0)
        return self.nearest((cells + rng.random(cells.shape)) / count)

    def features(self, points: Floats) -> Floats:
        """Return coordinates for models: the ordered variables, and then those of the
        categories.
        """
        parts = [points[:, self.ordered]]
        for k in self.categories:
            cells = (points[:, k] * self.width[k]).astype(int)
            parts.append(CATEGORIES_APART * (cells[:, None] == np.arange(self.width[k])))
        return np.hstack(parts)

    def around(
        self, centres: Floats, sigma: Floats, share: float, rng: np.random.Generator
    ) -> Floats:
        """Return a point near each centre. A variable moves with the chance `share`, by `sigma`."""
        count, size = centres.shape
        moves = rng.random((count, size)) < share
        moves[np.arange(count), rng.choice(np.flatnonzero(self.is_free), count)] = True
        steps = np.maximum(sigma, 0.4 * self.is_whole / self.width) * rng.normal(size=(count, size))
        points = centres + moves * steps
        for k in self.categories:
            is_drawn = moves[:, k] & (rng.random(count) < 0.4)
            points[:, k] = np.where(is_drawn, rng.random(count), centres[:, k])
        return self.nearest(points)
