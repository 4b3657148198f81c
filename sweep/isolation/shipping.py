"""Users' code on its way to the workers.

It travels as source, with the files that it reads, and a worker loads it as the driver did. The
worker checks that this gives the same identity. If not, or if the code never had a file, as in a
notebook, the driver's objects serve, as pickles.
"""

import dis
import io
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import cache, lru_cache, update_wrapper
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import cloudpickle

from problems import patching
from problems.errors import InputError
from problems.user_code import data_files
from problems.user_code.loading import Finder, Source, UserCode
from problems.user_code.ownership import own_modules
from problems.user_code.workspace import sharing, workspace_at
from sweep.isolation.site import Site
from sweep.owners import Key

MAX_FILE_BYTES = 200_000_000
_SET_BY_THE_DRIVER = ("name", "known")


class _HasOwnCode(Protocol):
    @property
    def own_code(self) -> Sequence[UserCode]: ...


Owner = TypeVar("Owner", bound=_HasOwnCode)


class UnsendableError(InputError):
    """A worker can neither load the code from a file, nor be sent it as a pickle."""


class _ShippedCode(NamedTuple):
    """A problem, an algorithm or an operator, with both ways to make it again."""

    digest: str
    attributes: dict[str, object]
    source: tuple[str, Path, Finder] | None
    pickled: bytes | str
    """The object's pickle, or the reason why it has none."""


class _Pickler(cloudpickle.Pickler):
    """Also sends a function under `functools.lru_cache`, which pickle would only name."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, type(cache(len))) and _travels_whole(value.__wrapped__):
            # It is made empty and filled later, since the function may refer to its own wrapper.
            options = value.cache_parameters()
            return _empty_cache, (options,), value.__wrapped__, None, None, _fill_cache
        return super().reducer_override(value)


def _travels_whole(function: object) -> bool:
    module = getattr(function, "__module__", None)
    is_local = "<locals>" in getattr(function, "__qualname__", "")
    return is_local or module in ("__main__", *cloudpickle.list_registry_pickle_by_value())


def _empty_cache(options: dict[str, Any]) -> Callable[..., object]:
    @lru_cache(**options)
    def cached(*arguments: object, **keywords: object) -> object:
        return cached.__wrapped__(*arguments, **keywords)

    return cached


def _fill_cache(cached: Callable[..., object], function: Callable[..., object]) -> None:
    update_wrapper(cached, function)


class Shipment(Generic[Owner]):
    """Problems and targets that hold users' code, packed with the files that the code needs."""

    def __init__(self, owners: Mapping[Key, Owner], inputs: Iterable[str] | None = None) -> None:
        """`inputs` are files and `$VARIABLES` that runs read. With None, workers see ours."""
        own = {id(code): code for each in owners.values() for code in each.own_code}
        workspaces = {code.source.workspace for code in own.values() if code.source}
        self._folder = Path.cwd()
        homes = {workspace.home for workspace in workspaces}
        paths = {path for code in own.values() for path in code.identity.files}
        modules = (module for workspace in workspaces for module in workspace.modules.values())
        paths |= {Path(file) for module in modules if (file := vars(module).get("__file__"))}
        self._variables: dict[str, str] = {}
        self._inode = self._folder.stat().st_ino
        self._may_be_far = inputs is not None
        if inputs is not None:
            texts = {text for code in own.values() for text in code.identity.texts}
            names = texts | {name[1:] for name in inputs if name.startswith("$")}
            self._variables = {name: os.environ[name] for name in names & os.environ.keys()}
            paths |= data_files.named(texts, {self._folder, *homes})
            paths |= {path for workspace in workspaces for path in workspace.reads}
            paths |= {path for name in inputs for path in data_files.matching(name)}
        small = (p for p in paths if p.is_file() and p.stat().st_size <= MAX_FILE_BYTES)
        self._files = {path: path.read_bytes() for path in small}
        places = [Path(entry).absolute() for entry in sys.path]
        folders = {parent for path in paths for parent in path.parents}
        self._search_path = [place for place in places if place in folders]
        self._pieces = {key: _piece(code) for key, code in own.items()}

        class Pickler(_Pickler):
            def persistent_id(self, value: object) -> int | None:
                return id(value) if id(value) in own else None

        Pickler(buffer := io.BytesIO()).dump(dict(owners))
        self._owners = buffer.getvalue()

    def open(self, site: Site) -> dict[Key, Owner]:
        """Load the code on a worker, from copies if that cannot see the files as they were."""
        for name, value in self._variables.items():
            os.environ.setdefault(name, value)
        differing = [path for path, data in self._files.items() if not _holds(path, data)]
        has_folder = self._folder.is_dir() and (not differing or self._is_the_drivers(differing))
        place: Callable[[Path | str], Path] = Path
        if not has_folder:
            site.receive({str(path): data for path, data in self._files.items()})
        elif is_edited := any(path.suffix == ".py" for path in differing):
            for path, data in self._files.items():
                site.copies.write(str(path), data)
        if not has_folder or is_edited:  # runs keep to the code that was planned
            place = site.copies.place_of
        os.chdir(self._folder if has_folder else site.copies.make_folder(self._folder))
        sys.path += [str(place(entry)) for entry in self._search_path]
        with sharing():
            find = cache(_find)
            opened = {key: _opened(piece, place, find) for key, piece in self._pieces.items()}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> UserCode:
                return opened[key]

        return Unpickler(io.BytesIO(self._owners)).load()

    def _is_the_drivers(self, differing: list[Path]) -> bool:
        """Return whether this node's working folder is the driver's, and not just its namesake."""
        is_whole = not self._may_be_far or all(map(Path.exists, differing))
        return is_whole and self._folder.stat().st_ino == self._inode


def _holds(path: Path, data: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == data
    return False


def _find(reference: str, home: Path, finder: Finder) -> dict[str, dict[str, UserCode]]:
    """Load all that the reference names, and return it by digest and name."""
    found: dict[str, dict[str, UserCode]] = {}
    for code in finder(reference, home):
        found.setdefault(code.identity.digest, {})[code.name] = code
    return found


def _opened(
    piece: _ShippedCode,
    place: Callable[[Path | str], Path],
    find: Callable[[str, Path, Finder], dict[str, dict[str, UserCode]]],
) -> UserCode:
    source = None
    name = str(piece.attributes["name"])
    trouble = "it comes out otherwise each time"
    if piece.source:
        reference, home, finder = piece.source
        reference = str(place(reference)) if reference.startswith("/") else reference
        source = Source(reference, workspace_at(place(home)), finder)
        try:
            if alike := find(reference, source.workspace.home, finder).get(piece.digest):
                code = alike.get(name) or next(iter(alike.values()))
                vars(code).update(piece.attributes)
                return code
        except InputError as error:
            trouble = str(error)
    if isinstance(piece.pickled, str):
        raise UnsendableError(
            f"{name!r} can be neither loaded on a worker ({trouble}) nor sent there "
            f"({piece.pickled}); --inline needs neither"
        )
    code = pickle.loads(piece.pickled)
    code.source = source
    return code


def _piece(code: UserCode) -> _ShippedCode:
    source = code.source
    pickled = _pickled(code)
    if isinstance(pickled, str) and not source:
        raise UnsendableError(
            f"{code.name!r} cannot be sent to workers ({pickled}); put it in a file, "
            "and name it as file.py:name, or run inline"
        )
    attributes = {key: getattr(code, key) for key in _SET_BY_THE_DRIVER if hasattr(code, key)}
    origin = source and (source.reference, source.workspace.home, source.find)
    return _ShippedCode(code.identity.digest, attributes, origin, pickled)


def _pickled(code: UserCode) -> bytes | str:
    files = set(map(str, code.identity.files))
    with ExitStack() as stack:
        stack.enter_context(_with_the_globals_of_classes())
        for module in own_modules().values():
            if os.path.abspath(vars(module).get("__file__") or "") in files:  # noqa: PTH100
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(buffer := io.BytesIO()).dump(code)
            return buffer.getvalue()
        except Exception as error:
            return str(error)


def _with_the_globals_of_classes() -> AbstractContextManager[None]:
    """Make cloudpickle keep the globals that a class inside a function uses.

    That takes a private name. Without it, such a function must be named as `file.py:name`.
    """
    inner = sys.modules.get("cloudpickle.cloudpickle")
    if not (usual := getattr(inner, "GLOBAL_OPS", None)):
        return nullcontext()
    return patching.attribute(inner, "GLOBAL_OPS", (*usual, dis.opmap["LOAD_NAME"]))
