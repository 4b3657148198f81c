"""Where compiled kernels are kept between processes, and what each was compiled from.

Numba's own cache misses an edit to a function in another file. Ours names each kernel's file after
the source of every module that it can depend on, so an edit recompiles those kernels and no others.
"""

import os
import pickle
import re
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from faga.compiled import numba_internals
from problems.digest import digest_of

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (faga[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
OPERATORS: list[Any] = []
"""The functions that have a version for each type. A version may lie in any module."""


def is_noted(name: str, module: str) -> bool:
    """Return whether `note` was called with this name, since the module's kernels last changed."""
    return _note_path(name, module).exists()


def note(name: str, module: str) -> None:
    if FOLDER and not is_noted(name, module):
        with suppress(OSError):
            _note_path(name, module).touch()


def _note_path(name: str, module: str) -> Path:
    return Path(FOLDER, f"{name}-{source_digest([module])}.compiled")


class CheckedFiles:
    """Stores compiled kernels. Numba's own index trusts a damaged file, and lets writers race."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._module = function.__module__
        self._name = function.__name__

    def _path(self, key: object) -> Path:
        sources = source_digest([self._module, *_modules_behind(key)])
        name = digest_of(repr(key), sources)[:16]
        return Path(FOLDER, f"{self._module}.{self._name}-{name}.nbc")

    def load(self, key: object) -> object:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[4:] and stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
                return pickle.loads(stored[4:])
        return None

    def save(self, key: object, code: object) -> None:
        data = numba_internals.pickled(code)
        path = self._path(key)
        with suppress(OSError):  # it will only be compiled again
            draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
            draft.write_bytes(zlib.crc32(data).to_bytes(4) + data)
            draft.replace(path)


def _modules_behind(types: object) -> Iterator[str]:
    """Yield the modules of the named tuples among these types, and of their operators."""
    if named := getattr(types, "instance_class", None):
        yield named.__module__
        yield from (each.dispatch(named).__module__ for each in OPERATORS)
    if isinstance(types, tuple | numba.types.BaseTuple):
        for inner in types:
            yield from _modules_behind(inner)


def source_digest(modules: Iterable[str]) -> str:
    """Return a hash of these modules of ours, and of all that they import from `faga`."""
    found = {}
    waiting = list(modules)
    while waiting:
        if (module := waiting.pop()) not in found:
            found[module], imported = _source(module)
            waiting += imported
    return digest_of(*sorted(filter(None, found.values())))[:16]


@cache
def _source(module: str) -> tuple[str, list[str]]:
    """Return a hash of a module's text, and the names that may be modules which it imports."""
    try:
        text = (_ROOT / f"{module.replace('.', '/')}.py").read_text("utf-8")
    except OSError:  # it is a package, or a name within a module
        return "", []
    pairs = _IMPORT.findall(text)
    inner = [f"{parent}.{name}" for parent, names in pairs for name in re.findall(r"\w+", names)]
    return digest_of(text), [parent for parent, _ in pairs] + inner


@cache
def plain_folder() -> str:
    """Return a folder for Numba's own cache, which is named after all our source."""
    sources = (path.read_bytes() for path in sorted((_ROOT / "faga").rglob("*.py")))
    return str(Path(FOLDER, digest_of(*sources)[:16]))


def _folder() -> str:
    """Return the folder for compiled kernels, or '' if none is writable."""
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    name = "kernels-" + digest_of(*processor, numba.__version__, sys.version)[:16]
    user_cache = None
    with suppress(RuntimeError):  # a container's user may have no home folder
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "faga-sweep"
    for parent in filter(None, (numba.config.CACHE_DIR, _ROOT / "faga/__pycache__", user_cache)):
        try:
            (folder := Path(parent) / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


FOLDER = _folder()
