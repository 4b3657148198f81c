"""`faga-repair` against HiGHS and CP-SAT on the Chu-Beasley problems, at equal time on one core."""

from typing import Any

import pandas as pd

import faga
from benchmarks import instances
from benchmarks.common import note, on_each_core, verdict

SECONDS = 2


def cp_sat(problem: Any) -> tuple[float, float]:
    from ortools.sat.python import cp_model  # it brings its own HiGHS, so it has its own processes

    model = cp_model.CpModel()
    chosen = [model.new_bool_var(str(k)) for k in range(problem.size)]
    for weights, capacity in zip(problem.weights.astype(int), problem.capacities, strict=True):
        model.add(cp_model.LinearExpr.weighted_sum(chosen, weights) <= int(capacity))
    model.maximize(cp_model.LinearExpr.weighted_sum(chosen, problem.profits.astype(int)))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = SECONDS, 1
    has_solution = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if has_solution else 0.0, solver.wall_time


def attempt(solver: str, problem: Any) -> dict[str, Any]:
    if solver == "cp-sat":
        value, seconds = cp_sat(problem)
    else:
        run = faga.solve(problem, solver, seconds=SECONDS)
        value, seconds = run.best_value or 0.0, run.seconds
    return {
        "solver": solver,
        "class": instances.size_class(problem),
        "gap": 100 * problem.gap(value),
        "seconds": seconds,
    }


def main() -> None:
    group = instances.chu_beasley(instances.folder_argument(__doc__))
    names = ["faga-repair", "highs", "cp-sat"]
    runs = pd.DataFrame(
        [row for name in names for row in on_each_core(attempt, [name] * len(group), group)]
    )
    gaps = runs.pivot_table("gap", "class", "solver", sort=False)
    overall, ours = (
        runs.groupby("solver")["gap"].mean(),
        runs.query("solver == 'faga-repair'")["gap"],
    )
    print("Mean gap in percent\n", pd.concat([gaps, overall.to_frame("all").T]).round(4))
    note(f"mean seconds: {runs.groupby('solver')['seconds'].mean().round(3).to_dict()}")
    note(
        f"faga-repair beat the listed value on {(ours < 0).sum()}, matched it on "
        f"{(ours == 0).sum()}"
    )
    note(f"with those gains counted as 0, its mean gap is {ours.clip(lower=0).mean():.4f}%")
    verdict(f"{len(group)} problems", f"mean gap {ours.mean():.4f}%", "0.01%", ours.mean() <= 0.01)
    for rival in names[1:]:
        behind = gaps.index[gaps["faga-repair"] > gaps[rival]].tolist()
        measured = f"behind in {behind or 'no class'}; their mean gap is {overall[rival]:.4f}%"
        is_met = not behind and ours.mean() <= overall[rival] / 5
        verdict(f"against {rival}", measured, "no class, and a fifth of their gap", is_met)


if __name__ == "__main__":
    main()
