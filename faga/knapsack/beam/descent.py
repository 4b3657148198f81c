"""One pass of the beam, from the first level to its best complete solutions."""

import numpy as np
from numpy.typing import NDArray

from faga.compiled import clock
from faga.knapsack.beam import nodes
from faga.knapsack.beam.levels import Levels, Singles

MAX_BYTES = 400_000_000
TRAIL_BITS = 40
SAMPLE = 2000
HEADROOM = 1.25
NARROWEST = 16
FINISHERS = 200


class Beam:
    def __init__(self, constraints: int, most_levels: int, width: float) -> None:
        node_bytes = 8 * (constraints + 8) + 70 + 8 * most_levels // TRAIL_BITS
        self.widest = int(max(1, min(width, MAX_BYTES / HEADROOM / node_bytes)))
        room = int(HEADROOM * max(self.widest, FINISHERS))
        self._layers = [nodes.new_layer(room, constraints) for _ in range(2)]
        self._chosen = np.zeros(2 * room + 1, np.uint32)
        self._bench = nodes.new_workbench()
        self._seconds_per_node = 1e-9 * (constraints + 10)

    def run(self, levels: Levels, width: int, seconds: float) -> tuple[NDArray[np.bool_], int]:
        """Return the best solutions, a row each, and the mean width, which is less if time is
        short.
        """
        old, new = self._layers
        last = len(levels.items) - 1
        deadline = clock.now() + seconds
        to_come = levels.widths[::-1].cumsum()[::-1]
        old.pulls[0, : len(levels.first_pull)] = levels.first_pull
        old.costs[0] = 0
        old.shifts[0] = 0
        chosen = np.zeros(1, np.uint32)
        archive = []
        spent = 0.0
        for level, (vectors, numbers) in enumerate(
            zip(levels.vectors, levels.numbers, strict=True)
        ):
            started = clock.now()
            count = len(chosen)
            step = nodes.Expansion(
                old, levels.vectors[level - 1], new, vectors, numbers, self._bench
            )
            nodes.descend(step, chosen)
            if level % TRAIL_BITS == 0:  # the trails are full, so they go on from an archived copy
                archive.append(new.trails[:count].copy())
                new.trails[:count] = np.arange(count)
            keep = float(FINISHERS)
            if level < last:
                affordable = (deadline - started) / self._seconds_per_node / to_come[level]
                keep = levels.widths[level + 1] * min(width, max(NARROWEST, affordable))
                spent += keep
            chosen = self._best(new.scores[: 2 * count], int(max(keep, min(width, NARROWEST))))
            if count > SAMPLE:
                pace = min((clock.now() - started) / count, 2 * self._seconds_per_node)
                self._seconds_per_node += 0.1 * (pace - self._seconds_per_node)
            old, new = new, old
        mean_width = round(spent / to_come[1]) if last else width
        return _solutions(levels, old, chosen, archive), max(1, mean_width)

    def _best(self, scores: Singles, keep: int) -> NDArray[np.uint32]:
        """Return about that many children, by a threshold from a sample of their scores."""
        sample = scores[:: len(scores) // SAMPLE | 1]
        place = min(len(sample), max(1, keep * len(sample) // len(scores))) - 1
        count = nodes.select(scores, float(np.partition(sample, place)[place]), self._chosen)
        if 0 < count <= HEADROOM * keep:
            return self._chosen[:count]
        return np.sort(np.argsort(scores, kind="stable")[:keep]).astype(np.uint32)  # many tie


def _solutions(
    levels: Levels, layer: nodes.Layer, children: NDArray[np.uint32], archive: list[nodes.Words]
) -> NDArray[np.bool_]:
    solutions = np.tile(levels.settled, (len(children), 1))
    trails = layer.trails[children >> 1] << 1 | children & 1
    for level in reversed(range(len(levels.items))):
        solutions[:, levels.items[level]], trails = trails & 1, trails >> 1
        if level % TRAIL_BITS == 0:
            trails = archive.pop()[trails]
    return solutions
