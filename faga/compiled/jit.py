"""How functions become machine code, and where that code is kept between processes."""

import os
import pickle
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import singledispatch
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import serialize
from numba.extending import overload, register_jitable

from problems.digest import digest_of

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts (_nrt), which would
# otherwise cost more than the operators themselves.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_PACKAGE = Path(__file__).parents[1]


def kernel(function: F) -> F:
    """Make a function that compiled code can call, and inlines. In Python it stays as written."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Make a kernel that is too large to copy into each caller."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def operator(function: Callable[..., Any]) -> Any:
    """Make a kernel with one version per type of its first argument, chosen at compile time."""
    versions = singledispatch(function)

    @overload(versions, strict=False, jit_options={"forceinline": True, **_OPTIONS})
    def choose(*arguments: Any) -> Any:
        return versions.dispatch(arguments[0].instance_class)

    return versions


def entry_point(function: F) -> F:
    """Make a kernel that Python calls."""
    shared_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        compiled = numba.njit(cache=bool(_CACHE_FOLDER), nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = shared_folder
    if _CACHE_FOLDER:
        cache = compiled._cache  # noqa: SLF001
        cache._cache_file = _CheckedFiles(function)  # noqa: SLF001
        # The public method first sets up Numba's compiler and allocator, and kernels need neither.
        cache.load_overload = cache._load_overload  # noqa: SLF001
    return cast(F, compiled)


def is_cached(name: str) -> bool:
    """Return whether `note_cached` was called with this name, for today's kernels."""
    return Path(_CACHE_FOLDER, f"{name}.compiled").exists()


def note_cached(name: str) -> None:
    if _CACHE_FOLDER and not is_cached(name):
        with suppress(OSError):
            Path(_CACHE_FOLDER, f"{name}.compiled").touch()


class _CheckedFiles:
    """In place of Numba's index, which trusts a damaged file and lets writers race."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"

    def _path(self, key: object) -> Path:
        return Path(_CACHE_FOLDER, f"{self._name}-{digest_of(repr(key))[:16]}.nbc")

    def load(self, key: object) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[4:] and stored[:4] == zlib.crc32(stored[4:]).to_bytes(4):
                return pickle.loads(stored[4:])
        return None

    def save(self, key: object, code: Any) -> None:
        data, path = serialize.dumps(code), self._path(key)
        with suppress(OSError):  # it will only be compiled again
            draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
            draft.write_bytes(zlib.crc32(data).to_bytes(4) + data)
            draft.replace(path)


def _cache_folder() -> str:
    """Return the folder for compiled kernels, or '' if none is writable.

    It is named after all our source, since Numba misses an edit to a function in another file.
    """
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    name = "kernels-" + digest_of(*sources, *processor, numba.__version__, sys.version)[:16]
    user_cache = None
    with suppress(RuntimeError):  # a container's user may have no home folder
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "faga-sweep"
    for parent in filter(None, (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache)):
        try:
            (folder := Path(parent) / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


_CACHE_FOLDER = _cache_folder()
