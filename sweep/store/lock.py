"""One driver to a folder. A dead driver's lock blocks nobody.

The holder renews a lease, since object stores have no file locks, and some shared file systems have
locks that bind one machine only. A file lock on top refuses a second driver there at once.
"""

import json
import math
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import filelock

from problems import patching
from problems.errors import InputError
from sweep.errors import SweepError
from sweep.store.folder import Folder
from sweep.store.layout import FILE_LOCK, LOCK

HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 12.0
FILE_LOCK_SECONDS = 0.5  # how long to wait for it, since `status` holds it for an instant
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
    with _file_lock(folder, FILE_LOCK_SECONDS) as is_free:
        if not is_free:
            raise _in_use(folder)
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
    if not (folder.is_local and Path(folder.path, FILE_LOCK).exists()):
        return False
    with _file_lock(folder, 0) as is_free:
        return not is_free


def _holder(folder: Folder) -> _Note | None:
    with suppress(ValueError, TypeError):
        note = _Note(**json.loads(folder.read(LOCK) or "{}"))
        return note if note.token else None
    return None


def _in_use(folder: Folder) -> InputError:
    who = f" (process {holder.pid} on {holder.host})" if (holder := _holder(folder)) else ""
    return InputError(f"{folder}: another sweep is writing here{who}; wait, or use another --out")


@contextmanager
def _file_lock(folder: Folder, seconds: float) -> Iterator[bool]:
    """Try for the lock, and yield False only if someone holds it. Some mounts have no locks."""
    lock = filelock.FileLock(Path(folder.path, FILE_LOCK), seconds, fallback_to_soft=False)
    with ExitStack() as stack:
        is_free = True
        try:
            if folder.is_local:
                stack.enter_context(lock)
        except OSError as error:
            is_free = not isinstance(error, filelock.Timeout)
        yield is_free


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
        path = Path(self._folder.path, LOCK)
        self._renewed_at = time.monotonic()
        try:
            with path.open("xb") as file:
                file.write(_Note.ours(self._token).to_bytes())
        except FileExistsError:
            return False
        except OSError as error:
            raise InputError(f"{self._folder}: cannot write there: {error.strerror}") from None
        return True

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
