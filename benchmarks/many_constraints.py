"""`beam` and `faga-repair` against today's records and exact solvers, and on other families."""

from itertools import product

import numpy as np
import pandas as pd

import faga
from benchmarks import instances
from benchmarks.common import chosen_parts, note, on_each_core, papers_fifty
from problems import Knapsack


def cp_sat(problem: Knapsack, seconds: float) -> float:
    from ortools.sat.python import cp_model  # it brings its own HiGHS, so it has its own processes

    model = cp_model.CpModel()
    chosen = [model.new_bool_var(str(k)) for k in range(problem.size)]
    for weights, capacity in zip(problem.weights.astype(int), problem.capacities, strict=True):
        model.add(cp_model.LinearExpr.weighted_sum(chosen, weights) <= int(capacity))
    model.maximize(cp_model.LinearExpr.weighted_sum(chosen, problem.profits.astype(int)))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 1
    has_solution = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if has_solution else 0.0


def value(problem: Knapsack, solver: str, seconds: float) -> float:
    if solver == "cp-sat":
        return cp_sat(problem, seconds)
    faga.solve("weish01", solver, evaluations=10_000)  # so that no clock counts an import
    run = faga.solve(problem, solver, seconds=seconds)
    if (run.gap or 0) < 0 and run.solution is not None:
        note(f"a record on {problem.name}: {run.best_value}, {np.flatnonzero(run.solution) + 1}")
    return run.best_value or 0.0


def values(group: list[Knapsack], solver: str, seconds: float) -> list[float]:
    return on_each_core(value, group, [solver] * len(group), [seconds] * len(group))


def against_records(group: list[Knapsack], solver: str, seconds: float) -> None:
    found = zip(group, values(group, solver, seconds), strict=True)
    gaps = pd.Series([100 * (p.gap(v) or 0) for p, v in found], map(instances.size_class, group))
    classes = gaps.groupby(level=0, sort=False).agg(gap="mean", hits=lambda g: (g <= 0).sum())
    note(f"{solver}, {seconds} s: gap {gaps.mean():.4f}%, {(gaps <= 0).sum()} of {len(gaps)} hit")
    note(classes.round(4).T.to_string())


def records() -> None:
    for group in (instances.chu_beasley(), instances.glover_kochenberger()):
        against_records(group, "beam", 2)


def repair() -> None:
    for group in (instances.chu_beasley(), instances.glover_kochenberger()):
        against_records(group, "faga-repair", 2)


def peers() -> None:
    group = instances.chu_beasley()[::10]
    for solver, seconds in (("beam", 0.2), ("highs", 20), ("cp-sat", 20)):
        against_records(group, solver, seconds)


def generated(family: str, items: int, constraints: int) -> Knapsack:
    rng = np.random.default_rng([1, items])
    weights, profits = rng.integers(1, 1000, (constraints, items)), rng.integers(1, 1000, items)
    if family == "sparse":
        weights *= rng.random(weights.shape) < 0.2
    if family == "tied":
        weights = 10 * (1 + weights % 3)
    if family in ("tied", "value is weight"):
        profits = weights.sum(axis=0)
    return Knapsack(profits, weights, 0.4 * weights.sum(axis=1) // 1, name=family)


def families() -> None:
    small = papers_fifty() + instances.small_or_library()
    for solver in ("beam", "faga-repair"):
        hits = sum(bool(faga.solve(problem, solver).hit) for problem in small)
        note(f"{solver}, 100,000 evaluations: the optimum of {hits} of {len(small)} small problems")
    kinds = ("sparse", "tied", "uncorrelated", "value is weight")
    sizes = ((100, 5), (1000, 20), (10_000, 10), (100_000, 5))
    group = [generated(kind, *size) for kind, size in product(kinds, sizes)]
    leads = np.subtract(values(group, "beam", 2), values(group, "faga-repair", 2))
    table = pd.DataFrame(leads.reshape(len(kinds), -1), kinds, list(map(str, sizes)))
    note(f"beam's lead over faga-repair at 2 s, by items and constraints\n{table}")


if __name__ == "__main__":
    parts = {"records": records, "repair": repair, "peers": peers, "families": families}
    chosen_parts(__doc__, parts)
