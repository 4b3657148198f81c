"""A worker in a process of its own, where users' code has the main thread."""

import logging
import os
import pickle
import queue
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

import cloudpickle

from problems.errors import InputError
from sweep.engine.folder_watch import Watch
from sweep.engine.shipping import Shipment, UnsendableError
from sweep.engine.worker import Reply, Supplies, Worker, WorkerOptions
from sweep.errors import SweepError
from sweep.plan.settings import Cell
from sweep.processes.disk import reporting_a_full_disk
from sweep.processes.keeper import Keeper
from sweep.processes.keeper_script import remove_copies

_REQUESTS, _QUESTIONS = 3, 4
# Our packages come first for the import alone, or a user's sweep.py would hide them.
_START = (
    "import sys; sys.path.insert(0, sys.argv.pop()); "
    "import sweep.targets; from sweep.engine.child import serve; serve()"
)


class ChildWorker:
    """Does what a `Worker` does. If its process ends, the next batch starts another."""

    def __init__(self, options: WorkerOptions, shipment: bytes, is_quiet: bool = False) -> None:
        self._options, self._shipment, self._is_quiet = options, shipment, is_quiet
        self._keeper, self._supplies, self._sent = Keeper(), list[bytes](), 0
        self._channels: list[Connection] = []
        self._asking, self._has_code = threading.Lock(), False

    def supply(self, supplies: Supplies) -> None:
        self._supplies += [cloudpickle.dumps(supplies)] if supplies else []

    def launch(self) -> None:
        """Start the process, if there is none. It imports our packages, and waits."""
        if self._channels:
            return
        ours, theirs = zip(Pipe(), Pipe(), strict=True)
        with Path(os.devnull).open("r+") as nowhere:
            files = [nowhere.fileno()] * 3 if self._is_quiet else [nowhere.fileno(), 1, 2]
            command = [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])]
            self._keeper.start(command, [*files, *(end.fileno() for end in theirs)], Path("/"))
        for end in theirs:
            end.close()
        self._channels, self._sent, self._has_code = list(ours), 0, False

    def start(self) -> None:
        """Send the user's code to the process, and return when that begins to load it."""
        self.launch()
        if not self._has_code:
            self._has_code, requests = True, self._channels[0]
            with suppress(OSError, EOFError):  # `execute` will find that it has ended
                requests.send((sys.path, self._keeper.folder, self._options, self._shipment))
                requests.recv()

    def execute(
        self,
        batch_number: int,
        cells: Sequence[Cell],
        copies: Mapping[str, bytes] | None = None,
        watch: Watch | None = None,
        seconds: float | None = None,
    ) -> Reply | None:
        """Return the batch's reply, or None if the process ends or takes over `seconds`."""
        self.start()
        requests, answer = self._channels[0], None
        with suppress(OSError, EOFError):
            requests.send((batch_number, cells, self._supplies[self._sent :], copies, watch))
            self._sent = len(self._supplies)
            answer = requests.recv() if requests.poll(seconds) else None
        if not isinstance(answer, Reply):
            self._end()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def so_far(self, batch_number: int) -> Reply:
        """Return what the batch has finished, and new warnings.

        Safe to call from another thread.
        """
        with self._asking, suppress(OSError, EOFError, IndexError):
            (questions := self._channels[1]).send(batch_number)
            return questions.recv()
        return Reply(b"")

    def close(self) -> None:
        self._end()
        with suppress(OSError):
            remove_copies(str(self._keeper.folder))
        self._keeper.close()

    def _end(self) -> None:
        if self._channels:
            self._keeper.stop()
            self._keeper.wait()
        self._channels = []


class _Warnings(logging.Handler):
    """Keeps our packages' warnings for the driver, since nobody reads a worker's output."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._messages: queue.SimpleQueue[str] = queue.SimpleQueue()
        for package in ("problems", "faga", "sweep"):
            logging.getLogger(package).addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._messages.put(record.getMessage())

    def added_to(self, reply: Reply) -> Reply:
        messages = []
        with suppress(queue.Empty):
            while True:
                messages.append(self._messages.get_nowait())
        return reply._replace(warnings=messages)


def serve() -> None:
    """Be the child: load the user's code, and do batches until the parent ends this process."""
    for channel in (_REQUESTS, _QUESTIONS):
        os.set_inheritable(channel, False)
    requests, warnings = Connection(_REQUESTS), _Warnings()
    sys.path[:], temporary, options, shipment = requests.recv()
    requests.send("started")
    worker = Worker(options, temporary)
    threading.Thread(target=_answer, args=(worker, warnings), daemon=True).start()
    try:
        with reporting_a_full_disk():
            unpacked: Shipment = pickle.loads(shipment)
            worker.supply(unpacked.open(worker.site))
    except Exception as error:
        requests.recv()
        requests.send(_as_failure_to_load(error))
    while True:
        number, cells, supplies, copies, watch = requests.recv()
        for data in supplies:
            worker.supply(pickle.loads(data))
        try:
            reply = worker.execute(number, cells, copies, watch)
        except SweepError as error:
            reply = Reply(b"", error=str(error))
        sys.stdout.flush()
        requests.send(warnings.added_to(reply))


def _as_failure_to_load(error: Exception) -> Exception:
    if isinstance(error, InputError | SweepError):
        return error
    return UnsendableError(
        f"a worker could not load the code ({type(error).__name__}: {error}); "
        "name it as file.py:name, or run inline"
    )


def _answer(worker: Worker, warnings: _Warnings) -> None:
    """Say what a batch has finished, whenever the parent asks."""
    with Connection(_QUESTIONS) as questions, suppress(EOFError):
        while True:
            questions.send(warnings.added_to(worker.so_far(questions.recv())))
