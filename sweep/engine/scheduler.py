"""The driver's loop: jobs ask for runs, workers do them, the store keeps them."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress

import pyarrow as pa

from problems.errors import InputError
from sweep.boundary import Failure
from sweep.engine import rows
from sweep.engine.backlog import Ahead, Backlog, Batch, Request
from sweep.engine.interrupts import Interrupts
from sweep.engine.pool import InlinePool, Loss, Pool
from sweep.engine.ray_session import ray_session
from sweep.engine.worker import Reply, WorkerOptions
from sweep.plan.planning import Plan
from sweep.store.saver import Saver
from sweep.store.writer import Store

Job = Generator[Request | Ahead, None, None]
"""Is resumed once all the runs that it asked for are in."""


class Scheduler:
    def __init__(
        self,
        plan: Plan,
        store: Store,
        on_rows: Callable[[str, pa.Table], None],
        on_tick: Callable[[int], None],
    ) -> None:
        self._plan, self._store, self._on_rows, self._on_tick = plan, store, on_rows, on_tick
        self._backlog = Backlog({label: target.cores for label, target in plan.targets.items()})
        self._saver, self._plain_schema = Saver(store.save, store.save_inputs), store.plain_schema
        self.self_seeding: set[str] = set()
        """The labels whose runs made generators of their own, or seeded the global ones."""
        self._jobs: dict[Request, Job] = {}
        self._ready: list[Job] = []

    def complete(
        self, jobs: Iterable[Job], workers: int | None, address: str | None, inline: bool
    ) -> None:
        """Do all that the jobs ask for. Ray starts only if something is left to run."""
        self._ready += jobs
        with (
            Interrupts(self._store.folder.give_up_waiting) as interrupts,
            closing(self._saver),
            ExitStack() as stack,
        ):
            self._resume_jobs()
            if not self._jobs:
                return
            self._store.make_room()
            with interrupts.held():
                pool = stack.enter_context(closing(self._open(stack, workers, address, inline)))
                interrupts.install()  # Ray has put its own SIGTERM handler there
            try:
                while self._jobs:
                    self._turn(pool, interrupts)
            finally:
                with interrupts.held():
                    self._saver.save_now()
                    for batch, reply in pool.salvage():
                        with suppress(InputError):  # its runs read a file that has changed
                            self._keep(batch, self._rows_of(reply))
                    self._saver.save_now()

    def _open(
        self, stack: ExitStack, workers: int | None, address: str | None, inline: bool
    ) -> Pool:
        plan = self._plan
        options = WorkerOptions.of(plan, self._plain_schema)
        if inline:
            return InlinePool(options, plan.owners)
        try:
            is_local = stack.enter_context(ray_session(address, workers))
        except SystemExit:  # a SIGTERM that met Ray's handler
            raise KeyboardInterrupt from None
        from sweep.engine.ray_pool import RayPool

        return RayPool(options, plan.owners, self._store.inputs.all_names(), workers, is_local)

    def _turn(self, pool: Pool, interrupts: Interrupts) -> None:
        with interrupts.held():
            pool.feed(self._backlog)
            self._saver.start_if_due()
            if isinstance(pool, InlinePool):
                self._saver.wait()  # the next run could hold the GIL for long, or crash
        self._on_tick(pool.size)
        pool.wait()
        with interrupts.held():
            for batch, answer in pool.answers():
                self._receive(batch, answer)
            if self._ready and not isinstance(pool, InlinePool):
                pool.feed(self._backlog)  # nobody should idle while Optuna thinks
        self._resume_jobs()

    def _receive(self, batch: Batch, answer: Reply | Loss) -> None:
        if isinstance(answer, Reply):
            table = self._rows_of(answer)
            self._backlog.settle(batch, len(table), answer.seconds_per_run)
            self._saver.note_work(answer.seconds)
            self._keep(batch, table)
            return
        losses = batch.losses + (answer.may_be_the_runs_fault and batch.size == 1)
        if losses <= self._plan.config.failures.retries:
            self._backlog.retry(batch, losses)
            return
        plan, ((setting, problem, (seed,), _),) = self._plan, batch.cells
        target = plan.targets[setting.label]
        facts = rows.cell_facts(setting, target, plan.problems[problem], plan.budgets[problem])
        failure = rows.Finished(facts, int(seed), Failure(answer.cause, answer.seconds))
        self._keep(batch, rows.to_table([failure], self._store.schema))

    def _rows_of(self, reply: Reply) -> pa.Table:
        self._store.inputs.note(reply.inputs)
        self.self_seeding.update(reply.self_seeding)
        names = {name for metrics in reply.metrics.values() for name in metrics}
        if self._store.lacks_metrics(names):
            self._saver.wait()
            self._store.add_metrics(names)
        table = rows.unpack(reply.rows, self._plain_schema)
        return rows.with_metrics(table, reply.metrics, self._store.schema)

    def _keep(self, batch: Batch, table: pa.Table) -> None:
        request = batch.request
        self._store.datasets[request.dataset].append(table)
        self._on_rows(request.dataset, table)
        request.unfinished -= len(table)
        if not request.unfinished and request in self._jobs:
            self._ready.append(self._jobs.pop(request))

    def _resume_jobs(self) -> None:
        while self._ready:
            for asked in (job := self._ready.pop(0)):
                self._backlog.add(asked.request if isinstance(asked, Ahead) else asked)
                if isinstance(asked, Request) and asked.unfinished:
                    self._jobs[asked] = job
                    break
