"""What the scheduler needs of its workers, and the pool that is just this process."""

from typing import NamedTuple, Protocol

from sweep.engine.backlog import Backlog, Batch
from sweep.engine.worker import Owners, Reply, Worker, WorkerOptions


class Loss(NamedTuple):
    """A batch's process ended before it answered."""

    cause: str
    seconds: float | None = None
    """The time limit, if that was the cause."""
    may_be_the_runs_fault: bool = True


class Pool(Protocol):
    @property
    def size(self) -> int:
        """The workers that are up."""

    @property
    def nodes(self) -> int:
        """The nodes that they are on."""

    def feed(self, backlog: Backlog) -> None:
        """Give every idle worker a batch."""

    def wait(self) -> None:
        """Return when there may be answers, or after a moment. Safe to interrupt."""

    def answers(self) -> list[tuple[Batch, Reply | Loss]]: ...

    def salvage(self) -> list[tuple[Batch, Reply]]:
        """Return the finished runs of the batches that have not been answered."""

    def close(self) -> None: ...


class InlinePool:
    size = nodes = 1

    def __init__(self, options: WorkerOptions, owners: Owners) -> None:
        self._worker = Worker(options, is_inline=True)
        self._worker.add_owners(owners)
        self._batch: Batch | None = None
        self._reply: Reply | None = None

    def feed(self, backlog: Backlog) -> None:
        self._batch = backlog.take(1) if backlog.runs else None

    def wait(self) -> None:
        if self._batch:
            self._reply = self._worker.execute_here(self._batch.number, self._batch.cells)

    def answers(self) -> list[tuple[Batch, Reply | Loss]]:
        batch = self._batch
        reply = self._reply
        self._batch = None
        self._reply = None
        return [(batch, reply)] if batch and reply else []

    def salvage(self) -> list[tuple[Batch, Reply]]:
        return [(self._batch, self._worker.so_far(self._batch.number))] if self._batch else []

    def close(self) -> None:
        self._worker.close()
