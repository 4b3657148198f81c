"""A run's front: the feasible points that it has met, and that no other beats."""

from typing import NamedTuple

import numpy as np

from faga.common.tally import Outcome, Tally, count_evaluation, count_from_python
from faga.compiled.jit import entry_point, subroutine
from problems.base import BaseProblem, Counts, Floats
from problems.fronts import thinned

MOST_POINTS = {2: 5000, 3: 5000, 4: 2000, 5: 500, 6: 200}
"""The largest front for each count of objectives. A hypervolume takes longer with more."""
MOST_VALUES, FEWEST_POINTS, KEPT_SHARE = 4_000_000, 20, 0.8
ROOM = 64
"""Spare rows for points that arrive before Python thins the front. Past them, points are lost."""


class Archive(NamedTuple):
    costs: Floats
    """A row for each point, all to be minimised, in the order of the first objective."""
    slots: Counts
    """For each row, where its solution is. Those past the count are free."""
    solutions: Floats
    visits: Counts
    """By slot: how often it has been a parent."""
    size: Counts


def new_archive(problem: BaseProblem) -> Archive:
    most = min(MOST_POINTS[problem.objectives], max(FEWEST_POINTS, MOST_VALUES // problem.size))
    size = most + ROOM
    tables = np.zeros((size, problem.objectives)), np.arange(size), np.zeros((size, problem.size))
    return Archive(*tables, np.zeros(size, int), np.zeros(1, int))


@subroutine
def is_full(archive: Archive) -> bool:
    return bool(archive.size[0] > len(archive.slots) - ROOM)


@subroutine
def offer(archive: Archive, costs: Floats, violation: float, tally: Tally) -> int:
    """Count an evaluation. If its point enters, return the slot for its solution, or else -1.

    While nothing is feasible, the first slot holds the point with the least violation.
    """
    table = archive.costs
    slots = archive.slots
    count = archive.size[0]
    width = len(costs)
    if count_evaluation(tally, -np.inf, violation):
        return int(slots[0])
    if violation > 0 or count == len(slots):
        return -1
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, 0] <= costs[0] else (low, middle)
    # Only earlier rows can beat it, and with two objectives only the last of them.
    for row in range(low - 1, max(low - 2, -1) if width == 2 else -1, -1):
        is_beaten = True
        for k in range(1, width):
            is_beaten &= table[row, k] <= costs[k]
        if is_beaten:
            return -1
    while low and table[low - 1, 0] == costs[0]:
        low -= 1
    kept = low
    for row in range(low, count):
        is_beaten = True
        for k in range(1, width):
            is_beaten &= costs[k] <= table[row, k]
        if not is_beaten:
            if kept < row:
                for k in range(width):
                    table[kept, k] = table[row, k]
                slots[kept], slots[row] = slots[row], slots[kept]
            kept += 1
    slot = slots[kept]
    for row in range(kept, low, -1):
        for k in range(width):
            table[row, k] = table[row - 1, k]
        slots[row] = slots[row - 1]
    for k in range(width):
        table[low, k] = costs[k]
    slots[low], archive.size[0], archive.visits[slot] = slot, kept + 1, 0
    tally.improved_in = tally.iterations + 1
    return int(slot)


@entry_point
def _offer(archive: Archive, costs: Floats, violation: float, tally: Tally) -> int:
    return offer(archive, costs, violation, tally)


class FrontKeeper:
    """Thins an archive that is full, and notes its hypervolume each time the evaluations double."""

    def __init__(self, problem: BaseProblem, tally: Tally) -> None:
        assert problem.aims
        self.archive = new_archive(problem)
        self._objectives = problem.aims
        self._tally = tally
        self.due_at = 64

    def add(self, x: Floats, values: Floats, violation: float) -> None:
        """Count an evaluation that was made in Python."""
        self._tally["failures"] += violation == np.inf
        violation = float(violation) if np.isfinite(values).all() else np.inf
        slot = _offer(self.archive, values * self._objectives.signs, violation, self._tally)
        if slot >= 0:
            self.archive.solutions[slot] = x
        self.tidy()

    @property
    def _costs(self) -> Floats:
        return self.archive.costs[: self.archive.size[0]]

    def tidy(self) -> None:
        archive = self.archive
        if is_full(archive):
            kept = thinned(self._costs, int(KEPT_SHARE * (len(archive.slots) - ROOM)))
            order = np.r_[kept, np.setdiff1d(np.arange(len(archive.slots)), kept)]
            archive.costs[:], archive.slots[:] = archive.costs[order], archive.slots[order]
            archive.size[0] = len(kept)
        if self._tally["evaluations"] >= self.due_at:
            self.due_at = 2 * int(self._tally["evaluations"])
            if self._objectives.reference_point:
                self._note_hypervolume()

    def _note_hypervolume(self) -> float:
        tally = self._tally
        volume = self._objectives.hypervolume(self._costs * self._objectives.signs)
        if self.archive.size[0]:
            improved_in = tally["improved_in"]
            tally["evaluations"] = tally["evaluations"] - 1
            count_from_python(tally, volume, 0.0)
            tally["improved_in"] = improved_in
        return volume

    def outcome(self) -> Outcome:
        self.due_at, tally = 2**62, self._tally
        self.tidy()
        self._objectives = self._objectives.settled_by(self._costs * self._objectives.signs)
        if (volume := self._note_hypervolume()) < tally["best"]:  # thinning has cost a little
            tally["best"] = volume
            np.minimum(tally["trace_merits"], volume, out=tally["trace_merits"])
        solutions = self.archive.solutions[self.archive.slots[: max(1, self.archive.size[0])]]
        return Outcome(tally, 1.0, solutions, front=self._costs * self._objectives.signs + 0.0)
