"""Whether more history hurts `faga-adaptive`: a continued run, and one with many known results.

Each pair of methods is ranked on each problem by its medians. It takes ten minutes of one core.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import faga
import problems
from benchmarks.common import note
from benchmarks.small_budgets.tasks import REPORTED, TUNING, Task
from problems.base import Floats

Row = dict[str, Any]
PAIRS = [("100 and 100 more", "200 at once"), ("60 known", "the best 3 of them")]


def simulated(task: Task, x: Floats) -> Row:
    value, terms = task.function(x)
    return {"x": x.tolist(), "value": value, "inequalities": list(terms)}


def results(task: Task, seed: int, evaluations: int, known: Sequence[Row] = ()) -> list[Row]:
    """Return the known results, and those of a run that begins with them."""
    rows = list(known)

    def simulate(x: Floats) -> Row:
        rows.append(simulated(task, x))
        return {key: rows[-1][key] for key in ("value", "inequalities")}

    problem = problems.Problem(simulate, [*map(problems.Real, task.low, task.high)], expensive=True)
    faga.solve(problem, seed=seed, evaluations=evaluations, known=known or None)
    return rows


def merit(row: Row) -> tuple[float, float]:
    return np.maximum(row["inequalities"], 0).sum(), row["value"]


def best_values(task: Task, seed: int) -> dict[str, float]:
    points = np.random.default_rng(seed).uniform(task.low, task.high, (60, len(task.low)))
    sample = sorted((simulated(task, x) for x in points), key=merit)
    found = [
        results(task, seed, 100, results(task, seed, 100)),
        results(task, seed, 200),
        results(task, seed, 60, sample),
        results(task, seed, 60, sample[:3]),
    ]
    bests = (min(map(merit, rows)) for rows in found)
    names = (name for pair in PAIRS for name in pair)
    return {k: 1e300 if excess else v for k, (excess, v) in zip(names, bests, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--tuning", action="store_true", help="use the problems of the tuning")
    given = parser.parse_args()
    tasks, first = (TUNING, 0) if given.tuning else (REPORTED, 100)
    runs = pd.DataFrame(
        {"problem": name} | best_values(make(), seed)
        for name, make in tasks.items()
        for seed in range(first, first + given.seeds)
    ).set_index("problem")
    runs = runs.map(lambda value: float(f"{value:.9g}"))
    for ours, other in PAIRS:
        ranks = runs[[ours, other]].groupby("problem").median().rank(axis=1).mean()
        wins, losses = (runs[ours] < runs[other]).sum(), (runs[ours] > runs[other]).sum()
        note(
            f"mean rank: {ours} {ranks[ours]:.2f}, {other} {ranks[other]:.2f}; "
            f"the first is better in {wins} runs of {len(runs)}, and worse in {losses}"
        )


if __name__ == "__main__":
    main()
