"""A problem of your own: the cheapest can that holds a litre. own-problem.toml sweeps it."""

import math

from numpy import ndarray

from problems import Choice, Problem, Real


def metal(x: ndarray) -> float:
    radius, height, gauge = x
    return gauge * 2 * math.pi * radius * (radius + height)


def too_small(x: ndarray) -> float:
    radius, height, _ = x
    return 1000 - math.pi * radius**2 * height


def too_thin(x: ndarray) -> float:
    radius, _, gauge = x
    return radius / 200 - gauge


# Put numba.njit above all three functions, and runs never enter Python.
can = Problem(
    metal,
    [Real(1, 20), Real(1, 40), Choice([0.02, 0.025, 0.03, 0.04])],
    inequalities=[too_small, too_thin],
)
