"""Does the runs of a batch, in an actor or in the driver's own process."""

import signal
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from faga import Budget, Result, solver
from faga.common.interface import Algorithm
from problems.base import BaseProblem
from problems.user_code.ownership import users_traceback
from sweep.engine.rows import CellFacts, Finished, cell_facts, pack, to_table
from sweep.engine.threads import one_thread
from sweep.plan.settings import Cell

SLICE_SECONDS = 4.1
SLICE_VALUES = 10_000_000
# Generators, modules and thread counts belong to the process, so inline sweeps take turns.
_PROCESS = threading.RLock()

Supplies = Mapping[tuple[str, str], Any]
"""("problem", name) gives a problem, and ("algorithm", label) an algorithm."""


class WorkerOptions(NamedTuple):
    schema: pa.Schema
    budgets: Mapping[str, Budget]
    retries: int
    time_limit: float | None
    """A run that passes it ends the process, which is the only way to stop compiled code."""


class Reply(NamedTuple):
    rows: bytes
    """The first runs of the batch. A batch that outlasts its slice leaves the rest undone."""
    seconds: float
    seconds_per_run: list[float]
    """For each cell that was reached."""


class Worker:
    def __init__(self, options: WorkerOptions) -> None:
        self._options = options
        self.supplies: dict[tuple[str, str], Any] = {}
        self._current: tuple[int, list[Finished]] = (-1, [])

    def execute(self, batch_number: int, cells: Sequence[Cell]) -> Reply:
        with _PROCESS, one_thread():
            return self._execute(batch_number, cells)

    def _execute(self, batch_number: int, cells: Sequence[Cell]) -> Reply:
        finished: list[Finished] = []
        self._current = batch_number, finished
        began, values, costs = time.monotonic(), 0, []
        for cell in cells:
            algorithm = self.supplies["algorithm", cell.setting.label]
            problem, budget = (
                self.supplies["problem", cell.problem],
                self._options.budgets[cell.problem],
            )
            facts = cell_facts(cell.setting, algorithm, problem, budget)
            for key in facts.passed.keys() & getattr(algorithm, "operators", {}).keys():
                facts.passed[key] = self.supplies.get(
                    ("operator", facts.passed[key]), facts.passed[key]
                )
            compile_error = _warm_up(algorithm, problem)
            started, count, is_over = time.monotonic(), 0, False
            for seed in cell.seeds.tolist():
                outcome = compile_error or self._attempt(algorithm, problem, budget, seed, facts)
                finished.append(Finished(facts, seed, outcome))
                count, values = count + 1, values + problem.size
                if is_over := time.monotonic() - began > SLICE_SECONDS or values > SLICE_VALUES:
                    break
            costs.append((time.monotonic() - started) / count)
            if is_over:
                break
        return Reply(self.finished_rows(batch_number), time.monotonic() - began, costs)

    def finished_rows(self, batch_number: int) -> bytes:
        """What this batch has finished so far. Safe to call from another thread."""
        number, finished = self._current
        return pack(to_table(finished[:], self._options.schema)) if number == batch_number else b""

    def _attempt(
        self,
        algorithm: Algorithm,
        problem: BaseProblem,
        budget: Budget,
        seed: int,
        facts: CellFacts,
    ) -> Result | str:
        limit = self._options.time_limit
        for _ in range(1 + self._options.retries):
            try:
                if limit:
                    signal.setitimer(signal.ITIMER_REAL, limit)
                return solver.run(algorithm, problem, budget, seed, facts.passed)
            except solver.UnrepeatableError as error:
                return users_traceback(error)
            except (Exception, SystemExit) as error:
                failure = users_traceback(error)
            finally:
                if limit:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        return failure


def _warm_up(algorithm: Algorithm, problem: BaseProblem) -> str | None:
    try:
        solver.warm_up(algorithm, problem)
    except Exception as error:
        return users_traceback(error)
    return None
