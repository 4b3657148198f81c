"""What `solve` shows of a front."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from problems import InputError, Knapsack
from problems.base import BaseProblem
from problems.fronts import thinned
from sweep.formats import as_csv_text, plural

POINTS_SHOWN = 7


def lines(problem: BaseProblem, run: dict[str, Any]) -> dict[str, str]:
    assert problem.aims
    front, aims = np.array(run["front"]), problem.aims
    rows = [
        list(aims.names),
        *([f"{v:.10g}" for v in front[k]] for k in thinned(front * aims.signs, POINTS_SHOWN)),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ("  ".join(map(str.rjust, row, widths)).replace(" ", "\xa0") for row in rows)
    head = f"{plural(len(front), 'point')}, which --front FILE writes with their solutions"
    corner = ", ".join(f"{value:.10g}" for value in aims.reference_point)
    value = f"{run['best_value']:.15g}, the hypervolume from ({corner})"
    return {"value": value, "front": "\n".join([head, *table])}


def write_csv(path: Path, problem: BaseProblem, run: dict[str, Any]) -> None:
    """Write a row for each point: its objectives, and then a column for each variable or item."""
    assert problem.aims
    is_knapsack = isinstance(problem, Knapsack)
    names = getattr(problem, "item_names", None) or [f"x{k}" for k in range(1, problem.size + 1)]
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            (writer := csv.writer(file)).writerow(map(as_csv_text, [*problem.aims.names, *names]))
            for values, x in zip(run["front"] or (), run["front_solutions"] or (), strict=True):
                writer.writerow([*values, *(map(int, x) if is_knapsack else x)])
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
