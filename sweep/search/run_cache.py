"""The search runs that are stored, in the few numbers that scores need."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from problems.budget import Budget
from sweep.plan.settings import Cell, Setting

ProblemSeed = tuple[str, int]
"""A problem and a seed."""


class RunSummary(NamedTuple):
    status: str
    best_value: float | None
    violation: float | None
    evaluations: int | None
    evaluations_to_best: int | None
    evaluations_to_optimum: int | None
    trace_evaluations: list[int] | None = None
    trace_values: list[float] | None = None
    seconds: float | None = None


class RunCache:
    def __init__(self, with_traces: bool) -> None:
        wanted = (name for name in RunSummary._fields if with_traces or "trace" not in name)
        self.columns = ["setting", "problem", "seed", *wanted]
        self._runs: dict[tuple[str, str, int], RunSummary] = {}
        self._claimed: set[tuple[str, str, int]] = set()

    def add(self, rows: pa.Table) -> None:
        absent = [None] * len(rows)
        names = (*self.columns[:3], *RunSummary._fields)
        columns = [rows[name].to_pylist() if name in self.columns else absent for name in names]
        for setting, problem, seed, *measure in zip(*columns, strict=True):
            self._runs[setting, problem, seed] = RunSummary(*measure)
            self._claimed.discard((setting, problem, seed))

    def recall(self, setting: Setting, runs: Mapping[ProblemSeed, RunSummary]) -> None:
        self._runs |= {(setting.name, *instance): run for instance, run in runs.items()}

    def get(self, setting: Setting, instance: ProblemSeed) -> RunSummary:
        return self._runs[(setting.name, *instance)]

    def claim(
        self,
        wanted: Iterable[tuple[Setting, ProblemSeed]],
        budgets: Mapping[str, Budget],
        cap: float | None = None,
    ) -> list[Cell]:
        """Return the runs that are neither stored nor claimed: two trials can draw one setting."""
        cells: dict[tuple[str, str], tuple[Setting, set[int]]] = {}
        for setting, (problem, seed) in wanted:
            key = setting.name, problem, seed
            if key not in self._runs and key not in self._claimed:
                self._claimed.add(key)
                cells.setdefault((setting.name, problem), (setting, set()))[1].add(seed)
        return [
            Cell(setting, problem, np.array(sorted(seeds)), cap, budget=budgets[problem])
            for (_, problem), (setting, seeds) in cells.items()
        ]
