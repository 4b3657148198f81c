"""`depends_on`: what runs read where Python cannot see it."""

import os
from pathlib import Path

from problems.errors import InputError, located
from problems.user_code import data_files
from sweep.boundary import Instance


def anchored(name: str, folder: Path) -> str:
    """Return a path or a glob in a form that holds from any folder.

    A `$VARIABLE` stays as it is.
    """
    return (
        name
        if name.startswith("$")
        else os.path.normpath(folder.resolve() / Path(name).expanduser())
    )


def checked(written: object, folder: Path) -> list[str]:
    """Return the anchored names. One that matches no file is refused, as it would guard nothing."""
    with located("depends_on"):
        listed = [written] if isinstance(written, str) else written
        if not (
            isinstance(listed, list) and all(isinstance(name, str) and name for name in listed)
        ):
            raise InputError("must list files, folders, globs or $VARIABLES")
        names = [anchored(name, folder) for name in listed]
        for name in names:
            if not name.startswith("$") and not data_files.matching(name):
                raise InputError(f"no file matches {name}")
        return names


def of_problem(problem: Instance, in_config: list[str] | None, folder: Path) -> list[str] | None:
    """Return what the config lists and what the problem lists, or None if neither has a list."""
    if problem.depends_on is None and in_config is None:
        return None
    own = checked(list(problem.depends_on or ()), home_of(problem))
    return own + checked(in_config or [], folder)


def home_of(problem: Instance) -> Path:
    """Return the folder of the problem's file, or else the working folder."""
    homes = (code.source.workspace.home for code in problem.own_code if code.source)
    return next(homes, Path())
