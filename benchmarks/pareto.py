"""`faga-pareto` beside pymoo. Each side is judged on all the undominated points that it met.

Hypervolume is a share of the reference front's, with each objective scaled so that this front spans
0 to 1, at a reference point of 1.1. `--folder` holds `multi-objective/`.
"""

import os
import time
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import moocore
import numpy as np

import faga
import problems
from benchmarks.common import chosen_parts, note, on_each_core

NAME, SEEDS = "faga-pareto", range(10)
FUNCTIONS = [f"zdt{k}" for k in (1, 2, 3, 4, 6)] + [f"dtlz{k}" for k in range(1, 8)]
FUNCTIONS += [f"wfg{k}" for k in range(1, 10)]
PEERS = ("NSGA-II", "NSGA-III", "MOEA/D")


def share(costs: Any, best: Any) -> float:
    low, span, corner = best.min(axis=0), np.ptp(best, axis=0), [1.1] * best.shape[1]
    found, whole = (moocore.hypervolume((each - low) / span, ref=corner) for each in (costs, best))
    return float(found / whole)


def by_pymoo(peer: str, problem: Any, evaluations: int, seed: int, **operators: Any) -> Any:
    """Return every point that the peer evaluates. On functions it has its usual operators."""
    from pymoo.algorithms.moo.moead import MOEAD
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.util.ref_dirs import get_reference_directions

    parts = 99 if problem.n_obj == 2 else 12
    directions = get_reference_directions("das-dennis", problem.n_obj, n_partitions=parts)
    distinct = {"eliminate_duplicates": False} if operators else {}  # which would only cost time
    makers = {
        "NSGA-II": partial(NSGA2, 200 if operators else 100, **distinct),
        "NSGA-III": partial(NSGA3, directions),
        "MOEA/D": partial(MOEAD, directions, n_neighbors=20),
    }
    seen: list[Any] = []
    problem.callback = lambda _, out: seen.append(out["F"])
    minimize(
        problem, makers[peer](**operators), ("n_eval", evaluations), seed=seed, copy_algorithm=False
    )
    return np.vstack(seen)[:evaluations]


def packed_by_pymoo(peer: str, knapsack: Any, evaluations: int, seed: int) -> Any:
    """With Zitzler and Thiele's repair, which drops the items of the least best ratio first."""
    from pymoo.core.problem import Problem
    from pymoo.core.repair import Repair
    from pymoo.operators.crossover.ux import UX
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling

    profits, weights, limits = knapsack.profits, knapsack.weights, knapsack.capacities
    order = np.argsort(-(profits / weights).max(axis=0))

    class Dropping(Repair):
        def _do(self, problem: Any, x: Any, **_: Any) -> Any:
            loads = np.cumsum(x[:, None, order] * weights[:, order], axis=2)
            x[:, order] &= (loads <= limits[:, None]).all(axis=1)
            return x

    class Profits(Problem):
        def _evaluate(self, x: Any, out: Any, *_: Any, **__: Any) -> None:
            out["F"] = -(x @ profits.T)

    problem = Profits(n_var=knapsack.size, n_obj=len(profits), xl=0, xu=1, vtype=bool)
    operators = {
        "sampling": BinaryRandomSampling(),
        "crossover": UX(),
        "mutation": BitflipMutation(),
    }
    return by_pymoo(peer, problem, evaluations, seed, repair=Dropping(), **operators)


def timed(side: str, problem: Any, **given: Any) -> tuple[Any, float]:
    faga.solve(problem, evaluations=1)
    started = time.process_time()
    if side == NAME:
        costs = -np.array(faga.solve(problem, seed=1, stop_at_optimum=False, **given).front)
    else:
        costs = packed_by_pymoo(side, problem, 100_000, 1)
    return costs, time.process_time() - started


def _files(pattern: str) -> list[Path]:
    return sorted(Path(os.environ["BENCHMARK_PROBLEMS"], "multi-objective").glob(pattern))


def against_the_exact_front(path: Path) -> str:
    problem: Any = problems.load(path)
    exact, (ours, seconds), (theirs, slow) = (
        -problem.known_front,
        timed(NAME, problem),
        timed(PEERS[0], problem),
    )
    found = len({*map(tuple, ours)} & {*map(tuple, exact)}) / len(exact)
    return (
        f"{path.parent.name} {path.stem}: {share(ours, exact):.5f}, {found:.0%} of the points; "
        f"NSGA-II {share(theirs, exact):.3f}, in {slow / seconds:.0f} times the time"
    )


def knapsacks() -> None:
    paths = [path for path in _files("*/[23]D/*.in") if int(path.stem.split("_")[0]) >= 50]
    note("\n".join(on_each_core(against_the_exact_front, paths)))


def with_constraints(path: Path) -> str:
    fronts = [timed(side, problems.load(path))[0] for side in (NAME, PEERS[0], PEERS[2])]
    best = moocore.filter_dominated(np.vstack(fronts))
    return f"{path.name}: " + ", ".join(f"{share(each, best):.4f}" for each in fronts)


def zitzler_thiele() -> None:
    note(
        "Ours, NSGA-II and MOEA/D:\n" + "\n".join(on_each_core(with_constraints, _files("zitz*/*")))
    )


@cache
def function(name: str, size: int = 0) -> tuple[Any, Any, Any]:
    """Return the problem as we take it and as pymoo does, and its front. WFG's is only a sample."""
    from pymoo.problems import get_problem

    if not name.startswith("wfg"):
        ours: Any = problems.load(f"{name}(dimensions={size})")
        shape = {"n_obj": 3} if ours.objectives > 2 else {}
        return ours, get_problem(name, n_var=ours.size, **shape), ours.known_front
    theirs = get_problem(name, n_var=size or 24, n_obj=3)
    box, limits = [problems.Real(0, high) for high in theirs.xu], [2.2, 4.4, 6.6]

    def values(x: Any) -> Any:
        theirs._evaluate(x[None], out := {})  # type: ignore[var-annotated]
        return out["F"]

    np.random.seed(0)
    if name < "wfg4":
        front = moocore.filter_dominated(theirs.pareto_front(n_iterations=20))
    else:  # part of an ellipsoid
        rays = np.abs(np.random.normal(size=(5000, 3)))
        front = rays / np.linalg.norm(rays, axis=1, keepdims=True) * theirs.S
    return problems.Problem(values, box, objectives=3, reference_point=limits), theirs, front


def on_a_function(name: str, side: str, seed: int, size: int = 0, **given: Any) -> float:
    ours, theirs, front = function(name, size)
    if side == NAME:
        return share(faga.solve(ours, seed=seed, evaluations=25_000, **given).front, front)
    return share(by_pymoo(side, theirs, 25_000, seed), front)


def functions() -> None:
    """It takes hours in full. The variables SEEDS and MOEAD_SEEDS give fewer seeds than ten."""
    most, fewer = (SEEDS[: int(os.environ.get(key, "10"))] for key in ("SEEDS", "MOEAD_SEEDS"))
    seeds = {"MOEA/D": fewer} | dict.fromkeys((*PEERS[:2], NAME), most)
    for name in FUNCTIONS:
        jobs = [(name, side, seed) for side in seeds for seed in seeds[side]]
        shares = iter(on_each_core(on_a_function, *zip(*jobs, strict=True)))
        medians = {side: np.median([next(shares) for _ in seeds[side]]) for side in seeds}
        ours = medians.pop(NAME)
        others = ", ".join(f"{side} {median:.4f}" for side, median in medians.items())
        note(f"{name}: {ours:.4f}, {ours - max(medians.values()):+.4f} on the best of {others}")


def ablation() -> None:
    rng = np.random.default_rng(1)
    weights = rng.integers(1, 300, 300)
    knapsack = problems.Knapsack(rng.integers(1, 300, (2, 300)), weights, weights.sum() // 2)
    fronts = {rate: timed(NAME, knapsack, firefly_rate=rate)[0] for rate in (0.5, 0.0, 1.0)}
    best = moocore.filter_dominated(np.vstack([*fronts.values()]))
    note(", ".join(f"firefly_rate {k}: {share(each, best):.6f}" for k, each in fronts.items()))
    for given in ({}, {"firefly_rate": 0}, {"firefly_rate": 1}, {"archive_from": 1}):
        runs = product(FUNCTIONS[:12], SEEDS)
        note(f"{given}: {np.mean([on_a_function(n, NAME, s, **given) for n, s in runs]):.4f}")


if __name__ == "__main__":
    parts = (knapsacks, zitzler_thiele, functions, ablation)
    chosen_parts(__doc__, {part.__name__: part for part in parts})
