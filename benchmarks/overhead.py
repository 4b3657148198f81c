"""What `problem.cost` adds to an objective, and what `solve` adds to importing Numba."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import faga
from benchmarks.common import COMMAND, chosen_parts, note
from problems import Problem, Real

CALLS, ROUNDS = 20_000, 9


def fastest(calls: int, *contenders: Callable[[], Any]) -> list[float]:
    """Seconds for one call of each, in alternating rounds."""

    def timed(contender: Callable[[], Any]) -> float:
        started = time.perf_counter()
        for _ in range(calls):
            contender()
        return (time.perf_counter() - started) / calls

    return np.min([[timed(each) for each in contenders] for _ in range(ROUNDS)], axis=0).tolist()


def bowl(x: Any) -> float:
    return float(x @ x)


def cost() -> None:
    def single(problem: faga.MeteredProblem, budget: faga.Budget, rng: np.random.Generator) -> None:
        x = rng.uniform(*problem.bounds)
        bare, metered = fastest(CALLS, partial(bowl, x), partial(problem.cost, x))
        note(f"cost adds {(metered - bare) * 1e6:.2f} µs to an objective of {bare * 1e6:.2f} µs")

    def matrix(problem: faga.MeteredProblem, budget: faga.Budget, rng: np.random.Generator) -> None:
        points = rng.random((1000, problem.size))
        (seconds,) = fastest(20, partial(problem.cost, points))
        note(f"a matrix of 1,000 points on weish30: {seconds * 1e3:.3f} µs a point")

    faga.solve(Problem(bowl, [Real(-5, 5)] * 10), single, evaluations=10**9)
    faga.solve("weish30", matrix, evaluations=10**9)


def start() -> None:
    commands = [sys.executable, "-c", "import numba"], [*COMMAND, "solve", "weish30"]
    bare, ours = fastest(1, *(partial(subprocess.check_output, words) for words in commands))
    note(f"solve weish30 takes {ours:.2f} s, {ours / bare:.2f} times as long as importing Numba")


if __name__ == "__main__":
    chosen_parts(__doc__, {"cost": cost, "start": start})
