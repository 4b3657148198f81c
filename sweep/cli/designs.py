"""Points on the command line: reading `--start`, and showing a solution."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from problems import InputError, Problem
from problems.base import BaseProblem
from problems.errors import located
from problems.readers import designs
from problems.readers.options import FileOptions


def read_designs(given: Sequence[str], problem: BaseProblem, options: FileOptions) -> list[object]:
    """Return the designs of `--start`. Each is `name=value,...`, values, JSON, or a file."""
    if not isinstance(problem, Problem):
        raise InputError(f"--start is for problems with variables, and {problem.name} has none")
    found: list[object] = []
    for text in given:
        is_file = os.path.isfile(text)  # noqa: PTH113, since Path raises for a name that is too long
        with located(text if is_file else "--start"):
            if is_file:
                found += designs.read_designs(Path(text), problem.space, options)
            elif text.lstrip().startswith(("[", "{")):
                found += designs.designs_in_json(text)
            else:
                found.append(designs.design_in_words(text, problem.space))
    return found


def plain(point: Mapping[str, object]) -> dict[str, object]:
    """Return a point by name, in JSON's types."""
    return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in point.items()}


def shown(value: object) -> str:
    if isinstance(value, list | np.ndarray):
        return " ".join(map(shown, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
