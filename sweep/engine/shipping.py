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
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from problems import patching
from problems.errors import InputError
from problems.user_code import data_files
from problems.user_code.loading import Finder, Source, UserCode
from problems.user_code.ownership import own_modules
from problems.user_code.workspace import sharing, workspace_at
from sweep.engine.worker import Supplies

MAX_FILE_BYTES = 200_000_000


class _Piece(NamedTuple):
    """A problem, an algorithm or an operator, with both ways to make it again."""

    name: str
    digest: str
    source: tuple[str, Path, Finder] | None
    pickled: bytes | str
    """Or why it cannot be."""


class Shipment:
    def __init__(self, supplies: Supplies) -> None:
        self._folder, paths = Path.cwd(), set[Path]()
        own = {id(code): code for each in supplies.values() for code in each.own_code}
        for value in own.values():
            paths |= value.identity.files
            if value.source:
                workspace = value.source.workspace
                paths |= set(filter(data_files.is_data, workspace.reads))
                paths |= {
                    Path(f) for m in workspace.modules.values() if (f := vars(m).get("__file__"))
                }
        self._files = {p: p.read_bytes() for p in paths if p.stat().st_size <= MAX_FILE_BYTES}
        places = (Path(entry).absolute() for entry in sys.path)
        self._search_path = [place for place in places if any(place in p.parents for p in paths)]
        self._pieces = {key: _piece(code) for key, code in own.items()}

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                return id(value) if id(value) in own else None

        Pickler(buffer := io.BytesIO()).dump(dict(supplies))
        self._supplies = buffer.getvalue()

    def open(self) -> Supplies:
        """Load the code on a worker.

        Where that cannot see the files as they were, it makes copies.
        """
        root = Path("/")
        if not all(_holds(path, data) for path, data in self._files.items()):
            self._copies = tempfile.TemporaryDirectory(prefix="faga-sweep-")
            root = Path(self._copies.name).resolve()
            for path, data in self._files.items():
                (copy := _under(root, path)).parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(data)
                copy.chmod(0o700)  # it may be a program
            _under(root, self._folder).mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            os.chdir(_under(root, self._folder))
        sys.path += [str(_under(root, place)) for place in self._search_path]
        with sharing():
            find = cache(_find)
            opened = {key: _opened(piece, root, find) for key, piece in self._pieces.items()}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> UserCode:
                return opened[key]

        return Unpickler(io.BytesIO(self._supplies)).load()


def _under(root: Path, path: Path | str) -> Path:
    return root / Path(path).relative_to("/")


def _holds(path: Path, data: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == data
    return False


def _find(reference: str, home: Path, finder: Finder) -> dict[str, list[UserCode]]:
    """Load all that the reference names, and return it by its digest."""
    found: dict[str, list[UserCode]] = {}
    for code in finder(reference, home):
        found.setdefault(code.identity.digest, []).append(code)
    return found


def _opened(
    piece: _Piece, root: Path, find: Callable[[str, Path, Finder], dict[str, list[UserCode]]]
) -> UserCode:
    source, trouble = None, "it comes out otherwise each time"
    if piece.source:
        reference, home, finder = piece.source
        reference = str(_under(root, reference)) if reference.startswith("/") else reference
        source = Source(reference, workspace_at(_under(root, home)), finder)
        try:
            if alike := find(reference, source.workspace.home, finder).get(piece.digest):
                code = next((each for each in alike if each.name == piece.name), alike[0])
                code.name = piece.name
                return code
        except InputError as error:
            trouble = str(error)
    if isinstance(piece.pickled, str):
        raise InputError(
            f"{piece.name!r} can be neither loaded on a worker ({trouble}) nor sent there "
            f"({piece.pickled}); --inline needs neither"
        )
    code = pickle.loads(piece.pickled)
    code.source = source
    return code


def _piece(code: UserCode) -> _Piece:
    source, pickled = code.source, _pickled(code)
    if isinstance(pickled, str) and not source:
        raise InputError(
            f"{code.name!r} cannot be sent to workers ({pickled}); put it in a file, "
            "and name it as file.py:name, or run inline"
        )
    origin = source and (source.reference, source.workspace.home, source.find)
    return _Piece(code.name, code.identity.digest, origin, pickled)


def _pickled(value: UserCode) -> bytes | str:
    from ray.cloudpickle import cloudpickle

    # Left alone, cloudpickle drops the globals that a class inside a function uses.
    with_classes = (*cloudpickle.GLOBAL_OPS, dis.opmap["LOAD_NAME"])
    with ExitStack() as stack:
        stack.enter_context(patching.attribute(cloudpickle, "GLOBAL_OPS", with_classes))
        for module in own_modules().values():
            if Path(vars(module).get("__file__") or "").absolute() in value.identity.files:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(value))
        except Exception as error:
            return str(error)
