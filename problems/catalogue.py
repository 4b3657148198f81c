"""Turns what a user names (a suite, a problem, a file, a glob or Python code) into problems."""

import copy
import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from problems.problem import Problem
from problems.readers.files import read_files
from problems.readers.options import FileOptions
from problems.suites import builtin
from problems.user_code import loading
from problems.user_code.loading import Source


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


def rebased(source: str, folder: Path, base: Path | None) -> str:
    """The same source as seen from another folder; with none, from anywhere."""

    def moved(path: Path) -> str:
        return os.path.relpath(path, base.resolve()) if base else str(path)

    if loading.is_reference(source):
        place, _, name = loading.anchored(source, folder).rpartition(":")
        return f"{moved(Path(place))}:{name}" if place.endswith(".py") else source
    if builtin.is_name(source) or source.startswith(("/", "~", "<")):
        return source
    is_literal = any((folder / text).is_file() for text in (source, source.rpartition("#")[0]))
    way = moved(folder.resolve())
    return f"{way if is_literal else glob.escape(way)}/{source}"


def own_copy(problem: BaseProblem, name: str, source: Source | None = None) -> BaseProblem:
    """A user's problem under a name, with its identity as it stands now."""
    problem = copy.copy(problem)
    if problem.name in ("problem", "knapsack"):
        problem.name = name
    if isinstance(problem, Problem) and not problem.builtin_name:
        problem.source = source or problem.source
        vars(problem).pop("identity", None)
        _ = problem.identity
    return problem


def _matching_files(text: str, folder: Path) -> list[Path]:
    path = folder / Path(text).expanduser()
    if path.is_file():
        return [path]
    # Path.glob takes no absolute pattern.
    matches = glob.glob(str(Path(text).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / match for match in sorted(matches) if (folder / match).is_file()]


def _from_code(text: str, folder: Path) -> list[BaseProblem] | None:
    if not loading.is_reference(text):
        return None
    with located(text):
        value, source = loading.load(text, folder)
        if callable(value) and not isinstance(value, BaseProblem):
            with source.workspace.loading(), loading.reporting_failure():
                value = value()
                value = list(value) if isinstance(value, Iterator) else value
        if isinstance(value, BaseProblem):
            return [own_copy(value, source.name, source)]
        if isinstance(value, list | tuple):
            value = {f"{source.name}#{position}": each for position, each in enumerate(value, 1)}
        members = value.items() if isinstance(value, Mapping) else [("", value)]
        for _, member in members or [("", value)]:
            if not isinstance(member, BaseProblem):
                raise InputError(
                    f"this is a {type(member).__name__}, not a problems.Problem, a "
                    "problems.Knapsack, a list or dict of those, or a function that returns one"
                )
    suite = [own_copy(member, str(key), source) for key, member in members]
    for problem in suite:
        problem.suite = problem.suite or source.name
    return suite
