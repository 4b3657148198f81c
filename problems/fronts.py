"""What problems with several objectives share. A run's value is its front's hypervolume."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from problems.errors import InputError

MOST_OBJECTIVES = 6
MARGIN = 0.1
"""A chosen reference point lies this share of each objective's range beyond the front."""
Floats = NDArray[np.float64]


class Objectives(NamedTuple):
    """A problem's several objectives. Problems and manifests hold them under the name `aims`."""

    maximize: tuple[bool, ...]
    reference_point: tuple[float, ...]
    """Only what is better than it in every objective has any hypervolume. It is empty if the user
    gave none."""
    names: tuple[str, ...]

    def __repr__(self) -> str:
        """Return the text that seeds the runs of a user's problem, and so may never change."""
        return "Aims(maximize={!r}, reference_point={!r}, names={!r})".format(*self)

    @property
    def signs(self) -> Floats:
        """The factors that turn each objective into one to minimise."""
        return np.where(self.maximize, -1.0, 1.0)

    def hypervolume(self, front: ArrayLike) -> float:
        import moocore

        if not len(points := np.reshape(front, (-1, len(self.maximize)))):
            return 0.0
        reference = np.array(self.reference_point) * self.signs
        return float(moocore.hypervolume(points * self.signs, ref=reference))

    def settled_by(self, front: Floats | None) -> "Objectives":
        """Return the objectives with a reference point, chosen just beyond the front if they lack
        one.
        """
        if self.reference_point or front is None or not len(front):
            return self
        worst = (costs := front * self.signs).max(axis=0)
        spread = np.ptp(costs, axis=0)
        margin = MARGIN * np.where(spread > 0, spread, np.where(worst != 0, np.abs(worst), 1))
        return self._replace(reference_point=tuple(((worst + margin) * self.signs).tolist()))

    def are_undominated(self, front: Floats) -> NDArray[np.bool_]:
        """Return which points no other beats. Of equal points, only one counts."""
        import moocore

        return moocore.is_nondominated(front * self.signs)


def objectives_of(
    objectives: int | Sequence[str],
    maximize: bool | Sequence[bool],
    reference_point: ArrayLike | None,
) -> Objectives:
    names = tuple(objectives) if isinstance(objectives, list | tuple) else ()
    if len(set(map(str, names))) < len(names) or not all(isinstance(n, str) and n for n in names):
        raise InputError("the names of the objectives must be distinct texts")
    count = len(names) or objectives
    if not isinstance(count, int | np.integer) or not 2 <= count <= MOST_OBJECTIVES:
        raise InputError(f"{count!r} objectives; a problem has 1 to {MOST_OBJECTIVES}")
    directions = np.ravel(np.array(maximize)).tolist() * (1 if np.ndim(maximize) else count)
    if len(directions) != count or not set(directions) <= {True, False}:
        raise InputError(f"maximize must be True or False, or a list of {count} of those")
    try:
        point = np.array([] if reference_point is None else reference_point, np.float64)
    except (TypeError, ValueError):
        point = np.empty(0)
    if reference_point is not None and (point.shape != (count,) or not np.isfinite(point).all()):
        raise InputError(
            f"reference_point must be {count} finite numbers: for each objective, the worst value "
            "that is of any interest. Hypervolume is measured from there"
        )
    names = names or tuple(f"objective {k}" for k in range(1, count + 1))
    return Objectives(tuple(map(bool, directions)), tuple(point.tolist()), names)


def thinned(costs: Floats, most: int) -> NDArray[np.int64]:
    """Return the places of at most so many well-spread points of a front that is minimised.

    They are each objective's best, and the best in each cell of the finest grid that allows it.
    """
    if len(costs) <= most:
        return np.arange(len(costs))
    unit = (costs - costs.min(axis=0)) / np.where(
        np.ptp(costs, axis=0) > 0, np.ptp(costs, axis=0), 1
    )
    order = np.argsort(unit.sum(axis=1), kind="stable")
    ends = unit.argmin(axis=0)
    kept = np.unique(ends)
    coarse, fine = (0.0, 12.0)
    mixers = np.random.RandomState(0).randint(2**62, size=costs.shape[1])
    for _ in range(12):
        cells = (unit[order] * np.exp(middle := (coarse + fine) / 2)).astype(np.int64) @ mixers
        chosen = np.union1d(ends, order[np.unique(cells, return_index=True)[1]])
        if len(chosen) <= most:
            kept = chosen
            coarse = middle
        else:
            fine = middle
    return kept
