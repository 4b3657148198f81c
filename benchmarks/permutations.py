"""`faga-adaptive` on permutations, beside simulated annealing that is tuned to each problem.

A gap is to the best value of any run, among them one of each side that is 50 times as long.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numba import njit

import faga
import problems
from benchmarks.common import chosen_parts, note, on_each_core

EVALUATIONS, LONGER, SEEDS = 20_000, 50, range(11)
KINDS = {
    "tour": ("cities=60", "cities=100"),
    "flow-shop": ("jobs=50, machines=20", "jobs=30, machines=10"),
    "assignment": ("size=30", "size=45"),
    "tardiness": ("jobs=50", "jobs=80"),
    "linear ordering": ("40", "60"),
}
"""The first size of the first four kinds was in view when the constants were chosen."""


def load(kind: str, size: str, instance: int) -> Any:
    if kind != "linear ordering":
        return problems.load(f"{kind}({size}, seed={instance})")
    weights = np.random.default_rng(instance).integers(100, size=(int(size), int(size))) * 1.0

    def below_the_diagonal(order: Any) -> float:
        total = 0.0
        for later in range(len(order)):
            for earlier in range(later):
                total += weights[order[later], order[earlier]]
        return total

    return problems.Problem(njit(below_the_diagonal), [problems.Permutation(int(size))])


@njit
def anneal(
    cost: Any, n: int, move: int, hot: float, cold: float, evaluations: int, seed: int
) -> float:
    """Cool geometrically, with one move: 0 reverses a stretch, 1 moves an item, 2 swaps two."""
    np.random.seed(seed)
    order = np.random.permutation(n)
    best = now = cost(order)
    for step in range(1, evaluations):
        i = np.random.randint(n)
        j, other = (i + np.random.randint(1, n)) % n, order.copy()
        low, high = min(i, j), max(i, j) + 1
        if move == 0:
            other[low:high] = order[low:high][::-1]
        elif move == 1:
            other[low:high] = np.roll(order[low:high], -1 if i < j else 1)
        else:
            other[i], other[j] = order[j], order[i]
        temperature, new = hot * (cold / hot) ** (step / evaluations), cost(other)
        if new <= now or np.random.random() < math.exp((now - new) / temperature):
            order, now, best = other, new, min(best, new)
    return float(best)


def tuned_annealing(problem: Any) -> Callable[[int, int], float]:
    """Return the best of 36 settings on this very problem, as judged on other seeds."""
    level = problem.evaluate(np.arange(problem.size))[0] / problem.size
    settings = product(range(3), level * np.logspace(-2.5, 0, 6), (0.1, 0.01))
    runs = [
        partial(anneal, problem.objective, problem.size, move, hot, hot * fall)
        for move, hot, fall in settings
    ]
    return min(runs, key=lambda run: np.mean([run(EVALUATIONS, 1000 + k) for k in range(4)]))


def gaps(kind: str, size: str, instance: int) -> Any:
    def ours(evaluations: int, seed: int) -> float:
        return faga.solve(problem, evaluations=evaluations, seed=seed).best_value or 0.0

    problem = load(kind, size, instance)
    sides = ours, tuned_annealing(problem)
    values = np.array([[side(EVALUATIONS, seed) for seed in SEEDS] for side in sides])
    return values / min(values.min(), *(side(LONGER * EVALUATIONS, 99) for side in sides)) - 1


def quality(instances: range = range(201, 204)) -> None:
    for kind, sizes in KINDS.items():
        for size in sizes:
            found = np.hstack(on_each_core(partial(gaps, kind, size), instances))
            ours, theirs = np.median(found, axis=1)
            note(f"{kind}, {size}: {ours:.2%}; tuned annealing {theirs:.2%}")


def overhead() -> None:
    """Time an evaluation of a compiled objective that does next to nothing."""
    for n in (100, 1000, 10_000):
        problem = problems.Problem(njit(lambda order: 1.0 * order[0]), [problems.Permutation(n)])
        seconds = faga.solve(problem, evaluations=EVALUATIONS).seconds
        note(f"{n:,} items: {1e9 * seconds / EVALUATIONS / n:.1f} ns for each item")


if __name__ == "__main__":
    chosen_parts(__doc__, {"quality": quality, "overhead": overhead})
