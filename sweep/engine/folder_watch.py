"""Sees whether files changed in the user's folders while a batch ran, and which."""

import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from stat import S_ISDIR, S_IWUSR
from typing import NamedTuple

from sweep.isolation.folder_lock import alone_in
from sweep.store.layout import MANIFEST, is_our_name

THOROUGH, QUICK = 50_000, 1000
"""The most entries that one look takes in. A tenth of them may come from one folder."""
FRESH_SECONDS = 0.05
"""A scan that ended one batch may begin the next, if it is at most this old."""


class Watch(NamedTuple):
    """What to look at while a batch runs."""

    places: tuple[str, ...]
    """Folders and files, as absolute paths. The first is the working folder."""
    ignored: frozenset[str]
    most: int
    """`THOROUGH`, `QUICK`, or 0 for code that is known to write."""


class _Snapshot(NamedTuple):
    files: dict[str, tuple[int, int, int]]
    """The time, size and inode of each file."""
    folders: dict[str, int]
    """The time of each folder, which also shows a file that was made and removed again."""
    others: dict[str, int]
    """The inode of each entry that is not watched. A new one explains its folder's time."""


class FolderWatch:
    def __init__(self) -> None:
        self._watch: Watch | None = None
        self._before = self._after = _Snapshot({}, {}, {})
        self._looked_at = 0.0

    @contextmanager
    def during(self, watch: Watch | None) -> Iterator[None]:
        """Take the look that `changes` compares with. A lone batch also gets the lock."""
        is_alone = watch is not None and watch.most != QUICK
        with alone_in(watch.places[0]) if watch and is_alone else nullcontext():
            is_fresh = watch == self._watch and time.monotonic() < self._looked_at + FRESH_SECONDS
            self._watch = None
            if watch and watch.most:
                self._before = self._after if is_fresh and not is_alone else _snapshot(watch)
                self._watch = watch
            yield

    def changes(self) -> list[str]:
        """Return the files that have changed since the start, or else their folders."""
        if not self._watch:
            return []
        before = self._before
        after = _snapshot(self._watch)
        self._after = after
        self._looked_at = time.monotonic()
        files = {path for path, _ in before.files.items() ^ after.files.items()}
        others = before.others.items() ^ after.others.items()
        explained = {os.path.dirname(path) for path, _ in others}  # noqa: PTH120
        folders = {path for path, _ in before.folders.items() ^ after.folders.items()} - explained
        return sorted(files or (f"{folder}/" for folder in folders))


def _snapshot(watch: Watch) -> _Snapshot:
    """Look at the places, and then below them, a level at a time."""
    found = _Snapshot({}, {}, {})
    seen = set()
    waiting = deque(watch.places)
    for _ in range(watch.most + len(waiting)):
        if not waiting:
            break
        with suppress(OSError):
            status = os.stat(path := waiting.popleft())  # noqa: PTH116
            if not S_ISDIR(status.st_mode):
                found.files[path] = status.st_mtime_ns, status.st_size, status.st_ino
            elif (status.st_dev, status.st_ino) not in seen:
                seen.add((status.st_dev, status.st_ino))
                waiting += _entries(path, status.st_mtime_ns, watch, found)
    return found


def _entries(folder: str, changed_at: int, watch: Watch, found: _Snapshot) -> list[str]:
    """Note a folder, and return those of its entries that are to be watched, folders first."""
    with os.scandir(folder) as listing:
        entries = {entry.name: entry for entry in listing}
    if not entries.keys().isdisjoint(("pyvenv.cfg", "conda-meta")) and folder not in watch.places:
        return []
    if not (is_output := MANIFEST in entries):
        found.folders[folder] = changed_at
    watched = []
    for name, entry in entries.items():
        if is_output and is_our_name(name):
            continue
        # Tools keep their state in hidden folders, and a notebook saves itself while it runs.
        is_a_tools = entry.is_dir() and (name.startswith(".") or name == "__pycache__")
        if is_a_tools or name.endswith(".ipynb") or entry.path in watch.ignored:
            found.others[entry.path] = entry.inode()
        else:
            watched.append((not entry.is_dir(), entry.path))
    return [path for _, path in sorted(watched)[: watch.most // 10]]


def files_being_written() -> frozenset[str]:
    """Return the files that processes hold open for writing, such as the sweep's own log.

    Only Linux can say.
    """
    found = set()
    for process in filter(str.isdigit, _listing("/proc")):
        for link in (f"/proc/{process}/fd/{each}" for each in _listing(f"/proc/{process}/fd")):
            with suppress(OSError):
                if os.lstat(link).st_mode & S_IWUSR:
                    found.add(os.readlink(link))  # noqa: PTH115
    return frozenset(found)


def _listing(folder: str) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)  # noqa: PTH208
    return []
