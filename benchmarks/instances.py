"""The public problem collections, in the folder that `--folder` names."""

import os
from pathlib import Path
from typing import Any

import problems


def _load(pattern: str, records: str | None = None) -> list[Any]:
    folder = Path(os.environ.get("BENCHMARK_PROBLEMS", "."))
    return problems.load_all(folder / pattern, best_known=records and folder / records)


def chu_beasley() -> list[Any]:
    return _load("or-library/mknapcb*.txt", "or-library/records.txt")


def glover_kochenberger() -> list[Any]:
    return _load("glover-kochenberger/*.dat", "glover-kochenberger/records.txt")


def small_or_library() -> list[Any]:
    """mknap1 and mknap2, less the paper's WEISH."""
    return [problem for problem in _load("or-library/mknap[12].txt") if "weish" not in problem.name]


def kplib() -> list[Any]:
    return _load("kplib/*.kp")


def pisinger_hard() -> list[Any]:
    return _load("pisinger/hard/*.csv")


def jooken() -> list[Any]:
    """Those with a known optimum."""
    found = _load("jooken/problemInstances/*/test.in", "jooken/optima.csv")
    return [problem for problem in found if problem.best_known]


def size_class(problem: Any) -> str:
    return f"{len(problem.capacities)}x{problem.size}"
