"""A worker in another process than the driver's: what it is sent, and how it answers."""

import logging
import os
import pickle
import queue
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from problems.errors import InputError
from sweep.engine.worker import Reply, Worker
from sweep.errors import SweepError
from sweep.isolation.child import QUESTIONS, REQUESTS
from sweep.isolation.disk import reporting_a_full_disk
from sweep.isolation.shipping import UnsendableError
from sweep.plan.settings import Cell


def request_for(
    batch_number: int,
    cells: Sequence[Cell],
    copies: Mapping[str, bytes],
    is_writer: bool = False,
) -> bytes:
    """Return the arguments of `Worker.execute`, as a `Server` takes them."""
    return pickle.dumps((batch_number, cells, copies, is_writer))


def reply_in(answer: bytes | None) -> Reply | None:
    """Return the reply in a `Server`'s answer, or raise the error that it holds."""
    if isinstance(found := pickle.loads(answer) if answer else None, Exception):
        raise found
    return found


class Server:
    """A `Worker` that takes and gives pickles. `shipment` holds the user's code, or is empty."""

    def __init__(self, options: bytes, shipment: bytes, temporary: Path | None = None) -> None:
        self.worker = Worker(pickle.loads(options), temporary)
        self._warnings = _KeptWarnings()
        self._shipment = shipment

    def execute(self, request: bytes, owners: Sequence[bytes]) -> bytes:
        """Do a batch. `owners` are those of its problems and targets that were not sent before."""
        try:
            self._load()
        except Exception as error:
            return pickle.dumps(_as_failure_to_load(error))
        for data in owners:
            self.worker.add_owners(pickle.loads(data))
        try:
            reply = self.worker.execute(*pickle.loads(request))
        except SweepError as error:
            reply = Reply(b"", error=str(error))
        except InputError as error:
            return pickle.dumps(error)
        sys.stdout.flush()
        return pickle.dumps(self._warnings.added_to(reply))

    def so_far(self, batch_number: int) -> bytes:
        """Say what the batch has finished, with new warnings. Safe to call from another thread."""
        return pickle.dumps(self._warnings.added_to(self.worker.so_far(batch_number)))

    def _load(self) -> None:
        if self._shipment:
            with reporting_a_full_disk():
                self.worker.add_owners(pickle.loads(self._shipment).open(self.worker.site))
            self._shipment = b""


class _KeptWarnings(logging.Handler):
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


def _as_failure_to_load(error: Exception) -> Exception:
    if isinstance(error, InputError | SweepError):
        return error
    return UnsendableError(
        f"a worker could not load the code ({type(error).__name__}: {error}); "
        "name it as file.py:name, or run inline"
    )


def serve(requests: Connection) -> None:
    """Be the process of a `ChildWorker`, and do batches until the parent ends it."""
    for channel in (REQUESTS, QUESTIONS):
        os.set_inheritable(channel, False)
    requests.send("")
    sys.path[:], temporary, options, shipment = requests.recv()
    server = Server(options, shipment, temporary)
    threading.Thread(target=_answer_questions, args=(server,), daemon=True).start()
    while True:
        requests.send_bytes(server.execute(*requests.recv()))


def _answer_questions(server: Server) -> None:
    with Connection(QUESTIONS) as questions, suppress(EOFError):
        while True:
            answer = server.so_far(questions.recv())
            with server.worker.lock.bytes.excused():
                questions.send_bytes(answer)
