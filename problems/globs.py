"""Finds the paths that a glob or a folder stands for. Links are followed, unless they circle."""

import glob
import os
from pathlib import Path

from problems.errors import InputError


def expand(pattern: str, folder: Path | str = ".") -> list[str]:
    """Return the sorted matches of a glob, in which `**` stands for any depth of folders."""
    top, is_deep, _ = pattern.partition("**")
    if is_deep:
        parent = top.rpartition("/")[0] or "."
        for place in glob.glob(f"{parent}/", root_dir=folder):  # noqa: PTH207
            below(Path(folder, place))
    return sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207


def below(top: Path | str) -> list[str]:
    """Return the files and folders inside a folder, at any depth."""
    found = []
    above = {os.fspath(top): {os.path.realpath(top)}}
    for parent, folders, files in os.walk(top, followlinks=True):
        for folder in (os.path.join(parent, name) for name in folders):  # noqa: PTH118
            if (real := os.path.realpath(folder)) in above[parent]:
                raise InputError(f"the link {folder} leads in a circle; remove it")
            above[folder] = above[parent] | {real}
        found += [os.path.join(parent, name) for name in (*folders, *files)]  # noqa: PTH118
    return found
