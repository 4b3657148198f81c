"""evaluations/: a row for each evaluation of an expensive problem, stored as soon as it is made."""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from problems.base import Floats
from problems.measuring import Measurement
from problems.problem import Problem
from sweep.formats import Row
from sweep.store.folder import Folder
from sweep.store.parts import Dataset
from sweep.store.schema import CONSTRAINT, EVALUATION_SCHEMA, EVALUATIONS, METRIC, VARIABLE

ROWS_IN_A_PART = 500
"""Parts are small, since the open one is written again after each evaluation."""
MOST_COLUMNS = 2000
_NUMBER, _TEXT, _ORDER = pa.float64(), pa.string(), pa.list_(pa.int64())


class Evaluation(NamedTuple):
    run_id: str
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

    def __init__(self, folder: Folder, saving: threading.Lock) -> None:
        super().__init__(folder, EVALUATIONS, ROWS_IN_A_PART)
        self._saving = saving
        self._schema = pa.schema([])

    def stored(self) -> Iterator[Evaluation]:
        for _, table, _ in self.scan():
            yield from map(_from_row, table.to_pylist())

    def add(self, evaluation: Evaluation, problem: Problem) -> None:
        if not (schema := self._schema):
            stored = [each for _, _, each in self.scan([])]
            schema = pa.unify_schemas([EVALUATION_SCHEMA, *stored])
        row = _fixed_columns(evaluation)
        for name, value in _named_columns(evaluation, problem):
            kind = (
                _TEXT if isinstance(value, str) else _ORDER if isinstance(value, list) else _NUMBER
            )
            while name in schema.names and schema.field(name).type != kind:
                name += "_"  # another problem has the name for another kind of variable
            if name not in schema.names and len(schema) < MOST_COLUMNS:
                schema = schema.append(pa.field(name, kind))
            row[name] = value
        if schema != self._schema:
            with self._saving:
                self.widen(schema)
            self._schema = schema
        self.append(pa.Table.from_pylist([row], schema))


def _fixed_columns(evaluation: Evaluation) -> Row:
    row = evaluation._asdict()
    found = evaluation.found
    row |= {"evaluation": evaluation.number} | found._asdict()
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


def _from_row(row: Row) -> Evaluation:
    def named(prefix: str) -> dict[str, float]:
        return {
            k.removeprefix(prefix): v
            for k, v in row.items()
            if k.startswith(prefix) and v is not None
        }

    value = row["value"] if row.get("values") is None else np.array(row["values"])
    terms = row["inequalities"] or (), row["equalities"] or ()
    found = Measurement(
        value, row["violation"], *terms, row["error"], named(METRIC), named(CONSTRAINT)
    )
    keys = (row[name] for name in ("run_id", "label", "setting", "problem", "seed", "evaluation"))
    return Evaluation._make([*keys, np.array(row["x"]), found, row["seconds"]])
