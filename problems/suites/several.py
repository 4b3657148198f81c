"""ZDT (Zitzler, Deb and Thiele, 2000) and DTLZ (Deb, Thiele, Laumanns and Zitzler, 2005).

All are minimised. The reference point is a tenth of each objective's range beyond the exact front.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import njit

from problems.base import Floats
from problems.errors import InputError
from problems.fronts import MOST_OBJECTIVES, objectives_of
from problems.problem import Problem
from problems.space import check_variables
from problems.variables import Real

SAMPLES = 200_001
_ZDT_SIZES = {1: 30, 2: 30, 3: 30, 4: 10, 6: 10}
_DTLZ_EXTRA = {1: 5, 7: 20}


@cache
def _zdt(number: int) -> Callable[[Floats], tuple[float, float]]:
    @njit
    def objectives(x: Floats) -> tuple[float, float]:
        first = x[0]
        total = 0.0
        rest = len(x) - 1
        for value in x[1:]:
            total += 10 + value**2 - 10 * math.cos(4 * math.pi * value) if number == 4 else value
        g = 1 + (total if number == 4 else 9 * (total / rest) ** (0.25 if number == 6 else 1))
        if number == 6:
            first = 1 - math.exp(-4 * first) * math.sin(6 * math.pi * first) ** 6
        shape = (first / g) ** 2 if number in (2, 6) else math.sqrt(first / g)
        return first, g * (
            1 - shape - (first if number == 3 else 0) / g * math.sin(10 * math.pi * first)
        )

    return objectives


@cache
def _dtlz(number: int, count: int) -> Callable[[Floats], Floats]:
    @njit
    def objectives(x: Floats) -> Floats:
        g = 0.0
        values = np.empty(count)
        for value in x[count - 1 :]:
            if number in (1, 3):
                g += 100 * (1 + (value - 0.5) ** 2 - math.cos(20 * math.pi * (value - 0.5)))
            else:
                g += value if number == 7 else value**0.1 if number == 6 else (value - 0.5) ** 2
        if number == 7:
            g = 2 + 9 * g / (len(x) - count + 1)
            last = 0.0
            for k in range(count - 1):
                values[k], last = x[k], last + x[k] * (1 + math.sin(3 * math.pi * x[k]))
            values[-1] = g * count - last
            return values
        rest = (1 + g) * (0.5 if number == 1 else 1)
        for k in range(count - 1):
            share = x[k] ** 100 if number == 4 else x[k]
            share = (1 + 2 * g * share) / (2 + 2 * g) if number in (5, 6) and k else share
            angle = share * math.pi / 2
            values[count - 1 - k] = rest * (1 - share if number == 1 else math.sin(angle))
            rest *= share if number == 1 else math.cos(angle)
        values[0] = rest
        return values

    return objectives


def _with_front(
    function: Callable[..., object], variables: list[Real], suite: str, sample: Floats
) -> Problem:
    """Return the problem, with the undominated part of a sample as its known front."""
    count = sample.shape[1]
    front = sample[objectives_of(count, False, [0] * count).are_undominated(sample)]
    reference = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    problem = Problem(
        function, variables, objectives=count, reference_point=reference.round(6), suite=suite
    )
    problem.known_front = front
    return problem


def zdt(number: int, dimensions: int = 0) -> Problem:
    check_variables(size := dimensions or _ZDT_SIZES[number])
    if size < 2:
        raise InputError("dimensions must be 2 or more")
    first = np.linspace(0.2807753191 if number == 6 else 0, 1, SAMPLES)
    second = 1 - (first**2 if number in (2, 6) else np.sqrt(first))
    second -= (first if number == 3 else 0) * np.sin(10 * np.pi * first)
    variables = [Real(0, 1), *[Real(-5, 5) if number == 4 else Real(0, 1)] * (size - 1)]
    problem = _with_front(_zdt(number), variables, "zdt", np.column_stack([first, second]))
    return _scored(problem, None)


def dtlz(number: int, objectives: int = 3, dimensions: int = 0) -> Problem:
    if not 2 <= objectives <= MOST_OBJECTIVES:
        raise InputError(f"objectives must be from 2 to {MOST_OBJECTIVES}, not {objectives}")
    check_variables(size := dimensions or objectives - 1 + _DTLZ_EXTRA.get(number, 10))
    if size < objectives:
        raise InputError(f"dimensions must be {objectives} or more")
    problem = _with_front(
        _dtlz(number, objectives), [Real(0, 1)] * size, "dtlz", _sample(number, objectives)
    )
    if number > 4:  # with more objectives, not all of their fronts is known
        return _scored(problem, None) if objectives <= 3 else problem
    below = 0.5**objectives / math.factorial(objectives)
    if number > 1:
        below = (math.pi / 4) ** (objectives / 2) / math.gamma(objectives / 2 + 1)
    return _scored(problem, (0.55 if number == 1 else 1.1) ** objectives - below)


def _scored(problem: Problem, exact: float | None) -> Problem:
    """Give it the exact front's hypervolume; or that of the sample, which falls just short."""
    assert problem.aims and problem.known_front is not None
    problem.optimum = exact
    problem.best_known = None if exact else problem.aims.hypervolume(problem.known_front)
    return problem


def _sample(number: int, count: int) -> Floats:
    """Return points of a DTLZ front, its corners among them."""
    rng = np.random.RandomState(0)
    if number <= 4:
        points = np.vstack([np.eye(count), rng.dirichlet(np.ones(count), 2000)])
        return points / 2 if number == 1 else points / np.linalg.norm(points, axis=1)[:, None]
    if number == 7:
        side = np.linspace(0, 0.86, round((SAMPLES if count <= 3 else 4000) ** (1 / (count - 1))))
        firsts = np.stack(np.meshgrid(*[side] * (count - 1)), axis=-1).reshape(-1, count - 1)
        last = 2 * count - (firsts * (1 + np.sin(3 * np.pi * firsts))).sum(axis=1)
        return np.column_stack([firsts, last])
    angles = np.linspace(0, np.pi / 2, SAMPLES if count <= 3 else 2000)[:, None]
    powers = np.r_[count - 2, np.arange(count - 2, -1, -1)[: count - 2]]
    return np.hstack([np.cos(angles) * 0.5 ** (powers / 2), np.sin(angles)])
