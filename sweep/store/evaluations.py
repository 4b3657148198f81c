"""evaluations/: a row for each evaluation of an expensive problem, stored as soon as it is made."""

import threading
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from problems.base import Floats
from problems.measuring import Measurement, judged_again, own_inequalities
from problems.problem import Problem
from sweep.formats import Row
from sweep.store.folder import Folder
from sweep.store.migrations import with_points
from sweep.store.parts import Dataset
from sweep.store.records import Record
from sweep.store.schema import CONSTRAINT, EVALUATION_SCHEMA, EVALUATIONS, METRIC, VARIABLE

ROWS_IN_A_PART = 100
"""Parts are small, since the open one is written again after each evaluation."""
MOST_COLUMNS = 2000
_KINDS: dict[type, pa.DataType] = {str: pa.string(), list: pa.list_(pa.int64())}


class Evaluation(NamedTuple):
    run_id: str
    key: str | None
    """That of its run."""
    label: str
    setting: str
    problem: str
    seed: int
    number: int
    x: Floats
    found: Measurement
    seconds: float | None


class Evaluations(Dataset):
    """The table of evaluations. It gains a column for each new variable, constraint or metric."""

    is_compressed = False  # that would take longer than all the rest of a save

    def __init__(self, folder: Folder, saving: threading.Lock) -> None:
        super().__init__(folder, EVALUATIONS, ROWS_IN_A_PART)
        self._saving = saving
        self._schema = pa.schema([])

    def add(self, evaluation: Evaluation, problem: Problem) -> None:
        row = self._row(evaluation, problem)
        self.append(pa.Table.from_pylist([row], self._schema))

    def give_points(self, record: Record) -> None:
        """Make each row name its point, while `record` still says what `x` means."""
        for part, _, schema in list(self.scan([])):
            if "point" not in schema.names:
                self.rewrite(part, partial(with_points, record=record))

    def judge_again(self, problem: Problem) -> None:
        """Rewrite what depends on the problem's variables and limits: `x` and the violations."""
        for part, table, _ in list(self.scan()):
            rows = table.to_pylist()
            own = [row for row in rows if row["problem"] == problem.name]
            for row in own:
                if evaluation := _from_row(row, problem):
                    row |= self._row(evaluation, problem)
            if own:
                self.write(part, pa.Table.from_pylist(rows, self._schema or table.schema))

    def _row(self, evaluation: Evaluation, problem: Problem) -> Row:
        """Return an evaluation's row, once the table has all its columns."""
        if not (schema := self._schema):
            stored = [each for _, _, each in self.scan([])]
            schema = pa.unify_schemas([EVALUATION_SCHEMA, *stored])
        row = _fixed_columns(evaluation, problem)
        for name, value in _named_columns(evaluation, problem):
            kind = _KINDS.get(type(value), pa.float64())
            while name in schema.names and schema.field(name).type != kind:
                name += "_"  # another problem has the name for another kind of variable
            if name not in schema.names and len(schema) < MOST_COLUMNS:
                schema = schema.append(pa.field(name, kind))
            row[name] = value
        if schema != self._schema:
            with self._saving:
                self.widen(schema)
            self._schema = schema
        return row


def stored_evaluations(
    folder: Folder, record: Record, problems: Mapping[str, Problem]
) -> Iterator[Evaluation]:
    """Yield the evaluations of these problems, as today's variables and limits see them."""
    if not problems:
        return
    for _, table, _ in Dataset(folder, EVALUATIONS).scan():
        rows = (row for row in with_points(table, record).to_pylist() if row["problem"] in problems)
        yield from filter(None, (_from_row(row, problems[row["problem"]]) for row in rows))


def _fixed_columns(evaluation: Evaluation, problem: Problem) -> Row:
    found = evaluation.found
    row = evaluation._asdict() | found._asdict()
    row["evaluation"] = evaluation.number
    row["point"] = problem.space.as_stored(evaluation.x)
    row["inequalities"] = own_inequalities(problem, found)
    return row | {"value": None, "values": found.value} if np.ndim(found.value) else row


def _named_columns(evaluation: Evaluation, problem: Problem) -> Iterator[tuple[str, object]]:
    point = problem.space.by_name(evaluation.x) if problem.space.is_named else {}
    for name, value in point.items():
        if isinstance(value, np.ndarray):
            yield VARIABLE + name, value.tolist()
        else:
            yield VARIABLE + name, value if isinstance(value, str) else float(value)
    yield from ((CONSTRAINT + name, value) for name, value in evaluation.found.constraints.items())
    yield from ((METRIC + name, value) for name, value in evaluation.found.metrics.items())


def _from_row(row: Row, problem: Problem) -> Evaluation | None:
    """Return a row's evaluation, or None if its point has a variable or a label that is gone."""

    def named(prefix: str) -> dict[str, float]:
        own = {key: value for key, value in row.items() if key.startswith(prefix)}
        return {key.removeprefix(prefix): value for key, value in own.items() if value is not None}

    if (x := problem.space.locate_stored(row["point"])) is None:
        return None
    value = row["value"] if row.get("values") is None else np.array(row["values"])
    terms = row["inequalities"] or (), row["equalities"] or ()
    raw = Measurement(
        value, row["violation"], *terms, row["error"], named(METRIC), named(CONSTRAINT)
    )
    names = ("run_id", "key", "label", "setting", "problem", "seed", "evaluation")
    return Evaluation._make(
        [*map(row.get, names), x, judged_again(problem, x, raw), row["seconds"]]
    )
