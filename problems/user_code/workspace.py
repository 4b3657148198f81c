"""A folder of the user's modules, loaded afresh and kept apart from the caller's."""

import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from problems import patching
from problems.user_code.ownership import is_own_file, own_modules

_shared: ContextVar[dict[Path, "Workspace"] | None] = ContextVar("workspaces", default=None)
_reads: ContextVar[set[Path] | None] = ContextVar("reads", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Run each file once within the block, however many of its names are asked for."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def workspace_at(home: Path) -> "Workspace":
    known = _shared.get()
    return Workspace(home) if known is None else known.setdefault(home, Workspace(home))


class Workspace:
    def __init__(self, home: Path) -> None:
        self.home = home
        self.modules: dict[str, ModuleType] = {}
        self.reads: set[Path] = set()
        """The files that its modules opened as they loaded."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.home,)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let its modules be imported, and pickled for a process pool, as in a script."""
        displaced = {key: sys.modules[key] for key in self.modules if key in sys.modules}
        sys.modules.update(self.modules)
        sys.path.insert(0, str(self.home))
        count = len(sys.modules)
        try:
            with patching.attribute(sys, "dont_write_bytecode", True):
                yield
        finally:
            sys.path.remove(str(self.home))
            for key in list(sys.modules)[count:] if len(sys.modules) > count else ():
                if self._holds(sys.modules[key]):
                    self.modules[key] = sys.modules[key]
            for key in self.modules:
                sys.modules.pop(key, None)
            sys.modules.update(displaced)

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Activate it, and set aside the caller's copies of its modules, so that an edit is always
        seen.
        """
        import numba

        callers = {key: module for key, module in own_modules().items() if self._holds(module)}
        for key in callers:
            del sys.modules[key]
        importlib.invalidate_caches()
        _watch_reads()
        token = _reads.set(self.reads)
        try:
            # Code cached by Numba would keep the data that it was first compiled with.
            empty = tempfile.mkdtemp(dir=_scratch().name)
            with self.active(), patching.attribute(numba.config, "CACHE_DIR", empty):
                yield
        finally:
            _reads.reset(token)
            sys.modules.update(callers)

    def _holds(self, module: object) -> bool:
        names = getattr(module, "__dict__", {})
        file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
        is_ours = str(names.get("__name__")).partition(".")[0] in ("problems", "faga", "sweep")
        return (
            isinstance(file, str)
            and not is_ours
            and is_own_file(file)
            and Path(file).resolve().is_relative_to(self.home)
        )


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="faga-sweep-")


@cache
def _watch_reads() -> None:
    def note(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and (reads := _reads.get()) is not None:
            file, _, flags = details
            if isinstance(file, str | Path) and not flags & os.O_WRONLY and is_own_file(str(file)):
                reads.add(Path(file).absolute())

    sys.addaudithook(note)
