"""Users' code on its way to the workers.

It travels as source, with the files that it reads, and a worker loads it as the driver did. The
worker checks that this gives the same identity. If not, or if the code never had a file, as in a
notebook, the driver's objects serve, as pickles.
"""

import dis
import os
import pickle
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from faga.common.user_operator import UserOperator
from faga.solver import find_algorithm
from problems import catalogue, patching
from problems.errors import InputError
from problems.readers.options import FileOptions
from problems.user_code import data_files
from problems.user_code.loading import Source
from problems.user_code.ownership import own_modules
from problems.user_code.workspace import sharing, workspace_at

MAX_FILE_BYTES = 200_000_000
Key = tuple[str, str]
"""`problem` and its name, `algorithm` and its label, or `operator` and its text."""


class _Piece(NamedTuple):
    name: str
    digest: str
    reference: str | None
    home: Path
    pickled: bytes | str
    """Or why it cannot be."""


class Shipment:
    def __init__(self, own: Mapping[Key, Any]) -> None:
        self._folder, paths = Path.cwd(), set[Path]()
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
        self._pieces = {key: _piece(key, value) for key, value in own.items()}

    def open(self) -> dict[Key, Any]:
        """On a worker. Where it cannot see the files as they were, it makes copies."""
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
            loaded: dict[Key, list[Any]] = {}
            return {key: _opened(key, piece, root, loaded) for key, piece in self._pieces.items()}


def _under(root: Path, path: Path | str) -> Path:
    return root / Path(path).relative_to("/")


def _holds(path: Path, data: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == data
    return False


def _opened(key: Key, piece: _Piece, root: Path, loaded: dict[Key, list[Any]]) -> Any:
    (kind, name), home, trouble = key, _under(root, piece.home), "it comes out otherwise each time"
    if reference := piece.reference:
        reference = str(_under(root, reference)) if reference.startswith("/") else reference
        try:
            if (kind, reference) not in loaded:
                loaded[kind, reference] = (
                    catalogue.find(reference, home, FileOptions())
                    if kind == "problem"
                    else [
                        (find_algorithm if kind == "algorithm" else UserOperator.find)(
                            reference, home
                        )
                    ]
                )
            for value in loaded[kind, reference]:
                if value.identity.digest == piece.digest and (
                    kind != "problem" or value.name == name
                ):
                    value.name = piece.name
                    return value
        except InputError as error:
            trouble = str(error)
    if isinstance(piece.pickled, str):
        raise InputError(
            f"the {kind} {name!r} can be neither loaded on a worker ({trouble}) nor sent there "
            f"({piece.pickled}); --inline needs neither"
        )
    value = pickle.loads(piece.pickled)
    value.source = value.source and Source(reference or "", workspace_at(home))
    return value


def _piece(key: Key, value: Any) -> _Piece:
    source, pickled = value.source, _pickled(value)
    if isinstance(pickled, str) and not source:
        raise InputError(
            f"the {key[0]} {key[1]!r} cannot be sent to workers ({pickled}); put it in a file, "
            "and name it as file.py:name, or run inline"
        )
    home = source.workspace.home if source else Path.cwd()
    return _Piece(value.name, value.identity.digest, source and source.reference, home, pickled)


def _pickled(value: Any) -> bytes | str:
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
