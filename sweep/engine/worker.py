"""Does the runs of a batch, in an actor, in a child process or in the driver's own."""

import faulthandler
import math
import operator
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import pyarrow as pa

from problems.budget import Budget
from problems.errors import ParameterError
from problems.measuring import Measurement
from problems.observation import Observation
from problems.problem import Problem
from problems.user_code import process_state
from problems.user_code.ownership import users_traceback
from sweep.boundary import Failure, Instance, RunError, Target
from sweep.engine.rows import (
    CellFacts,
    Finished,
    cell_facts,
    encoded,
    pack,
)
from sweep.errors import SweepError
from sweep.isolation.disk import is_disk_full, reporting_a_full_disk
from sweep.isolation.folder_lock import FolderLock, Writing
from sweep.isolation.input_watch import Input, InputWatch
from sweep.isolation.site import CopyList, Files, Limits, Site, copies_of
from sweep.isolation.threads import threads
from sweep.owners import Key
from sweep.plan.claims import Claims
from sweep.plan.columns import column_types
from sweep.plan.keys import ITSELF, Keys
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Point
from sweep.plan.workdirs import PlannedWorkdir, joined
from sweep.store.folder import Folder
from sweep.store.layout import WORKDIRS
from sweep.store.schema import run_schema
from sweep.targets import optimiser, run_clock

SLICE_SECONDS = 4.1
"""A batch answers after this long, so that with the wait for a save a kill costs about 5 s."""
SLICE_VALUES = 10_000_000
"""It also answers once its solutions hold so many numbers, which is 80 MB."""
# Generators, modules and thread counts belong to the process, so inline sweeps take turns.
_PROCESS = threading.RLock()

T = TypeVar("T")
Owners = Mapping[Key, Instance | Target]
"""("problem", name) gives an instance, and ("label", label) a target."""


class WorkerOptions(NamedTuple):
    schema: pa.Schema
    keys: Keys
    budgets: Mapping[str, Budget]
    retries: int
    limits: Limits
    arithmetic: process_state.State
    """The caller's settings for floating-point errors, decimals and recursion."""
    declared_files: Mapping[Key, Sequence[str]]
    claims: Claims
    workdirs: Mapping[Key, PlannedWorkdir]
    place_of_workdirs: Path | None
    """The folder for `workdir` copies. With None, they go into the temporary folder."""

    @classmethod
    def of(
        cls, plan: Plan, schema: pa.Schema, keys: Keys, out: Folder | None = None
    ) -> "WorkerOptions":
        return cls(
            *(schema, keys, plan.budgets, plan.config.failures.retries, plan.limits),
            *(plan.arithmetic, plan.declared_files(), Claims(plan), plan.workdirs),
            Path(out.path, WORKDIRS) if out and out.is_local else None,
        )

    @classmethod
    def unstored(cls, plan: Plan) -> "WorkerOptions":
        """Return the options for runs that no folder will hold, so their keys mean nothing."""
        schema = run_schema(column_types(plan.parameter_values()))
        return cls.of(plan, schema, Keys({owner: {ITSELF: ""} for owner in plan.owners}))


class Reply(NamedTuple):
    rows: bytes
    """The first runs of the batch. A batch that outlasts its slice leaves the rest undone."""
    seconds: float = 0.0
    seconds_per_run: Sequence[float] = ()
    """The mean time of a run, for each cell that was reached."""
    inputs: Sequence[Input] = ()
    warnings: Sequence[str] = ()
    metrics: Mapping[int, Mapping[str, float]] = {}
    """The metrics of each row. They travel apart, since the schema may lack their columns."""
    lacking: Files = {}
    """What the worker must be sent before it can do the first run."""
    writing: Writing = ""
    """How its runs turned out to need their folder's lock, if they did."""
    left_on_node: Sequence[str] = ()
    """Folders of the worker's own, outside the output, in which runs have left files."""
    evaluation: tuple[Measurement | Failure, float | None] | None = None
    """In place of rows: what was found at a point of an expensive problem, and in what time."""
    error: str = ""
    """Why the sweep cannot go on. The rows before it are good."""


class Worker:
    def __init__(
        self, options: WorkerOptions, temporary: Path | None = None, is_inline: bool = False
    ) -> None:
        self._options = options
        self.site = Site(options.limits, options.place_of_workdirs, temporary)
        self._watch = InputWatch(self.site)
        self._lacking = dict[str, str]()
        self.lock = FolderLock(is_inline, self._waiting)
        self._is_writer = False
        self._copy_list = cache(self._find_copy_list)
        self._owners: dict[Key, Instance | Target] = {}
        self._current: tuple[int, list[Finished]] = (-1, [])
        self._prepared: set[tuple[object, str]] = set()
        self._watchdog = _Watchdog(None if is_inline else options.limits.seconds)

    def add_owners(self, owners: Owners) -> None:
        self._owners.update(owners)

    def close(self) -> None:
        self.site.close()

    def execute_here(self, batch_number: int, cells: Sequence[Cell]) -> Reply:
        """Do what `execute` does, in the process that has the original files."""
        while (reply := self.execute(batch_number, cells)).lacking:
            copies_of(reply.lacking)
        return reply

    def execute(
        self,
        batch_number: int,
        cells: Sequence[Cell],
        copies: Mapping[str, bytes] | None = None,
        is_writer: bool = False,
    ) -> Reply:
        """Do the batch's runs in order, until all are done or its slice of time is over.

        With `is_writer`, they hold their folder's lock from their start.
        """
        with reporting_a_full_disk():
            self._is_writer = is_writer
            self.lock.writing = ""
            self._current = (batch_number, [])
            self._watch.found = []
            self._lacking = {}
            self.site.receive(copies or {})
            began = time.monotonic()
            reply = self._attempt_batch(cells, began)
            return reply._replace(
                seconds=time.monotonic() - began,
                lacking={} if reply.rows else self._lacking,
                writing=self.lock.writing,
                left_on_node=self.site.newly_written(),
            )

    def _attempt_batch(self, cells: Sequence[Cell], began: float) -> Reply:
        state = process_state.confined(self._options.arithmetic)
        try:
            with _PROCESS, threads(), state, reporting_a_full_disk(), self._apart():
                return self._evaluate(cells[0]) if cells[0].point else self._execute(cells, began)
        except SweepError as error:
            return self._finished()._replace(error=str(error))
        finally:
            self._watchdog.cancel()

    @contextmanager
    def _apart(self) -> Iterator[None]:
        """Give users' Python code its temporary folder, and hear of its writes elsewhere."""
        with ExitStack() as stack:
            if any(owner.own_code for owner in self._owners.values()):
                stack.enter_context(self.site.as_temporary())
                stack.enter_context(self.lock.listening(str(self.site.folder)))
                stack.enter_context(run_clock.telling_of_stops(self.lock.bytes.excuse))
            yield

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        with run_clock.stopped(), self._watchdog.paused():
            yield

    def _locking(self, cell: Cell) -> Callable[[Callable[[], T]], T]:
        """Return what does one of the cell's runs, under its folder's lock where it needs that."""
        if claim := self._options.claims.of(cell):
            return partial(self.lock.run, claim, is_writer=self._is_writer)
        return operator.call

    def so_far(self, batch_number: int) -> Reply:
        """Return what this batch has finished so far. Safe to call from another thread."""
        if self._current[0] != batch_number:
            return Reply(b"")
        return self._finished()._replace(writing=self.lock.writing)

    def _finished(self) -> Reply:
        table, metrics = encoded(self._current[1][:], self._options.schema)
        return Reply(
            pack(table),
            inputs=self._watch.found[:],
            metrics=metrics,
        )

    def _execute(self, cells: Sequence[Cell], began: float) -> Reply:
        finished = self._current[1]
        values = 0
        costs = []
        for cell in cells:
            target = cast(Target, self._owners["label", cell.setting.label])
            problem = cast(Instance, self._owners["problem", cell.problem])
            budget = cell.budget or self._options.budgets[cell.problem]
            facts = cell_facts(cell.setting, target, problem, budget, self._options.keys)
            attempt = self._prepare(target, facts, budget, cell.cap)
            files = self._files(cell, target, problem)
            watched = self._watching(cell, target, problem, files)
            locking = self._locking(cell)
            started = time.monotonic()
            count = 0
            is_over = False
            with threads(target.cores) if target.cores > 1 else nullcontext():
                for seed in cell.seeds.tolist():
                    self._lacking = self.site.lacking(files) if files else {}
                    if is_over := bool(self._lacking):
                        break
                    self.site.run_number = self._current[0] + len(finished)
                    with self._workdir(cell), watched():
                        outcome = locking(partial(attempt, seed))
                    finished.append(Finished(facts, seed, outcome))
                    count = count + 1
                    values = values + problem.size * _points_in(outcome)
                    if is_over := time.monotonic() - began > SLICE_SECONDS or values > SLICE_VALUES:
                        break
            if count:
                costs.append((time.monotonic() - started) / count)
            if is_over:
                break
        return self._finished()._replace(seconds_per_run=costs)

    def _evaluate(self, cell: Cell) -> Reply:
        """Do one evaluation of an expensive problem."""
        target = cast(Target, self._owners["label", cell.setting.label])
        problem = cast(Instance, self._owners["problem", cell.problem])
        point = cast(Point, cell.point)
        measure = partial(optimiser.measure, cast(Problem, problem), point.x, point.number)
        self._lacking = self.site.lacking(files := self._files(cell, target, problem))
        if self._lacking:
            return Reply(b"")
        seed = int(cell.seeds[0])

        def timed() -> tuple[Measurement | Failure, float]:
            started = run_clock.now()
            return self._attempt(measure, False, seed), run_clock.now() - started

        began = time.monotonic()
        with self._workdir(cell), self._watching(cell, target, problem, files)():
            evaluation = self._locking(cell)(timed)
        costs = [time.monotonic() - began]
        return Reply(b"", 0.0, costs, self._watch.found[:], evaluation=evaluation)

    def _find_copy_list(self, label: str, problem: str) -> CopyList | None:
        owners: list[Key] = [("label", label), ("problem", problem)]
        return joined(filter(None, map(self._options.workdirs.get, owners))).copies

    def _workdir(self, cell: Cell) -> AbstractContextManager[None]:
        wanted = self._copy_list(cell.setting.label, cell.problem)
        return self.site.working_in(wanted, cell.setting.label) if wanted else nullcontext()

    def _files(self, cell: Cell, target: Target, problem: Instance) -> Files:
        if not (
            target.description.is_external or self._copy_list(cell.setting.label, cell.problem)
        ):
            return {}
        owners: list[Key] = [("problem", cell.problem), ("label", cell.setting.label)]
        declared = (path for key in owners for path in self._options.declared_files.get(key, ()))
        return {**dict.fromkeys(declared, ""), **target.files(problem)}

    def _watching(
        self, cell: Cell, target: Target, problem: Instance, files: Files
    ) -> Callable[[], AbstractContextManager[object]]:
        """Return what watches each of the cell's runs. Only users' code needs that."""
        if not (own_code := [*problem.own_code, *target.own_code]):
            named = [
                self.site.local(path)
                for path, digest in target.files(problem).items()
                if not digest
            ]
            return (
                partial(self._watch.program, ("label", cell.setting.label), named)
                if named
                else nullcontext
            )
        known = {str(path) for code in own_code for path in code.identity.files}
        known |= {*files, *map(self.site.local, files), *self.site.written}
        instance: Key = ("problem", cell.problem)
        label: Key = ("label", cell.setting.label) if target.own_code else instance
        return partial(self._watch.run, instance, label, known=known)

    def _prepare(
        self, target: Target, facts: CellFacts, budget: Budget, cap: float | None
    ) -> Callable[[int], Observation | Failure]:
        """Return a function that does the cell's run for a seed."""
        if (pair := (facts.columns["algorithm"], facts.instance.name)) not in self._prepared:
            self._prepared.add(pair)
            self._watchdog.cancel()  # it may have to compile
        try:
            run = target.bind(facts.instance, facts.parameters, self.site)
        except Exception as error:
            if is_disk_full(error):
                raise
            failure = Failure(users_traceback(error))
            return lambda _: failure
        is_capped = cap and cap < (budget.seconds or self._options.limits.seconds or math.inf)
        cap = cap if is_capped else None
        keeps_limits = target.description.keeps_limits
        return partial(self._attempt, lambda seed: run(seed, budget, cap), keeps_limits)

    def _attempt(self, run: Callable[[int], T], keeps_limits: bool, seed: int) -> T | Failure:
        for _ in range(1 + self._options.retries):
            try:
                if keeps_limits:
                    self._watchdog.cancel()
                else:
                    self._watchdog.start()
                return run(seed)
            except RunError as error:
                failure = Failure(str(error), error.seconds)
                if error.is_final:
                    break
            except (SweepError, ParameterError):
                raise
            except (Exception, SystemExit) as error:
                if is_disk_full(error):
                    raise
                failure = Failure(users_traceback(error))
        return failure


def _points_in(outcome: Observation | Failure) -> int:
    return 1 if (front := getattr(outcome, "front", None)) is None else len(front)


class _Watchdog:
    """Ends the process when a run passes the limit, which is the only way to stop compiled code.

    It needs neither a signal nor the GIL.
    """

    def __init__(self, limit: float | None) -> None:
        self._limit = limit
        self._started_at = -math.inf
        self._nowhere = os.open(os.devnull, os.O_WRONLY) if limit else -1

    def start(self) -> None:
        """Allow a run its limit, and up to 1% more, since setting it costs more than a short
        run.
        """
        if self._limit and (now := time.monotonic()) > self._started_at + 0.01 * self._limit:
            self._set(now)

    def _set(self, started_at: float) -> None:
        left = 1.01 * (self._limit or 0) - (time.monotonic() - started_at)
        faulthandler.dump_traceback_later(max(left, 1e-3), file=self._nowhere, exit=True)
        self._started_at = started_at

    @contextmanager
    def paused(self) -> Iterator[None]:
        used = time.monotonic() - self._started_at
        self.cancel()
        yield
        if used < math.inf:
            self._set(time.monotonic() - used)

    def cancel(self) -> None:
        if self._started_at > -math.inf:
            faulthandler.cancel_dump_traceback_later()
            self._started_at = -math.inf
