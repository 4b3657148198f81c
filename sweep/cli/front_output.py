"""What `solve` shows of a front."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from problems import InputError, Problem
from problems.base import BaseProblem
from problems.fronts import thinned
from problems.user_code import data_files
from problems.user_code.watching import Access, watching
from sweep.cli import designs
from sweep.formats import Row, as_csv_text, plural

POINTS_SHOWN = 7


def lines(problem: BaseProblem, run: Row) -> dict[str, str]:
    assert problem.aims
    front = np.array(run["front"])
    objectives = problem.aims
    rows = [
        list(objectives.names),
        *([f"{v:.10g}" for v in front[k]] for k in thinned(front * objectives.signs, POINTS_SHOWN)),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ("  ".join(map(str.rjust, row, widths)).replace(" ", "\xa0") for row in rows)
    head = f"{plural(len(front), 'point')}, which --front FILE writes with their solutions"
    corner = ", ".join(f"{value:.10g}" for value in run["reference_point"])
    value = f"{run['best_value']:.15g}, the hypervolume from ({corner})"
    return {"value": value, "front": "\n".join([head, *table])}


def refuse_inputs(path: Path, problem: BaseProblem, given: Iterable[object]) -> None:
    """Raise an InputError if the file is one that the problem, or a given name, stands for."""
    if not path.exists():
        return
    names = [str(Path(str(each)).expanduser()) for each in given if each]
    names += [name.rpartition(":")[0] for name in names if ".py:" in name]
    inputs = {file for name in names for file in data_files.matching(name)}
    for code in problem.own_code:
        home = code.source.workspace.home if code.source else Path()
        inputs |= code.identity.files | data_files.named(code.identity.texts, {Path.cwd(), home})
        inputs |= {
            file
            for name in problem.depends_on or ()
            for file in data_files.matching(str(home / name))
        }
    if any(file.exists() and file.samefile(path) for file in inputs):
        raise InputError(f"--front: {path} is an input of this run; name another file")


@contextmanager
def noting_reads(path: Path | None) -> Iterator[set[str]]:
    """Collect the files that users' code reads, if the front would replace a file."""
    names: set[str] = set()

    def note(access: Access) -> None:
        if access.kind in ("read", "update"):
            names.add(access.name)

    with watching(note) if path and path.exists() else nullcontext():
        yield names


def write_csv(
    path: Path, problem: BaseProblem, run: Row, metrics: Sequence[Mapping[str, float]]
) -> None:
    """Write a row for each point: its objectives, each variable or item, and its `metrics`."""
    assert problem.aims
    names = (
        problem.space.names if isinstance(problem, Problem) else getattr(problem, "item_names", ())
    )
    others = list(dict.fromkeys(name for own in metrics for name in own))
    points = zip(run["front"] or (), run["front_solutions"] or (), strict=True)
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(as_csv_text, [*problem.aims.names, *names, *others]))
            for place, (values, x) in enumerate(points):
                writer.writerow(
                    [*values, *_cells(problem, x), *(metrics[place].get(k) for k in others)]
                )
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None


def _cells(problem: BaseProblem, x: list[float]) -> Iterator[object]:
    if not isinstance(problem, Problem):
        yield from map(int, x)
        return
    for value in problem.space.by_name(np.array(x)).values():
        is_text = isinstance(value, str | np.ndarray)
        yield as_csv_text(designs.shown(value)) if is_text else value
