"""A hash of all that a value depends on: the code that it can reach, and the values there.

It follows objects, not text. So it is the same for a file and for a notebook, and comments, layout
and unrelated functions are no part of it. Nor is what a run reads as it goes, which is watched.
"""

import ast
import ctypes
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from functools import cached_property, lru_cache
from pathlib import Path, PurePath
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from problems.digest import digest_of
from problems.user_code import bytecode, data_files
from problems.user_code.ownership import is_own_file, is_own_module
from problems.user_code.workspace import Workspace

_ATOMS = (type(None), bool, int, float, complex, bytes, range, type(...))
# Their state is no input: generators are seeded for each run, and the rest is plumbing.
_STATELESS = re.compile(
    r"(_?(thread|threading|random|io|abc|queue|os$)|multiprocessing|concurrent|numpy\.random)\b"
)
_ENVIRONMENT = ("environ", "environb", "getenv", "expandvars")
_NOISE = ("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")


class Identity(NamedTuple):
    digest: str
    files: set[Path]
    """The user's modules and data files among what it depends on."""
    packages: set[str]
    """The installed packages that it depends on."""
    texts: set[str]
    """Its strings and paths, among which are the names of the files that it will read."""
    reads_environment: bool


class Described:
    """An object of ours that says what it depends on, since it also holds caches and names."""

    def dependencies(self) -> list[object]:
        raise NotImplementedError


def identify(value: object, workspace: Workspace | None) -> Identity:
    """Return the identity of a value that was loaded in a workspace, or that is live."""
    walk = _Traversal(workspace)
    with workspace.loading() if workspace else nullcontext():
        parts = [walk.digest(value)]
    data = set(walk.libraries)
    if workspace:
        trees = {path: _parsed(path.read_bytes()) for path in walk.modules}
        parts += sorted(
            s for path, tree in trees.items() for s in _set_up(tree, walk.modules[path])
        )
        if walk.is_in_doubt:
            files = (vars(module).get("__file__", "") for module in workspace.modules.values())
            sources = {Path(file) for file in files if file and file.endswith(".py")}
            parts += sorted(ast.dump(_parsed(path.read_bytes())) for path in sources)
            data |= workspace.data - sources
    parts += sorted(data_files.digest(str(path)) for path in data)
    covered = {*data, *walk.modules}
    return Identity(digest_of(*parts), covered, walk.packages, walk.texts, walk.reads_environment)


@lru_cache(maxsize=64)
def _parsed(source: bytes) -> ast.Module:
    return ast.parse(source)


def _set_up(tree: ast.Module, names: Mapping[str, Any]) -> Iterator[str]:
    """Yield a module's statements that change an installed one, as DEAP's `creator.create` does."""
    for statement in tree.body:
        if isinstance(statement, ast.Expr | ast.Assign):
            root = statement.value if isinstance(statement, ast.Expr) else statement.targets[0]
            while isinstance(root, ast.Call | ast.Attribute | ast.Subscript):
                root = root.func if isinstance(root, ast.Call) else root.value
            module = names.get(getattr(root, "id", ""))
            if isinstance(module, ModuleType) and not is_own_module(module):
                yield ast.dump(statement)


class _Traversal:
    def __init__(self, workspace: Workspace | None) -> None:
        self.home = workspace.home if workspace else Path.cwd()
        self._is_live = not workspace
        self.is_in_doubt = self.reads_environment = False
        self.libraries: set[Path] = set()
        """The user's own compiled modules."""
        self.texts: set[str] = set()
        self.packages: set[str] = set()
        self.modules: dict[Path, Mapping[str, Any]] = {}
        self._known: dict[int, tuple[Any, str]] = {}

    def digest(self, value: object) -> str:
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else repr(value)
        if type(value) is str or isinstance(value, PurePath):
            self.texts.add(str(value))
            return repr(str(value).replace(str(self.home), "."))  # so that a project can move
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            try:
                parts = list(self._parts(value))
            except Exception:  # it cannot be taken apart, so go by all that could have made it
                self.is_in_doubt = True
                parts = [type(value).__qualname__, re.sub(r"0x[\da-f]+", "", repr(value))]
            self._known[id(value)] = value, digest_of(*parts)
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterator[str | bytes]:
        kind = type(value)
        if kind in (list, tuple):
            yield from map(self.digest, value)
        elif kind in (set, frozenset):
            yield from sorted(map(self.digest, value))
        elif kind is dict or kind is type(vars(type)):
            yield from (self.digest(part) for pair in value.items() for part in pair)
        elif kind is np.ndarray and value.dtype.kind in "biufc":
            yield from (str((value.dtype, value.shape)), value.tobytes())
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, ModuleType):
            yield self._module(value, set())
        elif not _STATELESS.match(kind.__module__):
            yield from map(self.digest, self._contents(value))

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | cached_property):
            return [getattr(value, "fget", None) or getattr(value, "func", None)]
        if isinstance(value, ctypes.CDLL):  # its handle is an address
            return [Path(value._name or "").name]  # noqa: SLF001
        if isinstance(value, CellType):
            return [value.cell_contents]
        if "__wrapped__" in getattr(value, "__dict__", ()) or isinstance(
            value, staticmethod | classmethod
        ):
            return [type(value), value.__wrapped__, repr(getattr(value, "targetoptions", ""))]
        if isinstance(value, Described):
            return [type(value), value.dependencies()]
        if hasattr(value, "__objclass__") and not hasattr(value, "_value_"):
            return [value.__name__]
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            if module := sys.modules.get(getattr(value, "__module__", None) or ""):
                self._note_file(vars(module) if is_own_module(module) else {})
            return [reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

    def _class(self, kind: type) -> Iterator[str]:
        module = sys.modules.get(kind.__module__)
        if module is not None and not self._note(module):
            yield f"{kind.__module__.partition('.')[0]}.{kind.__qualname__}"
        else:
            own = {key: value for key, value in vars(kind).items() if key not in _NOISE}
            own = {key: value for key, value in own.items() if not key.startswith("__dataclass")}
            yield self.digest([kind.__bases__, own])

    def _function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        outer = function.__globals__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        if not is_own_file(code.co_filename):
            self.packages.add(str(function.__module__).partition(".")[0])
            yield from (function.__name__, self.digest(cells))
            return
        self._note_file(outer)
        summary = bytecode.summarise(code)
        self.reads_environment |= not summary.names.isdisjoint(_ENVIRONMENT)
        words = summary.names | {c for c in summary.constants if isinstance(c, str)}
        yield repr(summary.steps)
        yield self.digest([summary.constants, function.__defaults__, function.__kwdefaults__])
        names = outer.keys() if {"globals", "eval", "exec"} & summary.inputs else summary.inputs
        if self._is_live:  # its counters stand wherever earlier calls left them
            names = names - summary.assigned
        for name in sorted(name for name in names if not name.startswith("__")):
            value = cells[name].cell_contents if name in cells else outer.get(name)
            yield (
                self._module(value, words) if isinstance(value, ModuleType) else self.digest(value)
            )
        for dots, name in sorted(summary.imports):
            yield self._late_import("." * dots + name, outer, words)

    def _late_import(self, name: str, outer: Mapping[str, Any], words: set[str]) -> str:
        with suppress(Exception):  # the run will fail in its turn, or has a way round
            name = importlib.util.resolve_name(name, outer.get("__package__"))
            spec = importlib.util.find_spec(top := name.partition(".")[0])
            place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
            if place and Path(place).exists() and is_own_file(place):
                return self._module(importlib.import_module(name), words)
            self.packages.add(top)
        return ""

    def _module(self, module: ModuleType, words: set[str], path: tuple[Any, ...] = ()) -> str:
        """Return what the code names of it, or all of it if that is unclear."""
        if module in path or not self._note(module):
            return module.__name__.removeprefix("_user_")
        members = {key: value for key, value in vars(module).items() if not key.startswith("__")}
        used = members.keys() if "getattr" in words else members.keys() & words or members.keys()
        return digest_of(
            *(
                self._module(members[key], words, (*path, module))
                if isinstance(members[key], ModuleType)
                else key + self.digest(members[key])
                for key in sorted(used)
            )
        )

    def _note(self, module: ModuleType) -> bool:
        """Note the module, and return whether it is the user's own."""
        if is_own := is_own_module(module):
            self._note_file(vars(module))
        else:
            self.packages.add(module.__name__.partition(".")[0])
        return is_own

    def _note_file(self, names: Mapping[str, Any]) -> None:
        if (path := Path(str(names.get("__file__"))).absolute()).is_file():
            if path.suffix == ".py":
                self.modules[path] = names
            elif path.suffix == ".so":
                self.libraries.add(path)
