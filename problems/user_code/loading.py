"""Loads an object named as `file.py:name` or `module:name`."""

import importlib.util
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, Protocol

from problems.errors import InputError, unknown
from problems.user_code.identity import Identity
from problems.user_code.ownership import users_traceback
from problems.user_code.workspace import Workspace, workspace_at

_REFERENCE = re.compile(r"(.+\.py|[A-Za-z_][\w.]*):([A-Za-z_]\w*)")


class UserCode(Protocol):
    """A problem, an algorithm or an operator that is written in the user's Python."""

    name: str
    source: "Source | None"

    @property
    def identity(self) -> Identity: ...


Finder = Callable[[str, Path], Sequence[UserCode]]


class Source(NamedTuple):
    """Where a piece of the user's code was loaded from."""

    reference: str
    """In a form that holds from any folder."""
    workspace: Workspace
    find: Finder
    """Given the reference and a folder, it loads all that the reference names again."""

    @property
    def name(self) -> str:
        return self.reference.rpartition(":")[2]


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def anchored(reference: str, folder: Path) -> str:
    source, _, name = reference.rpartition(":")
    path = folder / (source if source.endswith(".py") else f"{source}.py")
    return f"{path.resolve()}:{name}" if os.path.isfile(path) else reference  # noqa: PTH113


def load(reference: str, folder: Path, find: Finder) -> tuple[object, Source]:
    """Return the object that the reference names, and where it came from."""
    place, _, name = (reference := anchored(reference, folder)).rpartition(":")
    workspace = workspace_at((Path(place).parent if place.endswith(".py") else folder).resolve())
    with workspace.loading():
        module = _module(place, workspace)
    if not hasattr(module, name):
        raise unknown("name", name, (key for key in vars(module) if not key.startswith("_")))
    return getattr(module, name), Source(reference, workspace, find)


@contextmanager
def reporting_failure() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"the code failed as it was loaded:\n{users_traceback(error)}") from None


def _module(place: str, workspace: Workspace) -> ModuleType:
    spec = _find(place)
    if spec.name not in workspace.modules:
        module = importlib.util.module_from_spec(spec)
        with reporting_failure():
            # Straight from the source: a cached .pyc misses a quick edit of equal length.
            code = compile(
                Path(str(spec.origin)).read_bytes(), str(spec.origin), "exec", dont_inherit=True
            )
            sys.modules[spec.name] = workspace.modules[spec.name] = module
            exec(code, vars(module))
    return workspace.modules[spec.name]


def _find(place: str) -> ModuleSpec:
    if place.endswith(".py"):
        # Its own name lets a spawned process import it, unless something else goes by that name.
        name = Path(place).stem
        found = (
            importlib.util.find_spec(name)
            if name.isidentifier() and name not in sys.modules
            else None
        )
        taken = getattr(sys.modules.get(name), "__file__", None) or (found and found.origin)
        is_free = taken == place and name not in sys.stdlib_module_names
        spec = importlib.util.spec_from_file_location(name if is_free else f"_user_{name}", place)
    else:
        try:
            spec = importlib.util.find_spec(place)
        except Exception as error:
            raise InputError(f"cannot import {place}: {error}") from None
    if spec is None or not os.path.isfile(spec.origin or ""):  # noqa: PTH113
        raise InputError(f"no file or module named {place}")
    return spec
