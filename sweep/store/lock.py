"""One driver to a folder. A dead driver's lock blocks nobody.

The holder renews a lease, since object stores have no file locks, and some shared file systems have
locks that bind one machine only. A file lock on top refuses a second driver there at once.
"""

import fcntl
import json
import math
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from problems import patching
from problems.errors import InputError
from sweep.errors import SweepError
from sweep.store.folder import Folder
from sweep.store.layout import FILE_LOCK, LOCK

HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 12.0
NOTE_BYTES = 512  # always, so that a renewal never cuts a read short


class _Note(NamedTuple):
    host: str
    pid: int
    time: float
    token: str
    namespace: str = ""
    """Containers can share a host's name, and yet not see each other's processes."""

    @classmethod
    def ours(cls, token: str) -> "_Note":
        namespace = ""
        with suppress(OSError):
            namespace = str(Path("/proc/self/ns/pid").readlink())
        return cls(socket.gethostname(), os.getpid(), time.time(), token, namespace)

    def to_bytes(self) -> bytes:
        return json.dumps(self._asdict()).encode().ljust(NOTE_BYTES)

    @property
    def has_died_here(self) -> bool:
        here = self.ours("")
        if self.host != here.host or self.namespace not in ("", here.namespace):
            return False
        try:
            os.kill(self.pid, 0)
            return ") Z " in Path(f"/proc/{self.pid}/stat").read_text()
        except OSError as error:
            return isinstance(error, ProcessLookupError)


@contextmanager
def locked(folder: Folder) -> Iterator[float | None]:
    """Hold the folder. If the lease is lost, each later write to it raises a SweepError.

    If the last holder was killed, this yields the latest time at which it can have been alive.
    """
    with _file_lock(folder):
        killed = _holder(folder)
        lease = _Lease(folder)
        lease.acquire()
        heart = threading.Thread(target=lease.keep_alive, daemon=True)
        heart.start()
        try:
            with patching.attribute(folder, "guard", lease.guard):
                yield killed.time + HEARTBEAT_SECONDS if killed else None
        finally:
            lease.released.set()
            heart.join()
            with suppress(SweepError):
                if lease.is_ours():
                    folder.delete(LOCK)


def is_locked(folder: Folder) -> bool:
    holder = _holder(folder)
    if holder and not holder.has_died_here and time.time() - holder.time < LEASE_SECONDS:
        return True
    with suppress(OSError), Path(folder.path, FILE_LOCK).open("rb") as file:
        return folder.is_local and not _try_lock(file, fcntl.LOCK_SH)
    return False


def _holder(folder: Folder) -> _Note | None:
    with suppress(ValueError, TypeError):
        note = _Note(**json.loads(folder.read(LOCK) or "{}"))
        return note if note.token else None
    return None


def _in_use(folder: Folder) -> InputError:
    who = f" (process {holder.pid} on {holder.host})" if (holder := _holder(folder)) else ""
    return InputError(f"{folder}: another sweep is writing here{who}; wait, or use another --out")


def _try_lock(file: IO[bytes], mode: int) -> bool:
    """Return False only if someone holds it. Some mounts have no such locks at all."""
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    if not folder.is_local:
        yield
        return
    try:
        Path(folder.path).mkdir(parents=True, exist_ok=True)
        file = Path(folder.path, FILE_LOCK).open("ab", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    with file:
        deadline = time.monotonic() + 0.5  # `status` holds it for an instant
        while not _try_lock(file, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise _in_use(folder)
            time.sleep(0.05)
        try:
            yield
        finally:
            _try_lock(file, fcntl.LOCK_UN)  # a child that was forked has it open too


class _Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._token = uuid.uuid4().hex
        self._renewed_at = -math.inf
        self._renewing = threading.Lock()
        self.released = threading.Event()

    def is_ours(self) -> bool:
        return (holder := _holder(self._folder)) is not None and holder.token == self._token

    def acquire(self) -> None:
        folder = self._folder
        holder = _holder(self._folder)
        if folder.is_local and self._create():
            return
        if holder and not holder.has_died_here:
            # Watching for a renewal, unlike reading its time, needs no agreement between clocks.
            # Looks are counted, not seconds, so an outage does not pass for the holder's silence.
            for _ in range(math.ceil(4 * LEASE_SECONDS / HEARTBEAT_SECONDS)):
                if not (now := _holder(folder)):
                    break
                if now != holder:
                    raise _in_use(folder)
                time.sleep(HEARTBEAT_SECONDS / 4)
            else:  # it may only be asleep, and must never come back
                folder.write(_notice(holder.token), b"")

        def claim() -> bool:
            return _holder(folder) in (holder, None) and self._write_and_confirm()

        if not (folder.request("write", LOCK, claim)):
            raise _in_use(folder)

    def _create(self) -> bool:
        """Make the note if there is none, which a file system decides for one of two at once."""
        with suppress(OSError), Path(self._folder.path, LOCK).open("xb", buffering=0) as file:
            self._renewed_at = time.monotonic()
            return file.write(_Note.ours(self._token).to_bytes()) == NOTE_BYTES
        return False

    def _write_and_confirm(self) -> bool:
        """Of two drivers that write together, the later wins; so wait as long as a write takes."""
        started = time.monotonic()
        self._folder.write_once(LOCK, _Note.ours(self._token).to_bytes())
        time.sleep(min(0.5 + 2 * (time.monotonic() - started), LEASE_SECONDS / 3))
        self._renewed_at = started
        return self.is_ours()

    def keep_alive(self) -> None:
        while not self.released.wait(HEARTBEAT_SECONDS):
            with suppress(SweepError, OSError):
                self._renew()

    def guard(self) -> None:
        """Raise unless the lease is ours, and so fresh that a write will land before it can end."""
        if not (self.is_ours() and (self._is_fresh() or self._renew())):
            raise SweepError(f"{self._folder}: another sweep has taken this folder over")

    def _is_fresh(self) -> bool:
        return time.monotonic() - self._renewed_at < LEASE_SECONDS / 2

    def _renew(self) -> bool:
        with self._renewing:
            started = time.monotonic()
            if not self.is_ours():
                return False
            if not self._is_fresh():
                return not self._is_ousted() and self._write_and_confirm() and not self._is_ousted()
            self._folder.write_once(LOCK, _Note.ours(self._token).to_bytes())
            self._renewed_at = started
            return True

    def _is_ousted(self) -> bool:
        if self._folder.read(_notice(self._token)) is None:
            return False
        self._renewed_at = -math.inf
        return True


def _notice(token: str) -> str:
    """Return the name of the file which says that another driver took over from this one."""
    return f"{LOCK}-ended-{token}"
