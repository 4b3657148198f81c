"""The driver's loop: jobs ask for runs, workers do them, the store keeps them."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.boundary import Failure
from sweep.engine import rows
from sweep.engine.backlog import Ahead, Backlog, Batch, Request, Save
from sweep.engine.expensive import ExpensiveRuns
from sweep.engine.interrupts import Interrupts
from sweep.engine.placement import Forecast, Placement
from sweep.engine.pool import InlinePool, Loss, Pool
from sweep.engine.ray_session import ray_session
from sweep.engine.turns import Turns
from sweep.engine.worker import Reply, WorkerOptions
from sweep.errors import SweepError
from sweep.plan.planning import Plan
from sweep.store.saver import Saver
from sweep.store.schema import DEFAULT_RUNS, RUNS
from sweep.store.writer import Store

Job = Generator[Request | Ahead | Save, None, None]
"""A generator of requests. It is resumed once all the runs that it asked for are in."""


class Scheduler:
    def __init__(
        self,
        plan: Plan,
        store: Store,
        runs: int,
        on_rows: Callable[[str, pa.Table], None],
        on_tick: Callable[[int, int], None],
    ) -> None:
        """`runs` is about how many the jobs will ask for."""
        self._plan = plan
        self._store = store
        self._on_rows = on_rows
        self._on_tick = on_tick
        self._turns = Turns(plan)
        self._backlog = Backlog(self._turns.kind_of)
        self._saver = Saver(store.save, store.save_inputs)
        self._make_room_once = cache(store.make_room)
        self._plain_schema = store.plain_schema
        self._jobs: dict[Request, Job] = {}
        self._ready: list[Job] = []
        self.expensive = ExpensiveRuns(plan, store, self._keep)
        self._pool_size = 0
        self._forecast = Forecast(runs)

    def complete(self, jobs: Iterable[Job], placement: Placement) -> None:
        """Do all that the jobs ask for. Ray starts only if it is needed."""
        self._ready += jobs
        plan = self._plan
        store = self._store
        with (
            Interrupts(store.folder.give_up_waiting) as interrupts,
            closing(self._saver),
            ExitStack() as stack,
        ):
            stack.callback(self._end_jobs)
            self._resume_jobs()
            if self._jobs or store.has_unsaved_rows:  # a run may have been replayed whole
                self._make_room_once()
            if not self._jobs:
                self._saver.save_now()
                return
            options = WorkerOptions.of(plan, self._plain_schema, store.keys, store.folder)
            stays_here = placement.stays_here(plan)
            if stays_here or placement.begins_here(plan):
                with self._using(InlinePool(options, plan.owners), interrupts) as pool:
                    while self._jobs and (stays_here or not self._forecast.favours_ray):
                        self._turn(pool, interrupts)
            if self._jobs:
                on_ray = self._open_ray(stack, options, placement, interrupts)
                with self._using(on_ray, interrupts) as pool:
                    while self._jobs:
                        self._turn(pool, interrupts)

    @contextmanager
    def _using(self, pool: Pool, interrupts: Interrupts) -> Iterator[Pool]:
        """However the block ends, store all that the pool has finished, and close it."""
        with closing(pool):
            try:
                yield pool
            finally:
                with interrupts.held():
                    self._saver.save_now()
                    for batch, reply in pool.salvage():
                        with suppress(InputError):  # its runs read a file that has changed
                            if self._turns.end(batch, reply.writing):
                                self._take(batch, reply)
                    self._saver.save_now()
                    self._store.save_manifest()

    def _end_jobs(self) -> None:
        """End the threads and processes in which unfinished runs wait."""
        for job in (*self._jobs.values(), *self._ready):
            job.close()

    def _open_ray(
        self, stack: ExitStack, options: WorkerOptions, placement: Placement, interrupts: Interrupts
    ) -> Pool:
        def compile_once_for_all_actors() -> None:
            with interrupts.let_through():
                for target, problem in self._plan.uncompiled():
                    target.compile(problem)

        session = ray_session(placement.address, placement.workers, compile_once_for_all_actors)
        with interrupts.held():
            try:
                is_local = stack.enter_context(session)
            except SystemExit:  # a SIGTERM that met Ray's handler
                raise KeyboardInterrupt from None
            interrupts.install()  # Ray has put its own SIGTERM handler there
        from sweep.engine.ray_pool import RayPool

        inputs = self._store.inputs.all_names()
        return RayPool(options, self._plan.owners, inputs, placement.workers, is_local, self._turns)

    def _turn(self, pool: Pool, interrupts: Interrupts) -> None:
        with interrupts.held():
            pool.feed(self._backlog)
            self._saver.start_if_due()
            if isinstance(pool, InlinePool):
                self._saver.wait()  # the next run could hold the GIL for long, or crash
        self._on_tick(pool.size, pool.nodes)
        pool.wait()
        with interrupts.held():
            for batch, answer in pool.answers():
                self._receive(batch, answer)
            has_evaluations = self._store.evaluations.has_unsaved_rows
            if (self._ready or has_evaluations) and not isinstance(pool, InlinePool):
                pool.feed(self._backlog)  # nobody should idle while we think or save
            if has_evaluations:  # each is too dear to wait for the next save
                self._saver.wait()
                self._saver.save_now()
        self._pool_size = pool.size
        self._resume_jobs()

    def _receive(self, batch: Batch, answer: Reply | Loss) -> None:
        if not self._turns.end(batch, answer.writing if isinstance(answer, Reply) else ""):
            self._backlog.settle(batch, 0, ())
            return
        if isinstance(answer, Reply):
            count = self._take(batch, answer)
            if answer.error:
                raise SweepError(answer.error)
            self._backlog.settle(batch, count, answer.seconds_per_run)
            self._saver.note_work(answer.seconds)
            self._forecast.note(batch, answer)
            return
        losses = batch.losses + (answer.may_be_the_runs_fault and batch.size == 1)
        if losses <= self._plan.config.failures.retries:
            self._backlog.retry(batch, losses)
            return
        plan = self._plan
        (cell,) = batch.cells
        failure = Failure(answer.cause, answer.seconds)
        if cell.point:
            self._take(batch, Reply(b"", evaluation=(failure, answer.seconds)))
            return
        target = plan.targets[cell.setting.label]
        problem = plan.problems[cell.problem]
        facts = rows.cell_facts(
            cell.setting, target, problem, plan.budget_of(cell), self._store.keys
        )
        finished = rows.Finished(facts, int(cell.seeds[0]), failure)
        self._keep(batch.request, rows.to_table([finished], self._store.schema))
        self._store.note_runs(batch.node, 1)

    def _take(self, batch: Batch, reply: Reply) -> int:
        """Store a reply's runs, or its evaluation, and return how many that was."""
        self._store.inputs.note(reply.inputs)
        self._store.note_left_on_nodes(reply.left_on_node)
        if reply.evaluation:
            self.expensive.receive(batch.cells[0], *reply.evaluation)
            self._count_down(batch.request, 1)
            self._store.note_runs(batch.node, 1)
            return 1
        if len(table := rows.unpack(reply.rows, self._plain_schema)):
            self._keep(batch.request, self._store.with_metrics(table, reply.metrics))
        self._store.note_runs(batch.node, len(table))
        return len(table)

    def _keep(self, request: Request, table: pa.Table) -> None:
        parts = {request.dataset: table}
        if request.of_defaults:
            is_default = pc.field("setting").isin(request.of_defaults)
            parts = {RUNS: table.filter(~is_default), DEFAULT_RUNS: table.filter(is_default)}
        for dataset, own in parts.items():
            if len(own):
                self._store.datasets[dataset].append(own)
                self._on_rows(dataset, own)
        self._count_down(request, len(table))

    def _count_down(self, request: Request, finished: int) -> None:
        request.unfinished -= finished
        if not request.unfinished and request in self._jobs:
            self._ready.append(self._jobs.pop(request))

    def _resume_jobs(self) -> None:
        """Resume those that are ready. Begin expensive runs while a worker could do with more."""
        size = self._pool_size
        while self._ready or (self.expensive.can_begin(size) and self._backlog.runs <= size):
            self._resume(self._ready.pop(0) if self._ready else self.expensive.begin())

    def _resume(self, job: Job) -> None:
        """Do what a job asks, until it has to wait for runs or ends."""
        for asked in job:
            if isinstance(asked, Save):
                self._save()
                continue
            request = asked.request if isinstance(asked, Ahead) else asked
            self.expensive.take_from(request)
            self._backlog.add(request)
            if isinstance(asked, Request) and asked.unfinished:
                self._jobs[asked] = job
                return

    def _save(self) -> None:
        if self._store.has_unsaved_rows:
            self._make_room_once()
            self._saver.save_now()
