"""Tells a run's inputs from its scratch files, and notices when an input changes."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from stat import S_ISREG
from typing import NamedTuple

from problems.user_code import data_files
from problems.user_code.watching import Access, watching
from sweep.isolation.site import Site
from sweep.owners import Key

# Linux stamps files by a clock that lags the exact one by some milliseconds.
_FILE_CLOCK = 5 if sys.platform == "linux" else time.CLOCK_REALTIME
_Stamp = tuple[int, int, int] | None


class Input(NamedTuple):
    """A file that a run has read."""

    owner: Key
    name: str
    """An absolute path."""
    digest: str | None
    """As the run found it. None says that runs write this file, so that it is no input."""


class InputWatch:
    def __init__(self, site: Site) -> None:
        self._public = site.public
        self.found: list[Input] = []
        """What the driver has not been told yet."""
        self._inputs: dict[tuple[Key, str], _Stamp] = {}
        self._outputs: set[tuple[Key, str]] = set()
        self._digests: dict[tuple[str, _Stamp], str] = {}

    @contextmanager
    def run(self, problem: Key, label: Key, known: set[str]) -> Iterator[None]:
        """Watch one run. `known` are the files that the code's own hash already covers."""
        started = time.clock_gettime_ns(_FILE_CLOCK)
        first_seen: dict[tuple[Key, str], _Stamp] = {}
        kinds: dict[tuple[Key, str], set[str]] = {}

        def note(access: Access) -> None:
            key = problem if access.by_problem else label, access.name
            if access.name not in known:
                if key not in kinds:
                    first_seen[key] = _stamp(access.name)
                kinds.setdefault(key, set()).add(access.kind)

        try:
            with watching(note):
                yield
        finally:
            for key, before in first_seen.items():
                self._judge(key, kinds[key], before, started)

    @contextmanager
    def program(self, label: Key, names: Sequence[str]) -> Iterator[None]:
        """Watch a program's run. We cannot see what it opens, but only whether these change."""
        started = time.clock_gettime_ns(_FILE_CLOCK)
        before = [_stamp(name) for name in names]
        yield
        for name, stamp in zip(names, before, strict=True):
            if stamp:
                self._judge((label, name), {"update"}, stamp, started)

    def _judge(self, key: tuple[Key, str], kinds: set[str], before: _Stamp, started: int) -> None:
        """Note a file as an input, unless the run itself made or changed it."""
        owner, name = key
        after = _stamp(key[1])
        if (public := self._public(name)) is None or (not after and os.path.isdir(name)):  # noqa: PTH112
            return
        is_known = key in self._inputs
        if key in self._outputs or (is_known and self._inputs[key] == after):
            return
        is_new = before != after or (after and started <= after[0] <= time.time_ns() + 10**9)
        if "write" in kinds or (is_new and ("update" in kinds or not is_known)):
            if after:  # a name that is used once is not worth remembering
                self._outputs.add(key)
            if after and (is_known or kinds != {"write"}):
                self.found.append(Input(owner, public, None))
            return
        if (name, after) not in self._digests:
            self._digests[name, after] = data_files.digest(name) if after else data_files.ABSENT
        self._inputs[key] = after
        self.found.append(Input(owner, public, self._digests[name, after]))


def _stamp(name: str) -> _Stamp:
    """Return a file's time, size and inode, which change when it does; or None if it is absent."""
    try:
        status = os.stat(name)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return (status.st_mtime_ns, status.st_size, status.st_ino) if S_ISREG(status.st_mode) else None
