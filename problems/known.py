"""Results that are known before a run, so that it neither simulates them nor pays for them."""

import copy
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from problems import measuring
from problems.base import BaseProblem, Floats
from problems.errors import InputError, located
from problems.measuring import Measurement
from problems.problem import Problem
from problems.readers import designs
from problems.readers.options import FileOptions
from problems.readers.tables import read_content

Known = Any
"""A file, an output folder, a DataFrame, a list of dicts, or a list of files and folders."""
Row = Mapping[str, Any]
_Found = tuple[Floats, Measurement]


def with_known(
    problem: BaseProblem, known: Known, folder: Path = Path(), options: FileOptions | None = None
) -> Problem:
    """Return a copy of the problem that has these results. Paths start from `folder`."""
    with located("known"):
        if not isinstance(problem, Problem):
            raise InputError(f"this is for problems with variables, and {problem.name} has none")
        found = list(_read(known, problem, folder, options or FileOptions()))
    problem = copy.copy(problem)
    problem.known = (*problem.known, *found)
    return problem


def _read(known: Known, problem: Problem, folder: Path, options: FileOptions) -> Iterator[_Found]:
    if isinstance(known, str | PathLike):
        with located(path := folder / Path(known).expanduser()):
            found = list(_in_file(path, problem, options))
            if not found:
                raise InputError(f"it holds no result of {problem.name}")
        yield from found
    elif hasattr(known, "to_dict"):
        yield from _in_rows(known.to_dict("records"), problem)
    elif not isinstance(known, Sequence):
        raise InputError(f"must be a file, a folder or a list of dicts, not {known!r:.60}")
    elif all(isinstance(each, Mapping) for each in known):
        yield from _in_rows(known, problem)
    else:
        yield from (each for part in known for each in _read(part, problem, folder, options))


def _in_file(path: Path, problem: Problem, options: FileOptions) -> Iterator[_Found]:
    if path.is_dir() or path.suffix == ".parquet":
        yield from _in_rows(_stored_rows(path, problem), problem)
        return
    content = read_content(path, options, designs.MAX_BYTES)
    if isinstance(content, str) and content.lstrip().startswith(("[", "{")):
        yield from _read(designs.designs_in_json(content), problem, path.parent, options)
        return
    table = designs.find_designs(content, problem.space, options)
    for line, design, numbers in designs.rows_of_designs(table, problem.space, options):
        with located(f"line {line}"):
            yield from _result(problem.space.locate(design), numbers, problem)


def _stored_rows(path: Path, problem: Problem) -> list[Row]:
    """Return the problem's rows of a Parquet table, or of an output folder's evaluations."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if (manifest := path / "manifest.json").is_file():
        with suppress(json.JSONDecodeError, KeyError):
            theirs = json.loads(manifest.read_bytes())["problems"][problem.name]["simulator"]
            if theirs != problem.simulator:
                raise InputError(
                    f"its results are of another version of {problem.name}. "
                    f"If they still hold, give {path / 'evaluations'}"
                )
        path /= "evaluations"
    try:
        rows = pq.read_table(path).to_pylist()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot read a table of evaluations there: {error}") from None
    names = {row.get("problem") for row in rows}
    return rows if len(names) == 1 else [row for row in rows if row["problem"] == problem.name]


def _in_rows(rows: Sequence[Row], problem: Problem) -> Iterator[_Found]:
    space = problem.space
    for position, row in enumerate(rows, 1):
        with located(f"row {position}"):
            headings = list(row)
            places = designs.places_of(headings, space)
            if isinstance(row.get("point"), str):  # our own, which may have a label that is gone
                if (x := space.locate_stored(row["point"])) is not None:
                    yield from _result(x, row, problem)
                continue
            design = {name: row[headings[k]] for name, k in places.items()} or row.get("x")
            if design is None:
                raise InputError(f"it needs a value for each of {', '.join(space.names[:8])}")
            yield from _result(space.locate(design), row, problem)


def _result(x: Floats, row: Row, problem: Problem) -> Iterator[_Found]:
    """Yield what a row says of its point, as today's limits judge it. A failure says nothing."""
    row = {key: value for key, value in row.items() if value is not None}
    lowered = {key.lower(): value for key, value in row.items()}
    if isinstance(row.get("error"), str) and row["error"]:
        return
    names = problem.aims.names if problem.aims else ["value"]
    value = lowered.get("values" if problem.aims else "value")
    if not _is_list(value) and {name.lower() for name in names} <= lowered.keys():
        value = [lowered[name.lower()] for name in names]
    if value is None:
        raise InputError(f"it needs a column named {' and one named '.join(map(repr, names))}")
    if np.isnan(np.asarray(value, float)).any():
        return
    answer = {"value": value} | _prefixed(row, "metric_")
    for name in problem.limits.keys() - answer.keys():
        if name.lower() not in lowered:
            raise InputError(f"it needs a column named {name!r}, on which there is a limit")
        answer[name] = lowered[name.lower()]
    # Our own table lists all the constraints' values, those of separate functions too.
    is_listed = _is_list(row.get("inequalities"))
    named = {k: v for k, v in _prefixed(row, "constraint_").items() if k not in problem.limits}
    answer["inequalities"] = row["inequalities"] if is_listed else named
    answer["equalities"] = row.get("equalities") if is_listed else _prefixed(row, "equality_")
    is_whole = is_listed and "run_id" in row
    try:
        yield x, measuring.measured(problem, x, answer, calls_constraints=not is_whole)[0]
    except FloatingPointError:
        raise InputError("a constraint has no value there") from None


def _prefixed(row: Row, prefix: str) -> dict[str, float]:
    return {key[len(prefix) :]: row[key] for key in row if key.lower().startswith(prefix)}


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray | Mapping)
