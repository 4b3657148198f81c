"""The FAGA paper's four test functions (Table 1, with Ackley and Rosenbrock corrected)."""

import math
from functools import lru_cache

import numpy as np
from numba import njit

from problems.base import Floats
from problems.measuring import Function
from problems.problem import Problem
from problems.space import check_variables
from problems.variables import Real


@njit
def _sphere(x: Floats) -> float:
    total = 0.0
    for value in x:
        total += value * value
    return total


@njit
def _ackley(x: Floats) -> float:
    waves = 0.0
    for value in x:
        waves += math.cos(2 * math.pi * value)
    funnel = 20 - 20 * math.exp(-0.2 * math.sqrt(_sphere(x) / len(x)))
    return funnel + (math.e - math.exp(waves / len(x)))


@njit
def _rosenbrock(x: Floats) -> float:
    total = 0.0
    for i in range(len(x) - 1):
        total += 100 * (x[i + 1] - x[i] ** 2) ** 2 + (x[i] - 1) ** 2
    return total


@njit
def _rastrigin(x: Floats) -> float:
    total = 0.0
    for value in x:
        total += value * value + (10 - 10 * math.cos(2 * math.pi * value))
    return total


_FUNCTIONS = {
    "sphere": (_sphere, Real(-5.12, 5.12)),
    "ackley": (_ackley, Real(-15, 30)),
    "rosenbrock": (_rosenbrock, Real(-5, 10)),
    "rastrigin": (_rastrigin, Real(-5.12, 5.12)),
}


def build(name: str, dimensions: int, shift: int | None) -> Problem:
    """Return one of the FAGA paper's test functions.

    `shift` seeds a move of the minimum by up to a quarter of the range in each dimension.
    """
    check_variables(dimensions)
    objective, variable = _FUNCTIONS[name]
    if shift is not None:
        objective = _shifted(name, dimensions, shift)
    return Problem(objective, [variable] * dimensions, suite="functions", optimum=0.0)


@lru_cache(maxsize=64)  # so that it compiles once
def _shifted(name: str, dimensions: int, shift: int) -> Function:
    objective, variable = _FUNCTIONS[name]
    reach = (variable.high - variable.low) / 4
    offset = np.random.RandomState(shift).uniform(-reach, reach, dimensions)
    return njit(lambda x: objective(_difference(x, offset)))


@njit
def _difference(x: Floats, offset: Floats) -> Floats:
    """Subtract in a function of its own, which is slow to compile, and serves every shift."""
    return x - offset
