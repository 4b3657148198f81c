"""The entries with `results`: numbers made elsewhere, matched with the plan's problems."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from problems.errors import InputError, located
from problems.readers.options import FileOptions
from problems.readers.reported import Entry, Figure, read_reported
from problems.suites.naming import short_names
from sweep.boundary import Instance
from sweep.formats import some
from sweep.plan.config import Config, ResultsTable

_VALUES = ("value", "mean", "best")
log = logging.getLogger(__name__)


class Reported(NamedTuple):
    """One run, or a summary of the runs on one problem."""

    label: str
    problem: str
    value: float
    """The run's, or their mean."""
    is_summary: bool
    evaluations: float | None
    deviation: float | None
    best: float | None
    runs: float | None


def read_entries_of_results(
    config: Config, folder: Path, problems: Mapping[str, Instance], labels: Collection[str]
) -> list[Reported]:
    found: list[Reported] = []
    for table in config.outside:
        with located(table.results):
            own = list(_read(table, folder / Path(table.results).expanduser(), problems, labels))
            if twice := {each.label for each in own} & {each.label for each in found}:
                raise InputError(f"{min(twice)!r} is in another file too; give each its own label")
        found += own
    return found


def _read(
    table: ResultsTable, path: Path, problems: Mapping[str, Instance], taken: Collection[str]
) -> Iterator[Reported]:
    options = FileOptions(encoding=table.encoding, decimal=table.decimal, sheet=table.sheet)
    entries = read_reported(path, options)
    names = _by_spelling(problems)
    unmatched = dict.fromkeys(e.problem for e in entries if e.problem.lower() not in names)
    if not (entries := [entry for entry in entries if entry.problem.lower() in names]):
        raise InputError(f"it has no value or mean for {some(problems, 3)}")
    if unmatched:
        log.warning("%s: left out, as this sweep has no such problem: %s", path, some(unmatched))
    by_algorithm: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_algorithm[entry.algorithm].append(entry._replace(problem=names[entry.problem.lower()]))
    wanted = table.label or table.name
    if wanted in by_algorithm:
        by_algorithm = {wanted: by_algorithm[wanted]}
    for algorithm, own in by_algorithm.items():
        label = algorithm if len(by_algorithm) > 1 else wanted or algorithm or path.stem
        label += " (reported)" if label in taken else ""
        present = {entry.problem for entry in own}
        if missing := [name for name in problems if name not in present]:
            log.warning("%s: %s has no result for %s", path, label, some(missing))
        yield from _checked(label, own, problems, table.runs)


def _by_spelling(problems: Mapping[str, Instance]) -> dict[str, str]:
    """Return each problem by its name in lower case, and by any shorter one that is its alone."""
    shorter = defaultdict(set)
    for name, short in short_names(list(problems))[0].items():
        for spelling in (short, Path(name).name, Path(name).stem):
            shorter[spelling.lower()].add(name)
    clear = {spelling: min(names) for spelling, names in shorter.items() if len(names) == 1}
    return clear | {name.lower(): name for name in problems}


def _checked(
    label: str, entries: list[Entry], problems: Mapping[str, Instance], runs: int | None
) -> Iterator[Reported]:
    # Papers on knapsacks head the count of items with n.
    is_size = all(e.figures.get("n", [None])[0] == problems[e.problem].size for e in entries)
    lines: dict[str, int] = {}
    for line, _, name, figures in entries:
        is_summary = "value" not in figures
        with located(f"line {line}"):
            if is_summary and lines.setdefault(name, line) != line:
                raise InputError(
                    f"{name} has a mean in line {lines[name]} too. If these are runs, add a column "
                    "named run"
                )
            numbers = {
                role: _attainable(each, problems[name]) if role in _VALUES else each.number
                for role, each in figures.items()
            }
            count = numbers.get("runs", None if is_size else numbers.get("n")) or runs
            if numbers.get("deviation", 0) < 0 or (count or 1) < 1 or (count or 1) % 1:
                raise InputError("a deviation is 0 or more, and a count of runs a whole number")
        value = numbers["mean" if is_summary else "value"]
        spread = [numbers.get("deviation"), numbers.get("best"), count]
        deviation, best, count = spread if is_summary else [None] * 3
        evaluations = numbers.get("evaluations")
        yield Reported(label, name, value, is_summary, evaluations, deviation, best, count)


def _attainable(figure: Figure, problem: Instance) -> float:
    """Return a value. It is the optimum if only its rounding in print puts it beyond that."""
    if problem.optimum is None:
        return figure.number
    lead = (figure.number - problem.optimum) * (1 if problem.maximize else -1)
    mirrored = 2 * problem.optimum - figure.number  # as far behind, to try the tolerance
    if lead > figure.rounding and not problem.hits(mirrored):
        raise InputError(
            f"{figure.number:.15g} beats the proven optimum of {problem.name}, "
            f"which is {problem.optimum:.15g}"
        )
    return problem.optimum if lead > 0 else figure.number
