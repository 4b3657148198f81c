"""Sees what users' code reads, writes and starts, as far as it does so through Python."""

import importlib.util
import os
import re
import shlex
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, Literal, NamedTuple

from problems.user_code import data_files
from problems.user_code.ownership import is_our_file, is_own_file

Kind = Literal["read", "write", "update"]
"""To update a file is to open it so that it can be both read and written."""
_PROBLEM = str(Path(__file__).parents[1] / "problem.py")


class Access(NamedTuple):
    kind: Kind
    name: str
    """An absolute path."""
    by_problem: bool = False


Handlers = Mapping[str, Callable[..., object]]
"""By the name of an audit event: what to call with its details."""
_listeners: list[Callable[[Access], None]] = []
_handlers: list[Handlers] = []
_events: set[str] = set()


@contextmanager
def auditing(handlers: Handlers) -> Iterator[None]:
    """Call the handlers just before each of their events, in any thread."""
    _install()
    _events.update(handlers)
    _handlers.append(handlers)
    try:
        yield
    finally:
        _handlers.remove(handlers)


@contextmanager
def watching(listener: Callable[[Access], None]) -> Iterator[None]:
    """Tell the listener of each access by users' code, in any thread, just before it is made."""
    _listeners.append(listener)
    try:
        with auditing(_HANDLERS):
            yield
    finally:
        _listeners.remove(listener)


def is_called_by_users_code() -> bool:
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(None))
    return any(map(is_own_file, files))


def _tell(kind: Kind, name: str) -> None:
    """Pass an access on, if the nearest caller that is no library is the user's."""
    is_users = by_problem = False
    frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame and not by_problem:
        file = frame.f_code.co_filename
        if file != __file__ and not is_users and "__tracebackhide__" not in frame.f_globals:
            if is_our_file(file) or file.endswith("/linecache.py"):  # which quotes source lines
                return
            is_users = is_own_file(file)
        by_problem = file == _PROBLEM
        frame = frame.f_back
    if is_users:
        for listener in _listeners:
            listener(Access(kind, name, by_problem))


def _file(kind: Kind, path: object, folder: str = "") -> None:
    if isinstance(path, str | bytes | os.PathLike):
        name = os.path.abspath(Path(folder, os.fsdecode(path)))  # noqa: PTH100
        if name.endswith(".pyc"):
            with suppress(ValueError):
                name = importlib.util.source_from_cache(name)
        if data_files.is_data(name):
            _tell(kind, name)


def _opened(path: object, _: object, flags: int) -> None:
    is_replaced = flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
    if is_replaced:
        _file("write", path)
    else:
        _file("update" if flags & os.O_RDWR else "read", path)


def _started(program: Any, arguments: Any, folder: Any = None, *_: object) -> None:
    """Note the program, and each file that a word of its command names, a shell's included."""
    folder = os.fsdecode(folder) if isinstance(folder, str | bytes | os.PathLike) else ""
    words = [os.fsdecode(word) for word in (program, *arguments)]
    for word in words[:]:
        with suppress(ValueError):
            words += shlex.split(word) if " " in word else []
    parts = {part for word in words for part in (word, *re.split(r"[=;|&<>()]+", word)) if part}
    for part in sorted(parts):
        if os.path.isfile(path := os.path.join(folder, part)):  # noqa: PTH113, PTH118
            _file("read", path)
        elif part[0].isalpha() and " " not in part and (found := _on_path(part)):
            _file("read", found)


@cache
def _on_path(name: str) -> str | None:
    return shutil.which(name)


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": _opened,
    "os.rename": lambda _, target, *__: _file("write", target),
    "sqlite3.connect": lambda path: _file("update", re.sub(r"^file:|\?.*", "", os.fsdecode(path))),
    "ctypes.dlopen": lambda path: _file("read", path if "/" in str(path) else None),
    "subprocess.Popen": _started,
    "os.posix_spawn": _started,
    "os.system": lambda command: _started("sh", [command]),
}


@cache
def _install() -> None:
    """Add the audit hook. It cannot be removed, so it does nothing while nobody listens."""

    def hook(event: str, details: tuple[object, ...]) -> None:
        if event in _events:
            for handlers in {id(each): each for each in _handlers}.values():
                if event in handlers:
                    handlers[event](*details)

    sys.addaudithook(hook)
