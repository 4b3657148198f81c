"""One driver to a folder. A dead driver's lock blocks nobody."""

import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from problems.errors import InputError
from sweep.errors import SweepError
from sweep.store.folder import Folder

LOCK = ".lock"
HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 12.0

Guard = Callable[[], None]
"""Raises if the lock has been lost. Call it before each write."""


def locked(folder: Folder) -> AbstractContextManager[Guard]:
    return _file_lock(folder) if folder.is_local else _lease(folder)


def is_locked(folder: Folder) -> bool:
    if not folder.is_local:
        holder = _holder(folder)
        return (
            bool(holder) and not _died_here(holder) and time.time() - holder["time"] < LEASE_SECONDS
        )
    with suppress(OSError), (Path(folder.path) / LOCK).open("rb") as file:
        return not _try_lock(file, fcntl.LOCK_SH)
    return False


def _in_use(folder: Folder) -> InputError:
    holder = _holder(folder)
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    return InputError(f"{folder}: another sweep is writing here{who}; wait, or use another --out")


def _signature(token: str = "") -> bytes:
    holder = {"host": socket.gethostname(), "pid": os.getpid(), "time": time.time(), "token": token}
    return json.dumps(holder).encode()


def _holder(folder: Folder) -> dict[str, Any]:
    try:
        return json.loads(folder.read(LOCK) or "{}")
    except ValueError:
        return {}


def _try_lock(file: Any, mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _file_lock(folder: Folder) -> Iterator[Guard]:
    """The kernel releases it, however the process ends."""
    try:
        Path(folder.path).mkdir(parents=True, exist_ok=True)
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
    if holder["host"] != socket.gethostname():
        return False
    try:
        os.kill(holder["pid"], 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def _lease(folder: Folder) -> Iterator[Guard]:
    """Object stores have no locks, so the holder renews a note, and a silent one has lost it."""
    holder = _holder(folder)
    if holder and not _died_here(holder):
        # Watching for a renewal, unlike reading its time, needs no agreement between clocks.
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline and (now := _holder(folder)):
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

    folder.write(LOCK, _signature(token))
    time.sleep(0.5)  # of two drivers that start together, the later write wins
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
