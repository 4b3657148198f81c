"""The `workdir` keys of a plan, with the files that they name."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from problems import globs
from problems.errors import InputError, located
from problems.workdir import Workdir
from sweep.isolation.site import CopyList
from sweep.plan.dependencies import anchored


class PlannedWorkdir(NamedTuple):
    """A `workdir` with its files found. With no copies, runs may share the real folder."""

    names: tuple[str, ...] = ()
    """The files, folders and globs to copy, as absolute paths."""
    copies: CopyList | None = None

    def as_written(self, home: Path | None) -> object:
        """Return the key's value with paths from `home`, or else absolute ones."""
        if not self.copies:
            return "shared"
        folder = self.copies.folder
        return {
            "copy": [os.path.relpath(name, folder) for name in self.names],
            "folder": os.path.relpath(folder, home.resolve()) if home else folder,
        }


def planned(workdir: Workdir, home: Path) -> PlannedWorkdir:
    """Find the files that a `workdir` names from this folder."""
    if workdir.copy is None:
        return PlannedWorkdir()
    folder = Path(os.path.normpath(home.resolve() / Path(workdir.folder).expanduser()))
    names = [anchored(name if name[0] != "$" else f"./{name}", folder) for name in workdir.copy]
    with located("workdir"):
        paths = {path for name in names for path in _below(name, folder)}
    files, folders = (
        tuple(sorted(filter(test, paths))) for test in (os.path.isfile, os.path.isdir)
    )
    return PlannedWorkdir(tuple(names), CopyList(str(folder), files, folders))


def _below(name: str, folder: Path) -> list[str]:
    """Return the files and folders that a name stands for, and all inside them."""
    found = [name] if Path(name).exists() else globs.expand(name)
    if not found:
        raise InputError(f"no file matches {name}")
    if any(map(folder.is_relative_to, found)):
        raise InputError(f"{name} is the whole working folder; name the files in it that runs need")
    return found + [path for top in found for path in globs.below(top)]


def joined(workdirs: Iterable[PlannedWorkdir]) -> PlannedWorkdir:
    """Return what several keys ask for together. Runs start where the first with copies says."""
    copying = [each for each in workdirs if each.copies]
    if not (lists := [each.copies for each in copying if each.copies]):
        return PlannedWorkdir()
    names = dict.fromkeys(name for each in copying for name in each.names)
    files = sorted({path for each in lists for path in each.files})
    folders = sorted({path for each in lists for path in each.folders})
    return PlannedWorkdir(tuple(names), CopyList(lists[0].folder, tuple(files), tuple(folders)))
