"""Runs commands through a keeper process, so that none outlives this one, however it dies."""

import os
import secrets
import socket
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

from sweep.isolation import keeper_script


class Ending(NamedTuple):
    code: int
    """The exit code, or minus the signal."""
    seconds: float
    cpu_seconds: float
    peak_memory: int
    """The peak memory, in bytes."""
    cause: str
    """`time`, `memory` or `stopped` if we ended it, or why it did not start; or else empty."""


class Keeper:
    """Runs one command at a time. All the processes that a command leaves end with it."""

    def __init__(self, within: Path | None = None) -> None:
        parent = Path(within or tempfile.gettempdir()).resolve()
        self.folder = parent / f"faga-sweep-{secrets.token_hex(6)}"
        """A folder for scratch files, which the keeper makes and removes."""
        self.channel, theirs = socket.socketpair()
        """A socket that becomes readable once the command has ended."""
        with theirs:
            command = [sys.executable, "-I", "-S", keeper_script.__file__, str(self.folder)]
            started = subprocess.run(
                command,
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        self.close = weakref.finalize(self, self.channel.close)
        if (number := started.returncode - keeper_script.NO_FOLDER) > 0:
            raise OSError(number, os.strerror(number), str(self.folder))
        started.check_returncode()

    def start(
        self,
        words: Sequence[str],
        files: Sequence[int],
        folder: Path,
        environment: Mapping[str, str] | None = None,
        seconds: float | None = None,
        memory: int | None = None,
        cpu_seconds: float | None = None,
    ) -> None:
        """Start a command, with `files` as its standard input, output, error, and so on.

        `environment` adds to this process's, and `memory` is a limit in bytes.
        """
        added = {os.fsencode(k): os.fsencode(v) for k, v in (environment or {}).items()}
        request = list(words), str(folder), vars(os.environ)["_data"] | added
        keeper_script.send(self.channel, (*request, seconds, memory, cpu_seconds), list(files))

    def stop(self) -> None:
        """End the command early. `wait` is still due."""
        keeper_script.send(self.channel, "stop")

    def wait(self) -> Ending:
        """Return how the command ended, once it has."""
        return Ending(*cast(Any, keeper_script.receive(self.channel)[0]))
