"""Turns what a user names (a suite, a problem, a file, a glob or Python code) into problems."""

import copy
import glob
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from problems import user_code
from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from problems.problem import Problem
from problems.readers.files import read_files
from problems.readers.options import FileOptions
from problems.suites import builtin


def load(source: str | Path, **options: Any) -> BaseProblem:
    """One problem. Takes what `load_all` takes."""
    found = load_all(source, **options)
    if len(found) != 1:
        raise InputError(f"{source} holds {len(found)} problems; pick one, or use load_all")
    return found[0]


def load_all(
    source: str | Path,
    *,
    format: str | None = None,
    pick: str | int | None = None,
    best_known: str | Path | None = None,
    capacities: float | Sequence[float] | Mapping[str, float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    profit: str | int | None = None,
    ignore: str | int | Sequence[str | int] | None = None,
    totals: str | None = None,
) -> list[BaseProblem]:
    """Every problem of a suite, a name, a file, a glob, `file.py:name` or `module:name`.

    The options apply to files; docs/problems.md describes them.
    """
    options = FileOptions(
        format, pick, best_known, capacities, encoding, decimal, sheet, profit, ignore, totals
    )
    return find(source, Path(), options)


def find(source: str | Path, folder: Path, options: FileOptions) -> list[BaseProblem]:
    """As `load_all`, with paths relative to `folder`."""
    text = str(source)
    if isinstance(source, str) and (named := builtin.build(text) or _from_code(text, folder)):
        if options != FileOptions():
            raise InputError(f"{text} is not a problem file, so it takes no file options")
        return named
    if options.best_known is not None:
        options = replace(options, best_known=folder / Path(options.best_known).expanduser())
    if "#" in text and not _matching_files(text, folder):
        text, _, pick = text.rpartition("#")
        options = replace(options, pick=pick)
    if paths := _matching_files(text, folder):
        return list(read_files(paths, options))
    if set(text) & set("./\\*") and "(" not in text:
        raise InputError(f"no file matches {folder / text}")
    raise unknown("problem", text, builtin.NAMES)


def anchored(source: str, folder: Path) -> str:
    """The same source, in a form that holds from any folder."""
    if user_code.is_reference(source):
        return user_code.anchored(source, folder)
    return source if builtin.is_name(source) else str(folder.resolve() / Path(source).expanduser())


def _matching_files(text: str, folder: Path) -> list[Path]:
    path = folder / Path(text).expanduser()
    if path.is_file():
        return [path]
    # Path.glob takes no absolute pattern.
    matches = glob.glob(str(Path(text).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / match for match in sorted(matches) if (folder / match).is_file()]


def _from_code(text: str, folder: Path) -> list[BaseProblem] | None:
    if not user_code.is_reference(text):
        return None
    with located(text):
        code = user_code.load(text, folder)
        if not isinstance(code.value, BaseProblem):
            kind = type(code.value).__name__
            raise InputError(f"this is a {kind}, not a problems.Problem or a problems.Knapsack")
    problem = copy.copy(code.value)
    if problem.name in ("problem", "knapsack"):
        problem.name = code.name
    if isinstance(problem, Problem):
        problem.code_digest = code.digest
    return [problem]
