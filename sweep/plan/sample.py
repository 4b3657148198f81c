"""`[sample]`: settings spread over the ranges, with no tuning."""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from problems.base import Floats
from problems.errors import InputError
from sweep.plan.config import SampleTable
from sweep.plan.space import MOST_DRAWS, Drawn, SearchSpace


def sampled(space: SearchSpace, table: SampleTable) -> list[Drawn]:
    """Return the first points that are allowed and differ. A small space may have fewer."""
    found: dict[tuple[object, ...], Drawn] = {}
    points = islice(_points(len(space.ranges), table), max(MOST_DRAWS, 20 * table.points))
    for setting in filter(None, map(space.from_cube, points)):
        found.setdefault(tuple(setting.values()), setting)
        if len(found) == table.points:
            break
    if not found:
        raise InputError("forbidden: every sampled setting is forbidden, or out of bounds")
    return list(found.values())


def _points(axes: int, table: SampleTable) -> Iterator[Floats]:
    """Yield points of the unit cube. Only a Latin hypercube's depend on how many are wanted."""
    from scipy.stats import qmc

    rng = np.random.default_rng(table.seed)
    engines = {"sobol": qmc.Sobol, "lhs": qmc.LatinHypercube}
    engine = engines[table.method](axes, seed=rng) if table.method in engines else None
    while True:
        with warnings.catch_warnings(action="ignore"):  # that Sobol's is best for powers of 2
            points = engine.random(table.points) if engine else rng.random((table.points, axes))
        yield from points
