"""Turns what a user names (a suite, a problem, a file, a glob or Python code) into problems."""

import copy
import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from problems import globs
from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from problems.problem import Problem
from problems.readers.files import read_files
from problems.readers.options import FileOptions
from problems.suites import builtin
from problems.user_code import loading
from problems.user_code.loading import Source, UserCode


def load(source: str | Path, **options: Any) -> BaseProblem:
    """Load one problem.

    Args:
        source: What `load_all` takes.
        **options: Its options, such as `pick`.

    Returns:
        The problem.

    Raises:
        InputError: The source cannot be read, or holds more than one problem.

    Example:
        >>> problems.load("weish01")
        <Knapsack weish01: 30 items, 5 constraints>
    """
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
    profit: str | int | Sequence[str | int] | None = None,
    ignore: str | int | Sequence[str | int] | None = None,
    totals: str | None = None,
    hidden: str | None = None,
) -> list[BaseProblem]:
    """Load every problem that a source names.

    Args:
        source: A suite, a problem's name, a file, a glob, `file.py:name` or `module:name`. The
            other arguments apply to files only.
        format: The layout, where the content does not settle it.
        pick: One problem of a file of many, by title or by position from 1.
        best_known: A file of `name value` lines.
        capacities: For an item table: a number, one for each weight column, or a dict by column.
        encoding: Such as `cp1251`.
        decimal: The decimal mark, `.` or `,`.
        sheet: The worksheet that holds the items.
        profit: The profit's column, by name or by position from 1. A list of them gives several
            objectives.
        ignore: Columns to leave out, named in the same way.
        totals: `skip` or `keep`, for rows that could be totals or items.
        hidden: `keep`, to read a sheet's hidden rows and columns like the others.

    Returns:
        The problems, in the source's order.

    Raises:
        InputError: The source is unknown, or a file is malformed or could mean two things.

    Example:
        >>> len(problems.load_all("weish"))
        30
    """
    options = FileOptions(
        format,
        pick,
        best_known,
        capacities,
        encoding,
        decimal,
        sheet,
        profit,
        ignore,
        totals,
        hidden,
    )
    return find(source, Path(), options)


def find(source: str | Path, folder: Path, options: FileOptions) -> list[BaseProblem]:
    """Do what `load_all` does, with paths relative to `folder`."""
    text = str(source)
    if isinstance(source, str) and (named := builtin.build(text) or _from_code(text, folder)):
        if options != options.of_any_table:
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
    """Return the same source as seen from another folder; with none, from anywhere."""

    def moved(path: Path) -> str:
        return os.path.relpath(path, base.resolve()) if base else str(path)

    if loading.is_reference(source):
        place, _, name = loading.anchored(source, folder).rpartition(":")
        return f"{moved(Path(place))}:{name}" if place.endswith(".py") else source
    if builtin.is_name(source) or source.startswith(("/", "~", "<")):
        return source
    is_literal = any((folder / text).exists() for text in (source, source.rsplit("#", 1)[0]))
    way = moved(folder.resolve())
    return f"{way if is_literal else glob.escape(way)}/{source}"


def own_copy(problem: BaseProblem, name: str, source: Source | None = None) -> BaseProblem:
    """Return a user's problem under a name, with its identity as it stands now."""
    problem = copy.copy(problem)
    if problem.name in ("problem", "knapsack"):
        problem.name = name
    if isinstance(problem, Problem) and not problem.builtin_name:
        problem.source = source or problem.source
        for cached in ("identity", "simulator"):
            vars(problem).pop(cached, None)
        _ = problem.identity
    return problem


def _matching_files(text: str, folder: Path) -> list[Path]:
    path = folder / Path(text).expanduser()
    if os.path.isfile(path):  # noqa: PTH113, since Path raises for a name that is too long
        return [path]
    matches = globs.expand(str(Path(text).expanduser()), folder)
    return [folder / match for match in matches if (folder / match).is_file()]


def _own_code(reference: str, folder: Path) -> list[UserCode]:
    return [code for problem in _from_code(reference, folder) or () for code in problem.own_code]


def _from_code(text: str, folder: Path) -> list[BaseProblem] | None:
    if not loading.is_reference(text):
        return None
    with located(text):
        value, source = loading.load(text, folder, _own_code)
        if callable(value) and not isinstance(value, BaseProblem):
            with source.workspace.loading(), loading.reporting_failure():
                value = value()
                value = list(value) if isinstance(value, Iterator) else value
        if isinstance(value, BaseProblem):
            return [own_copy(value, source.name, source)]
        if isinstance(value, list | tuple):
            value = {f"{source.name}#{position}": each for position, each in enumerate(value, 1)}
        members = value if value and isinstance(value, Mapping) else {"": value}
        suite = []
        for key, member in members.items():
            if not isinstance(member, BaseProblem):
                raise InputError(
                    f"this is a {type(member).__name__}, not a problems.Problem, a "
                    "problems.Knapsack, a list or dict of those, or a function that returns one"
                )
            suite.append(own_copy(member, str(key), source))
    for problem in suite:
        problem.suite = problem.suite or source.name
    return suite
