"""A folder of the user's modules, loaded afresh and kept apart from the caller's."""

import atexit
import importlib
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from problems import patching
from problems.user_code import process_state
from problems.user_code.ownership import is_own_file, own_modules
from problems.user_code.watching import Access, watching

_shared: ContextVar[dict[Path, "Workspace"] | None] = ContextVar("workspaces", default=None)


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
        self._written: set[Path] = set()
        self.settings: process_state.State = {}
        """What they changed of the process as they loaded. It holds for their runs alone."""

    def __reduce__(self) -> tuple[object, ...]:
        return Workspace, (self.home,)

    @contextmanager
    def active(self, is_loading: bool = False) -> Iterator[None]:
        """Let its modules be imported, and pickled for a process pool, as in a script."""
        displaced = {key: sys.modules[key] for key in self.modules if key in sys.modules}
        sys.modules.update(self.modules)
        sys.path.insert(0, str(self.home))
        count = len(sys.modules)
        try:
            with (
                patching.attribute(sys, "dont_write_bytecode", True),
                process_state.confined(self.settings, self.settings if is_loading else None),
            ):
                yield
        finally:
            sys.path.remove(str(self.home))
            if len(sys.modules) > count:
                for key in list(sys.modules)[count:]:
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
        try:
            # Code cached by Numba would keep the data that it was first compiled with.
            empty = _unused_folder()
            with (
                self.active(is_loading=True),
                patching.attribute(numba.config, "CACHE_DIR", empty),
                watching(self._note),
            ):
                yield
        finally:
            sys.modules.update(callers)

    def _note(self, access: Access) -> None:
        if access.kind in ("read", "update"):
            self.reads.add(Path(access.name))
        elif access.kind == "write":
            self._written.add(Path(access.name))

    @property
    def data(self) -> set[Path]:
        """The files that its modules read as they loaded, but for those that they wrote."""
        return {path for path in self.reads - self._written if path.is_file()}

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


def _unused_folder() -> str:
    """Return a name for a temporary folder. It is not made, or a killed worker would leave it."""
    name = str(Path(tempfile.gettempdir(), f"faga-sweep-{uuid.uuid4().hex}"))
    atexit.register(shutil.rmtree, name, ignore_errors=True)
    return name
