"""A worker in a process of its own, where users' code has the main thread.

This side only passes bytes on. It imports no numerical library, so a Ray actor that has a child
does not pay a second time for the start and the memory of those.
"""

import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from sweep.isolation.keeper import Keeper
from sweep.isolation.keeper_script import remove_copies

REQUESTS, QUESTIONS = 3, 4
"""The child's file descriptors: for batches, and for questions about the batch under way."""
_BY_THE_WATCHDOG = 1
"""The exit code of `faulthandler`."""
# Our packages come first for the import alone, or a user's sweep.py would hide them.
_START = f"""
import gc, sys
from multiprocessing.connection import Connection
gc.disable()  # imports make many objects and no garbage
requests = Connection({REQUESTS})
sys.path.insert(0, sys.argv.pop())
try:
    from sweep.engine.serving import serve
except Exception as error:
    sys.exit(requests.send(f"{{type(error).__name__}}: {{error}}"))
gc.freeze()
gc.enable()
serve(requests)
"""


class ChildWorker:
    """Passes requests to a `Server` in a child process. If that ends, the next starts another."""

    def __init__(self, options: bytes, shipment: bytes, is_quiet: bool = False) -> None:
        self._options = options
        self._shipment = shipment
        self._is_quiet = is_quiet
        self._keeper = Keeper()
        self._owners = list[bytes]()
        self._sent = 0
        self._channels: list[Connection] = []
        self._asking = threading.Lock()

    def start(self) -> str:
        """Start the process, if there is none, and return when it has imported our packages.

        Return why it could not import them, or else an empty text.
        """
        if self._channels:
            return ""
        ours, theirs = zip(Pipe(), Pipe(), strict=True)
        with Path(os.devnull).open("r+") as nowhere:
            files = [nowhere.fileno()] * 3 if self._is_quiet else [nowhere.fileno(), 1, 2]
            command = [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])]
            self._keeper.start(command, [*files, *(end.fileno() for end in theirs)], Path("/"))
        for end in theirs:
            end.close()
        self._channels = list(ours)
        self._sent = 0
        with suppress(OSError, EOFError):  # `execute` will find that it has ended
            if trouble := ours[0].recv():
                return str(trouble)
            ours[0].send((sys.path, self._keeper.folder, self._options, self._shipment))
        return ""

    def execute(
        self, request: bytes, owners: Sequence[bytes] = (), seconds: float | None = None
    ) -> bytes | None:
        """Return the answer to a batch, which is empty if the process ends or takes over `seconds`.

        It is None if the process may have ended itself at its time limit.
        """
        self._owners += owners
        self.start()
        requests = self._channels[0]
        with suppress(OSError, EOFError):
            requests.send((request, self._owners[self._sent :]))
            self._sent = len(self._owners)
            if requests.poll(seconds):
                return requests.recv_bytes()
        return None if self._end() == _BY_THE_WATCHDOG else b""

    def so_far(self, batch_number: int) -> bytes | None:
        """Return what the batch has finished. Safe to call from another thread."""
        with self._asking, suppress(OSError, EOFError, IndexError):
            (questions := self._channels[1]).send(batch_number)
            return questions.recv_bytes()
        return None

    def close(self) -> None:
        self._end()
        with suppress(OSError):
            remove_copies(str(self._keeper.folder))
        self._keeper.close()

    def _end(self) -> int | None:
        """End the process, if there is one, and return its exit code."""
        if not self._channels:
            return None
        self._keeper.stop()
        code = self._keeper.wait().code
        self._channels = []
        return code
