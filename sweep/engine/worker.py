"""Does the runs of a batch, in an actor or in the driver's own process."""

import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import pyarrow as pa

from problems.user_code.ownership import users_traceback
from sweep.boundary import Budget, Instance, Observation, RunError, Target
from sweep.engine.rows import CellFacts, Finished, cell_facts, pack, to_table
from sweep.engine.threads import one_thread
from sweep.plan.settings import Cell
from sweep.store.records import Column

SLICE_SECONDS = 4.1
SLICE_VALUES = 10_000_000
# Generators, modules and thread counts belong to the process, so inline sweeps take turns.
_PROCESS = threading.RLock()

Key = tuple[Column, str]
Supplies = Mapping[Key, Instance | Target]
"""("problem", name) gives an instance, and ("label", label) a target."""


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
        self.supplies: dict[Key, Instance | Target] = {}
        self._current: tuple[int, list[Finished]] = (-1, [])

    def execute(self, batch_number: int, cells: Sequence[Cell]) -> Reply:
        with _PROCESS, one_thread():
            return self._execute(batch_number, cells)

    def _execute(self, batch_number: int, cells: Sequence[Cell]) -> Reply:
        finished: list[Finished] = []
        self._current = batch_number, finished
        began, values, costs = time.monotonic(), 0, []
        for cell in cells:
            target = cast(Target, self.supplies["label", cell.setting.label])
            problem = cast(Instance, self.supplies["problem", cell.problem])
            budget = self._options.budgets[cell.problem]
            facts = cell_facts(cell.setting, target, problem, budget)
            attempt = self._prepare(target, facts, budget)
            started, count, is_over = time.monotonic(), 0, False
            for seed in cell.seeds.tolist():
                finished.append(Finished(facts, seed, attempt(seed)))
                count, values = count + 1, values + problem.size
                if is_over := time.monotonic() - began > SLICE_SECONDS or values > SLICE_VALUES:
                    break
            costs.append((time.monotonic() - started) / count)
            if is_over:
                break
        return Reply(self.finished_rows(batch_number), time.monotonic() - began, costs)

    def finished_rows(self, batch_number: int) -> bytes:
        """Return what this batch has finished so far. Safe to call from another thread."""
        number, finished = self._current
        return pack(to_table(finished[:], self._options.schema)) if number == batch_number else b""

    def _prepare(
        self, target: Target, facts: CellFacts, budget: Budget
    ) -> Callable[[int], Observation | str]:
        """Return a function that does the cell's run for a seed, or gives its error."""
        try:
            parameters = target.prepare(facts.instance, facts.parameters)
        except Exception as error:
            failure = users_traceback(error)
            return lambda _: failure
        return partial(self._attempt, target, facts.instance, parameters, budget)

    def _attempt(
        self,
        target: Target,
        instance: Instance,
        parameters: Mapping[str, object],
        budget: Budget,
        seed: int,
    ) -> Observation | str:
        limit = self._options.time_limit
        for _ in range(1 + self._options.retries):
            try:
                if limit:
                    signal.setitimer(signal.ITIMER_REAL, limit)
                return target.run(instance, parameters, seed, budget)
            except RunError as error:
                return str(error)
            except (Exception, SystemExit) as error:
                failure = users_traceback(error)
            finally:
                if limit:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        return failure
