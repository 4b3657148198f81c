"""Keeps runs apart: a run holds its folder's lock from the moment that it may write there.

A program may write from its start. Python says so just before it writes, by an audit event. A C
library says nothing, but the kernel counts its bytes: such a run is done again, under the lock.
"""

import fcntl
import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Literal, NamedTuple, TypeVar

from problems import patching
from problems.user_code.watching import auditing, is_called_by_users_code
from sweep.isolation.written_bytes import WrittenBytes

T = TypeVar("T")
Writing = Literal["", "seen", "unseen"]
_HELD = "FAGA_SWEEP_FOLDER_LOCK"
"""A run that starts a sweep of its own passes its locks on by this variable."""
_TO_WRITE = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_DEVICES = ("/dev/null", "/dev/std", "/dev/tty", "/proc/")


class Claim(NamedTuple):
    """The user's code or program that a run executes, and where that may write."""

    name: str
    folders: tuple[str, ...]
    sources: tuple[str, ...]
    """Files of the code. A run that holds no folder locks them as a reader, so that one which
    writes unseen can wait for it."""
    is_program: bool


class FolderLock:
    """One worker's use of the locks. They are on the folders themselves, so they leave no file."""

    def __init__(self, is_inline: bool, waiting: Callable[[], AbstractContextManager]) -> None:
        """`waiting` stops a run's clocks for the length of its block."""
        self._is_inline = is_inline
        self._waiting = waiting
        self.bytes = WrittenBytes(is_inline)
        self.writing: Writing = ""
        """How the runs of the batch have written, if they have."""
        self._from_the_start: set[Claim] = set()
        self._take: Callable[[], None] | None = None
        """Takes the lock, for a run under way that does not hold it yet."""
        self._taking = threading.RLock()
        self._temporary = ""
        self._thread = 0

    @contextmanager
    def listening(self, temporary: str) -> Iterator[None]:
        """Hear of writes for the length of a batch. Those under `temporary` need no lock."""
        self._temporary = f"{temporary}/"
        self._thread = threading.get_ident()
        events: dict[str, Callable[..., object]] = {
            "open": self._opens,
            "os.mkdir": lambda path, _, at: None if os.path.isdir(path) else self._writes(path, at),  # noqa: PTH112
            "os.rename": self._renames,
            "os.truncate": lambda path, _: self._replaces(path),
            "shutil.rmtree": lambda path, _: self._replaces(path),
            "os.fork": self._forks,
        }
        events |= dict.fromkeys(("os.remove", "os.rmdir"), self._replaces)
        events |= dict.fromkeys(("os.link", "os.symlink"), lambda _, to, *__: self._writes(to))
        starts = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.forkpty")
        events |= dict.fromkeys(starts, self._may_write)
        with self.bytes.counted(temporary), auditing(events):
            yield

    def run(self, claim: Claim, work: Callable[[], T], is_writer: bool) -> T:
        """Do a run. With `is_writer`, its code is known to need the lock from its start."""
        if not (claim.is_program or is_writer or claim in self._from_the_start):
            result, is_sound = self._run_until_it_writes(claim, work)
            if is_sound:
                return result
            self._from_the_start.add(claim)
            self.writing = "unseen"
        with ExitStack() as locks:
            self._lock(claim.sources, fcntl.LOCK_EX, locks)
            self._hold_folders(claim, locks)
            return work()

    def _run_until_it_writes(self, claim: Claim, work: Callable[[], T]) -> tuple[T, bool]:
        """Return the result, and whether all that the run wrote was written under the lock."""
        unseen = None

        def take() -> None:
            nonlocal unseen
            unseen = self.bytes.unexplained()
            self.writing = self.writing or "seen"
            self._hold_folders(claim, locks)

        with ExitStack() as locks:
            self._lock(claim.sources, fcntl.LOCK_SH, locks)
            self.bytes.start()
            self._claim = claim
            self._take = take
            try:
                result = work()
            finally:
                self._take = None
            return result, not (self.bytes.unexplained() if unseen is None else unseen)

    def _hold_folders(self, claim: Claim, locks: ExitStack) -> None:
        self._lock(claim.folders, fcntl.LOCK_EX, locks)
        held = [*_inherited(), *claim.folders, *claim.sources]
        locks.enter_context(patching.variable(_HELD, json.dumps(held)))

    def _lock(self, paths: Iterable[str], mode: int, locks: ExitStack) -> None:
        """Wait for each lock, in an order that all share."""
        for path in sorted({*paths}.difference(_inherited())):
            with suppress(OSError):  # a node may lack the path, and some mounts have no locks
                locks.callback(os.close, file := os.open(path, os.O_RDONLY))
                try:
                    fcntl.flock(file, mode | fcntl.LOCK_NB)
                except BlockingIOError:
                    with self._waiting():
                        fcntl.flock(file, mode)
                locks.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a forked child has it open too

    def _may_write(self, *_: object) -> None:
        is_the_runs = threading.get_ident() == self._thread or not self._is_inline
        if self._take and (is_the_runs or is_called_by_users_code()):
            with self._taking:  # the run's other threads wait here
                if self._take is not None and not self.bytes.is_excused:
                    self._take()
                    self._take = None

    def _forks(self) -> None:
        """A pool of processes may outlive this run, and write during the next."""
        self._may_write()
        if self.writing:
            self._from_the_start.add(self._claim)

    def _opens(self, path: object, _: object, flags: int) -> None:
        if flags & _TO_WRITE:
            hear = self._replaces if flags & os.O_TRUNC else self._writes
            hear(path)

    def _renames(self, source: object, target: object, *_: object) -> None:
        self._writes(source)
        self._replaces(target)

    def _replaces(self, path: object, at: int = -1) -> None:
        if (name := self._writes(path, at)).startswith(self._temporary):
            self.bytes.explain_by(name)

    def _writes(self, path: object, at: int = -1) -> str:
        """Take the lock if a path needs it, and return its full name. `at` is a folder's number."""
        if not (self._take and at < 0 and isinstance(path, str | bytes | os.PathLike)):
            return ""
        name = os.path.abspath(os.fsdecode(path))  # noqa: PTH100
        if not f"{name}/".startswith((self._temporary, *_DEVICES)):
            self._may_write()
        return name


def _inherited() -> list[str]:
    return json.loads(os.environ[_HELD]) if _HELD in os.environ else []
