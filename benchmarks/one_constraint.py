"""`dp` and `faga-repair` on knapsacks with one constraint, and `dp` against exact solvers."""

import resource
import signal
import time
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from statistics import mean, median

import faga
from benchmarks import instances
from benchmarks.common import chosen_parts, note, on_each_core
from problems import Knapsack

PEER_SECONDS, PEER_EVERY = 5, 10


def dp(problem: Knapsack, seconds: float = 5) -> tuple[faga.Result, int]:
    run = faga.solve(problem, "dp", seconds=seconds)
    return run, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def proofs() -> None:
    group = instances.kplib() + instances.pisinger_hard()
    runs = [run for run, _ in on_each_core(dp, group)]
    proven = sum(run.best_value == run.bound and run.hit is not False for run in runs)
    small = median(run.seconds for run, p in zip(runs, group, strict=True) if p.size == 1000)
    note(f"dp proves {proven} of {len(runs)}; median {small * 1e3:.1f} ms at 1,000 items")
    note(f"the slowest takes {max(run.seconds for run in runs):.2f} s")


def jooken() -> None:
    group = instances.jooken()
    runs, peaks = zip(*on_each_core(dp, group, [10] * len(group)), strict=True)
    proven, found = sum(r.best_value == r.bound for r in runs), sum(r.gap == 0 for r in runs)
    note(f"Jooken, 10 s: {proven} of {len(runs)} proven, the optimum found on {found}")
    note(f"peak memory {max(peaks) / 1e9:.2f} GB")


def repair_gaps(problem: Knapsack) -> tuple[float, float]:
    problem.optimum = faga.solve(problem, "dp").best_value
    runs = faga.solve(problem, seconds=1), faga.solve(problem, evaluations=1)
    return runs[0].gap or 0.0, runs[1].gap or 0.0


def repair() -> None:
    for name, group in (("kplib", instances.kplib()), ("Pisinger", instances.pisinger_hard())):
        gaps, greedy = zip(*on_each_core(repair_gaps, group), strict=True)
        note(f"faga-repair on {name}, 1 s: mean gap {mean(gaps):.4%}; greedy {mean(greedy):.4%}")


def or_tools(problem: Knapsack) -> tuple[bool, float]:
    """Use its best solver for one constraint. That ignores a time limit, so an alarm ends it."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool, suppress(BrokenProcessPool):
        return pool.submit(_divide_and_conquer, problem).result()
    return False, PEER_SECONDS


def _divide_and_conquer(problem: Knapsack) -> tuple[bool, float]:
    from ortools.algorithms.python import knapsack_solver as module

    kind = module.SolverType.KNAPSACK_DIVIDE_AND_CONQUER_SOLVER
    solver, started = module.KnapsackSolver(kind, ""), time.perf_counter()
    signal.alarm(PEER_SECONDS)
    numbers = problem.profits, problem.weights, problem.capacities
    solver.init(*(array.astype(int).tolist() for array in numbers))
    solver.solve()
    return solver.is_solution_optimal(), time.perf_counter() - started


def ours(problem: Knapsack, algorithm: str) -> tuple[bool, float]:
    run = faga.solve(problem, algorithm, seconds=PEER_SECONDS)
    return run.best_value == run.bound, run.seconds


def peers() -> None:
    group = instances.kplib() + instances.pisinger_hard()[::PEER_EVERY]
    own = on_each_core(ours, group, ["dp"] * len(group))
    for name, theirs in (
        ("OR-Tools", on_each_core(or_tools, group)),
        ("HiGHS", on_each_core(ours, group, ["highs"] * len(group))),
    ):
        ratios = [b[1] / a[1] for a, b in zip(own, theirs, strict=True) if a[0] and b[0]]
        note(
            f"{name} proves {sum(p for p, _ in theirs)} of {len(group)}, and dp "
            f"{sum(p for p, _ in own)}. Where both do, dp is a median {median(ratios):.1f} times "
            "as fast"
        )


if __name__ == "__main__":
    chosen_parts(__doc__, {"proofs": proofs, "jooken": jooken, "repair": repair, "peers": peers})
