"""The public problem collections, in the folder that `--folder` names."""

import os
from pathlib import Path
from typing import cast

import problems
from problems import Knapsack


def _load(pattern: str, records: str | None = None) -> list[Knapsack]:
    folder = Path(os.environ.get("BENCHMARK_PROBLEMS", "."))
    return cast(
        list[Knapsack], problems.load_all(folder / pattern, best_known=records and folder / records)
    )


def chu_beasley() -> list[Knapsack]:
    return _load("or-library/mknapcb*.txt", "or-library/records.txt")


def glover_kochenberger() -> list[Knapsack]:
    return _load("glover-kochenberger/*.dat", "glover-kochenberger/records.txt")


def small_or_library() -> list[Knapsack]:
    """mknap1 and mknap2, less the paper's WEISH."""
    return [problem for problem in _load("or-library/mknap[12].txt") if "weish" not in problem.name]


def kplib() -> list[Knapsack]:
    return _load("kplib/*.kp")


def pisinger_hard() -> list[Knapsack]:
    return _load("pisinger/hard/*.csv")


def jooken() -> list[Knapsack]:
    """Those with a known optimum."""
    found = _load("jooken/problemInstances/*/test.in", "jooken/optima.csv")
    return [problem for problem in found if problem.best_known]


def size_class(problem: Knapsack) -> str:
    return f"{len(problem.capacities)}x{problem.size}"
