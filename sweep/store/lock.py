"""One driver to a folder. A dead driver's lock blocks nobody."""

import fcntl
import json
import math
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from problems.errors import InputError
from sweep.errors import SweepError
from sweep.store.folder import Folder

LOCK = ".lock"
HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 12.0
NOTE_BYTES = 512  # always, so that a renewal never cuts a read short

Guard = Callable[[], None]
"""Raises if the lock has been lost. Call it before each write."""


def locked(folder: Folder) -> AbstractContextManager[Guard]:
    return _file_lock(folder) if _has_flock(folder) else _lease(folder)


def is_locked(folder: Folder) -> bool:
    holder = _holder(folder)
    if holder.get("token"):
        return not _died_here(holder) and time.time() - holder["time"] < LEASE_SECONDS
    if folder.is_local:
        with suppress(OSError), (Path(folder.path) / LOCK).open("rb") as file:
            return not _try_lock(file, fcntl.LOCK_SH)
    return False


def _has_flock(folder: Folder) -> bool:
    """Return whether the folder offers file locks.

    Object stores have none, nor have some NFS and Lustre mounts.
    """
    if not folder.is_local:
        return False
    try:
        Path(folder.path).mkdir(parents=True, exist_ok=True)
        probe = tempfile.TemporaryFile(dir=folder.path, prefix=".")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    with probe, suppress(OSError):
        return _try_lock(probe, fcntl.LOCK_EX) and not _holder(folder).get("token")
    return False


def _in_use(folder: Folder) -> InputError:
    holder = _holder(folder)
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    return InputError(f"{folder}: another sweep is writing here{who}; wait, or use another --out")


def _signature(token: str = "") -> bytes:
    holder = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time(), "token": token}
    return json.dumps(holder | {"namespace": _namespace()}).encode().ljust(NOTE_BYTES)


def _namespace() -> str:
    """Return this process's namespace of process ids.

    Containers can share a host's name, and yet not see each other's processes.
    """
    with suppress(OSError):
        return str(Path("/proc/self/ns/pid").readlink())
    return ""


def _holder(folder: Folder) -> dict[str, Any]:
    try:
        holder = json.loads(folder.read(LOCK) or "{}")
        return holder if {"host", "pid", "time", "token"} <= holder.keys() else {}
    except (ValueError, AttributeError):
        return {}


def _try_lock(file: IO[bytes], mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _file_lock(folder: Folder) -> Iterator[Guard]:
    """Hold the folder by a file lock. The kernel releases it, however the process ends."""
    try:
        file = (Path(folder.path) / LOCK).open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    with file:
        deadline = time.monotonic() + 0.5  # `status` holds it for an instant
        while not _try_lock(file, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise _in_use(folder)
            time.sleep(0.05)
        with suppress(OSError):
            file.truncate(0)
            file.write(_signature())
        yield lambda: None


def _died_here(holder: dict[str, Any]) -> bool:
    if (holder["host"], holder.get("namespace", _namespace())) != (
        socket.gethostname(),
        _namespace(),
    ):
        return False
    try:
        os.kill(holder["pid"], 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def _lease(folder: Folder) -> Iterator[Guard]:
    """Hold the folder by a lease. The holder renews a note, and a silent one has lost it."""
    holder = _holder(folder)
    if holder and not _died_here(holder):
        # Watching for a renewal, unlike reading its time, needs no agreement between clocks.
        # Looks are counted, not seconds, so that an outage does not pass for the holder's silence.
        for _ in range(math.ceil(4 * LEASE_SECONDS / HEARTBEAT_SECONDS)):
            if not (now := _holder(folder)):
                break
            if now != holder:
                raise _in_use(folder)
            time.sleep(HEARTBEAT_SECONDS / 4)
    token, released = uuid.uuid4().hex, threading.Event()

    def is_ours() -> bool:
        return _holder(folder).get("token") == token

    def renew() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with suppress(SweepError):
                if is_ours():
                    folder.write(LOCK, _signature(token))

    def guard() -> None:
        if not is_ours():
            raise SweepError(f"{folder}: another sweep has taken this folder over")

    started = time.monotonic()
    if _holder(folder) not in (holder, {}):
        raise _in_use(folder)
    folder.write(LOCK, _signature(token))
    # Of two drivers that start together, the later write wins; so wait as long as one can take.
    time.sleep(min(0.5 + 2 * (time.monotonic() - started), LEASE_SECONDS / 3))
    if not is_ours():
        raise _in_use(folder)
    heart = threading.Thread(target=renew, daemon=True)
    heart.start()
    try:
        yield guard
    finally:
        released.set()
        heart.join()
        with suppress(SweepError):
            if is_ours():
                folder.delete(LOCK)
