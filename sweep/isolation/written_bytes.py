"""Finds writes that Python cannot see, by the count of written bytes that Linux keeps."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any


class WrittenBytes:
    """The bytes that a run has written, less what it printed or put in its temporary folder."""

    def __init__(self, is_inline: bool) -> None:
        # The driver has threads of its own that write.
        self._counter = "/proc/thread-self/io" if is_inline else "/proc/self/io"
        self._file = -1
        self._temporary = ""
        self._explained = 0
        """What the count would be if the run had written nothing else."""
        self._excuses = 0
        self._excused_at = 0
        self._sizes: dict[Path, tuple[int, int]] = {}
        """The time and the size of each temporary file whose bytes have been explained."""

    @contextmanager
    def counted(self, temporary: str) -> Iterator[None]:
        self._temporary = temporary
        with ExitStack() as stack:
            with suppress(OSError):
                self._file = os.open(self._counter, os.O_RDONLY)
                stack.callback(os.close, self._file)
                stack.callback(setattr, self, "_file", -1)
            for stream in {sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__}:
                if hasattr(stream, "__dict__"):
                    for name in ("write", "flush"):
                        stack.enter_context(self._excusing(stream, name))
            yield

    @contextmanager
    def _excusing(self, stream: object, name: str) -> Iterator[None]:
        method: Callable[..., Any] = getattr(stream, name)

        def excused(*arguments: object) -> object:
            with self.excused():
                return method(*arguments)

        was_its_own = name in vars(stream)
        setattr(stream, name, excused)
        try:
            yield
        finally:
            if was_its_own:
                setattr(stream, name, method)
            else:
                delattr(stream, name)

    def _count(self) -> int:
        with suppress(OSError):
            return int(os.pread(self._file, 100, 0).split()[3])
        return 0

    def start(self) -> None:
        self._explained = self._count()

    def unexplained(self) -> bool:
        if self._count() > self._explained:
            self.explain_by(self._temporary)
        return self._count() > self._explained

    def explain_by(self, name: str) -> None:
        """Allow for a temporary file, or for all below a folder, before they are gone."""
        for path in [Path(name), *Path(name).rglob("*")]:
            with suppress(OSError):
                if path.is_file():
                    status = path.lstat()
                    stamp = status.st_mtime_ns, status.st_size
                    self._explained += status.st_size * (self._sizes.get(path) != stamp)
                    self._sizes[path] = stamp

    @property
    def is_excused(self) -> bool:
        return self._excuses > 0

    def excuse(self, begins: bool) -> None:
        """Begin or end a stretch in which writes are harmless."""
        self._excuses = max(0, self._excuses + (1 if begins else -1))
        if begins and self._excuses == 1:
            self._excused_at = self._count()
        elif not self._excuses:
            self._explained += self._count() - self._excused_at

    @contextmanager
    def excused(self) -> Iterator[None]:
        self.excuse(True)
        try:
            yield
        finally:
            self.excuse(False)
