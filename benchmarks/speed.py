"""Evaluations per second on one core, against NiaPy and pymoo, in alternating rounds."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from niapy.algorithms.basic import FireflyAlgorithm
from niapy.problems import Problem as NiaProblem
from niapy.problems import Rastrigin
from niapy.task import Task
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem as MooProblem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize

import faga
import problems
from benchmarks.common import figure, note

ROUNDS, PEER_EVALUATIONS = 7, 20_000
WEISH30: Any = problems.load("weish30")


class NiaKnapsack(NiaProblem):
    def _evaluate(self, x: Any) -> float:
        chosen = x >= 0.5
        excess = np.maximum(WEISH30.weights @ chosen - WEISH30.capacities, 0).sum()
        return 4 * excess - WEISH30.profits @ chosen


class MooKnapsack(MooProblem):
    def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"], out["G"] = -(x @ WEISH30.profits), x @ WEISH30.weights.T - WEISH30.capacities


def niapy(problem: NiaProblem, seed: int) -> int:
    task = Task(problem, max_evals=PEER_EVALUATIONS)
    FireflyAlgorithm(seed=seed).run(task)
    return task.evals


def pymoo(seed: int) -> int:
    algorithm = GA(
        sampling=BinaryRandomSampling(),
        crossover=TwoPointCrossover(),
        mutation=BitflipMutation(),
        eliminate_duplicates=False,  # `faga` does not, and it takes much of pymoo's time
    )
    problem = MooKnapsack(n_var=90, n_ieq_constr=5, xl=0, xu=1, vtype=bool)
    return minimize(
        problem, algorithm, ("n_eval", PEER_EVALUATIONS), seed=seed
    ).algorithm.evaluator.n_eval


def ours(problem: Any, runs: int, seed: int) -> int:
    """Whole calls of solve() at the defaults, with their set-up and verification."""
    seeds = range(seed * runs, (seed + 1) * runs)
    return sum(
        faga.solve(problem, "faga", seed=s, stop_at_optimum=False).evaluations for s in seeds
    )


def main() -> None:
    rastrigin = problems.load("rastrigin")
    contenders: dict[str, Callable[[int], int]] = {
        "faga, weish30": lambda seed: ours(WEISH30, 50, seed),
        "NiaPy FA, weish30": lambda seed: niapy(NiaKnapsack(90, 0, 1), seed),
        "pymoo GA, weish30": pymoo,
        "faga, Rastrigin": lambda seed: ours(rastrigin, 5, seed),
        "NiaPy FA, Rastrigin": lambda seed: niapy(Rastrigin(30), seed),
    }
    costs: dict[str, list[float]] = {name: [] for name in contenders}
    for seed in range(ROUNDS + 1):
        for name, contender in contenders.items():
            started = time.perf_counter()
            evaluations = contender(seed)
            costs[name].append((time.perf_counter() - started) / evaluations)
    cost = {name: median(times[1:]) for name, times in costs.items()}  # the first round warms up
    for name, seconds in cost.items():
        note(f"{name}: {seconds * 1e9:,.0f} ns per evaluation")
    for peer in (name for name in cost if not name.startswith("faga")):
        ratio = cost[peer] / cost["faga," + peer.partition(",")[2]]
        figure(f"speed against {peer}", f"{ratio:.0f} times")


if __name__ == "__main__":
    main()
