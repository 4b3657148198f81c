"""Loads an object named as `file.py:name` or `module:name`."""

import importlib.util
import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from problems.base import digest_of
from problems.errors import InputError, unknown

_REFERENCE = re.compile(r"(.+\.py|[A-Za-z_][\w.]*):([A-Za-z_]\w*)")
_OUR_PACKAGES = ("problems", "faga", "sweep")
_INSTALLED = tuple(
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
)


class UserCode(NamedTuple):
    value: Any
    name: str
    digest: str
    """Covers the file, the uninstalled modules that it imports, and their global arrays."""


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def anchored(reference: str, folder: Path) -> str:
    """The same reference, in a form that holds from any folder."""
    source, _, name = reference.rpartition(":")
    path = folder / (source if source.endswith(".py") else f"{source}.py")
    return f"{path.resolve()}:{name}" if path.is_file() else reference


def load(reference: str, folder: Path) -> UserCode:
    """Run the module afresh, and leave no trace of it in `sys.modules`.

    So an edit is always seen, and cloudpickle, finding nothing to import, sends the code itself.
    """
    source, _, name = anchored(reference, folder).rpartition(":")
    home = Path(source).parent if source.endswith(".py") else folder
    with _isolated(home.resolve()) as before:
        module = _execute(source)
        helpers = [m for key, m in _own_modules().items() if before.get(key) is not m]
    if not hasattr(module, name):
        raise unknown("name", name, (key for key in vars(module) if not key.startswith("_")))
    contents = {part for each in (module, *helpers) for part in _contents(each)}
    return UserCode(getattr(module, name), name, digest_of(name, *sorted(contents)))


def users_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is not ours, or the last frame if all are."""
    described = traceback.TracebackException.from_exception(error)
    ours = (*(str(Path(__file__).parents[1] / package) + "/" for package in _OUR_PACKAGES), "<")
    while len(described.stack) > 1 and described.stack[0].filename.startswith(ours):
        del described.stack[0]
    return "".join(described.format()).rstrip()


def _execute(source: str) -> ModuleType:
    spec = _find(source)
    module = importlib.util.module_from_spec(spec)
    displaced = sys.modules.get(spec.name)
    sys.modules[spec.name] = module
    try:
        # Straight from the source: a cached .pyc misses a quick edit of equal length.
        exec(compile(Path(str(spec.origin)).read_bytes(), str(spec.origin), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"the code failed as it was loaded:\n{users_traceback(error)}") from None
    finally:
        sys.modules.pop(spec.name, None)
        if displaced:
            sys.modules[spec.name] = displaced
    return module


def _find(source: str) -> ModuleSpec:
    if source.endswith(".py"):
        spec = importlib.util.spec_from_file_location(f"_user_{Path(source).stem}", source)
    else:
        try:
            spec = importlib.util.find_spec(source)
        except Exception as error:
            raise InputError(f"cannot import {source}: {error}") from None
    if spec is None or not Path(spec.origin or "").is_file():
        raise InputError(f"no file or module named {source}")
    return spec


@contextmanager
def _isolated(home: Path) -> Iterator[dict[str, ModuleType]]:
    """Make the user's modules under `home` import anew, and put everything back afterwards."""
    before = _own_modules()
    for key, module in before.items():
        if Path(str(module.__file__)).resolve().is_relative_to(home):
            del sys.modules[key]
    sys.path.insert(0, str(home))
    importlib.invalidate_caches()
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield before
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        sys.path.remove(str(home))
        for key in _own_modules():
            del sys.modules[key]
        sys.modules.update(before)


def _own_modules() -> dict[str, ModuleType]:
    """The loaded modules that are neither installed nor ours."""
    installed = tuple(map(str, _INSTALLED))
    return {
        key: module
        for key, module in list(sys.modules.items())
        if key.partition(".")[0] not in (*_OUR_PACKAGES, "__main__", "__mp_main__")
        and (file := str(getattr(module, "__dict__", {}).get("__file__"))).endswith(".py")
        and not file.startswith(installed)
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
        and Path(file).is_file()
    }


def _contents(module: ModuleType) -> Iterator[str]:
    yield digest_of(Path(str(module.__file__)).read_bytes().replace(b"\r\n", b"\n"))
    for key, value in vars(module).items():
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield digest_of(key, value.tobytes())
