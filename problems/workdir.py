"""`workdir`: how runs that write files may go in parallel."""

import os
from collections.abc import Mapping
from typing import NamedTuple

from problems.errors import InputError


class Workdir(NamedTuple):
    """A problem's or an entry's `workdir`. With nothing to copy, runs may share the real folder."""

    copy: tuple[str, ...] | None = None
    """The files, folders and globs that each worker gets in a working folder of its own."""
    folder: str = "."
    """The folder that those names start from."""


def is_workdir(written: object) -> bool:
    """Return whether a value has the form of a `workdir`, and so is hardly a parameter's."""
    is_table = isinstance(written, Mapping) and "copy" in map(str.lower, map(str, written))
    return is_table or (isinstance(written, str) and written.lower() == "shared")


def read_workdir(written: object) -> Workdir:
    """Return what `"shared"` or `{ copy = [...] }` says."""
    if not is_workdir(written):
        raise InputError(f'workdir: must be "shared" or {{ copy = [...] }}, not {written!r:.60}')
    if not isinstance(written, Mapping):
        return Workdir()
    table = {str(key).lower(): value for key, value in written.items()}
    names = table.pop("copy")
    folder = table.pop("folder", ".")
    if table:
        raise InputError(f"workdir: takes copy and folder, but not {min(table)}")
    names = [names] if _is_path(names) else names
    if not (isinstance(names, list | tuple) and all(map(_is_path, [*names, folder]))):
        raise InputError("workdir: copy must list files, folders or globs")
    return Workdir(tuple(map(os.fspath, names)), os.fspath(folder))


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and bool(str(value)) and "\0" not in str(value)
