"""Directions in the objectives' space, and who is brighter in one."""

from itertools import combinations
from math import comb

import numpy as np

from faga.common.archive import Archive
from faga.compiled.bits import Words
from faga.compiled.jit import subroutine
from faga.compiled.rng import below
from problems.base import Floats

LOOKS, NEARBY = 24, 12


def spread_directions(objectives: int, most: int) -> Floats:
    """Return weights that add up to 1, evenly spread: Das and Dennis's lattice, and its centre."""
    steps = 1
    while comb(steps + objectives, objectives - 1) <= most:
        steps += 1
    cuts = np.array(list(combinations(range(steps + objectives - 1), objectives - 1)))
    lattice = (np.diff(cuts, prepend=-1, append=steps + objectives - 1) - 1) / steps
    return lattice if steps >= objectives else np.vstack([lattice, lattice.mean(axis=0)])


@subroutine
def least_visited(archive: Archive, stream: Words, among: int) -> int:
    """Return the row of the archive that has been a parent least often, of a few at random."""
    best = below(stream, archive.size[0])
    for _ in range(among - 1):
        row = below(stream, archive.size[0])
        if archive.visits[archive.slots[row]] < archive.visits[archive.slots[best]]:
            best = row
    archive.visits[archive.slots[best]] += 1
    return int(best)


@subroutine
def attractive_row(
    archive: Archive, own: int, weights: Floats, scales: Floats, stream: Words
) -> int:
    """Return the nearest of some rows that is brighter by these weights, or else the nearest."""
    count = archive.size[0]
    table = archive.costs
    best = own
    least = np.inf
    for look in range(2 if len(weights) == 2 else LOOKS):
        reach = NEARBY if len(weights) == 2 or look % 2 else count // 8 + NEARBY
        row = min(max(own - reach + below(stream, 2 * reach + 1), 0), count - 1)
        distance = dimness = 0.0
        for k in range(len(weights)):
            apart = (table[row, k] - table[own, k]) * scales[k]
            distance = distance + apart * apart
            dimness = dimness + weights[k] * apart
        distance *= 4 if dimness > 0 else 1
        if row != own and distance < least:
            best = row
            least = distance
    return int(best)


@subroutine
def an_end(archive: Archive, stream: Words) -> int:
    """Return the row that is best in one of the objectives."""
    k = below(stream, archive.costs.shape[1])
    best = 0
    for row in range(archive.size[0] if k else 0):
        best = row if archive.costs[row, k] < archive.costs[best, k] else best
    archive.visits[archive.slots[best]] += 1
    return best
