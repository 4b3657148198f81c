"""Four kinds of problem on permutations, generated from their names. All are minimised."""

from collections.abc import Callable

import numpy as np

from problems.base import Counts, Floats
from problems.digest import digest_of
from problems.errors import InputError
from problems.problem import Problem
from problems.variables import Permutation

MOST_CELLS = 4_000_000
"""The largest table of a problem, which is compiled into its objective."""
Objective = Callable[[Counts], float]


def _problem(objective: Objective, size: int) -> Problem:
    from numba import njit  # reading a knapsack does without it

    return Problem(njit(objective), [Permutation(size)], suite="permutations")


def _generator(name: str, *numbers: int, cells: int) -> np.random.RandomState:
    """Return a generator of the kind whose numbers NumPy never changes."""
    Permutation(numbers[0])
    if not 0 < cells <= MOST_CELLS:
        raise InputError(f"its table would have {cells:,} numbers; it takes 1 to {MOST_CELLS:,}")
    return np.random.RandomState(int(digest_of(name, *map(str, numbers))[:8], 16))


def _distances(places: Floats) -> Floats:
    return np.sqrt(((places[:, None] - places) ** 2).sum(axis=2)).round()


def tour(cities: int = 60, seed: int = 1) -> Problem:
    """Return a round trip through random points of a square, with rounded distances."""
    places = 1000 * _generator("tour", cities, seed, cells=cities).random_sample((cities, 2))

    def length(order: Counts) -> float:
        total = 0.0
        for k in range(cities):
            here, there = places[order[k - 1]], places[order[k]]
            total += np.rint(np.sqrt((here[0] - there[0]) ** 2 + (here[1] - there[1]) ** 2))
        return total

    return _problem(length, cities)


def flow_shop(jobs: int = 50, machines: int = 20, seed: int = 1) -> Problem:
    """Return the makespan of jobs that pass all machines in one order, with Taillard's times."""
    rng = _generator("flow-shop", jobs, machines, seed, cells=jobs * machines)
    times = rng.randint(1, 100, (jobs, machines)).astype(float)

    def makespan(order: Counts) -> float:
        done = np.zeros(machines)
        for job in order:
            done[0] += times[job, 0]
            for machine in range(1, machines):
                done[machine] = max(done[machine], done[machine - 1]) + times[job, machine]
        return float(done[-1])

    return _problem(makespan, jobs)


def assignment(size: int = 30, seed: int = 1) -> Problem:
    """Return a quadratic assignment problem, with sparse flows and Euclidean distances."""
    rng = _generator("assignment", size, seed, cells=size**2)
    flows = rng.randint(1, 10, (size, size)) * (rng.random_sample((size, size)) < 0.3) * 1.0
    distances = _distances(1000 * rng.random_sample((size, 2)))

    def cost(sites: Counts) -> float:
        total = 0.0
        for one in range(size):
            for other in range(size):
                total += flows[one, other] * distances[sites[one], sites[other]]
        return total

    return _problem(cost, size)


def tardiness(jobs: int = 50, seed: int = 1) -> Problem:
    """Return the total weighted tardiness of jobs on one machine, drawn as in OR-Library's set."""
    rng = _generator("tardiness", jobs, seed, cells=jobs)
    times = rng.randint(1, 101, jobs)
    weights = rng.randint(1, 11, jobs)
    due = (times.sum() * rng.uniform(0.1, 0.7, jobs)).round()

    def lateness(order: Counts) -> float:
        clock, total = 0, 0.0
        for job in order:
            clock += times[job]
            total += weights[job] * max(0.0, clock - due[job])
        return total

    return _problem(lateness, jobs)
