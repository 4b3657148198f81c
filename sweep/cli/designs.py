"""Points on the command line: reading `--start`, and showing a solution."""

import csv
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from problems import InputError, Problem
from problems.base import BaseProblem
from problems.errors import located
from problems.readers.text import read_text
from sweep.formats import some

MAX_BYTES = 20_000_000


def read_designs(options: Sequence[str] | None, problem: BaseProblem) -> list[object] | None:
    """Return the designs of `--start`.

    Each is `name=value,...`, values, JSON, or a file of designs.
    """
    if not options:
        return None
    designs: list[object] = []
    for option in options:
        if os.path.isfile(option):  # noqa: PTH113, since Path raises for a name that is too long
            with located(option):
                designs += _of_a_file(read_text(Path(option), limit=MAX_BYTES), problem)
        else:
            with located("--start"):
                designs += (
                    _of_json(option)
                    if option.lstrip().startswith(("[", "{"))
                    else [_of_words(option)]
                )
    return designs


def _of_json(text: str) -> list[object]:
    try:
        given = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    return (
        given
        if isinstance(given, list) and all(isinstance(each, list | dict) for each in given)
        else [given]
    )


def _of_words(text: str) -> object:
    parts = [part.partition("=") for part in text.split(",")]
    if all(sign for _, sign, _ in parts):
        return {name.strip(): _value(value) for name, _, value in parts}
    return [_value(part) for part in text.replace(",", " ").split()]


def _of_a_file(text: str, problem: BaseProblem) -> Sequence[object]:
    """Read JSON, or a table with a column for each variable, such as `--front` writes."""
    if text.lstrip().startswith(("[", "{")):
        return _of_json(text)
    variables = problem.space.names if isinstance(problem, Problem) else ()
    known = {name.lower(): name for name in variables}
    for delimiter in ",;\t":
        rows = (
            row for row in csv.reader(text.splitlines(), delimiter=delimiter) if _is_filled(row)
        )
        headings = ([known.get(cell.strip().lower()) for cell in row] for row in rows)
        if names := next((each for each in headings if set(each) >= set(variables)), None):
            mark = "." if delimiter == "," else ","
            if designs := [_of_row(names, row, mark) for row in rows]:
                return designs
    raise InputError(f"expected a heading with the columns {some(variables)}, and designs below it")


def _is_filled(row: list[str]) -> bool:
    return any(map(str.strip, row))


def _of_row(names: list[str | None], row: list[str], decimal_mark: str) -> dict[str, object]:
    return {
        name: _value(cell, decimal_mark) for name, cell in zip(names, row, strict=False) if name
    }


def _value(text: str, decimal_mark: str = ".") -> object:
    """Return a number, the numbers of a permutation, or else a label."""
    with suppress(ValueError):
        numbers = [float(word.replace(decimal_mark, ".")) for word in text.split()]
        return numbers[0] if len(numbers) == 1 else numbers
    return text.strip()


def plain(point: Mapping[str, object]) -> dict[str, object]:
    """Return a point by name, in JSON's types."""
    return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in point.items()}


def shown(value: object) -> str:
    if isinstance(value, list | np.ndarray):
        return " ".join(map(shown, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
