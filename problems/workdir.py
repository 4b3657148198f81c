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


def read_workdir(written: object) -> Workdir:
    """Return what `"shared"` or `{ copy = [...] }` says."""
    if isinstance(written, str) and written.lower() == "shared":
        return Workdir()
    table = {str(k).lower(): v for k, v in written.items()} if isinstance(written, Mapping) else {}
    if "copy" not in table:
        raise InputError(f'workdir: must be "shared" or {{ copy = [...] }}, not {written!r:.60}')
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
