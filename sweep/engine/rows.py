"""Turns finished runs into Arrow rows."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from faga import Budget, Result
from faga.common.interface import Algorithm, Builtin
from problems.base import BaseProblem, digest_of
from sweep.plan.columns import as_columns
from sweep.plan.settings import Setting
from sweep.store.schema import RESULT_COLUMNS, parameter_types

MAX_ERROR_LENGTH = 8000


class CellFacts(NamedTuple):
    """What all the runs of one setting on one problem have in common."""

    key: str
    parameters: dict[str, Any]
    columns: dict[str, Any]
    passed: dict[str, Any]
    """The parameters, and for a built-in algorithm the defaults of those that are inactive."""


class Finished(NamedTuple):
    facts: CellFacts
    seed: int
    outcome: Result | str
    """The result, or the error."""


def cell_facts(
    setting: Setting, algorithm: Algorithm, problem: BaseProblem, budget: Budget
) -> CellFacts:
    overrides = setting.on(problem.name)
    inactive = {name for name, value in overrides.items() if value is None}
    resolved = algorithm.resolve(problem, {k: v for k, v in overrides.items() if k not in inactive})
    parameters = {name: value for name, value in resolved.items() if name not in inactive}
    limits = ", ".join(
        key if value is True else f"{key}={value}" for key, value in asdict(budget).items() if value
    )
    key = digest_of(
        *(setting.name, algorithm.name, algorithm.revision, json.dumps(parameters, sort_keys=True)),
        *(problem.name, problem.digest, limits),
    )
    columns = {
        "label": setting.label,
        "setting": setting.name,
        "algorithm": algorithm.name,
        "problem": problem.name,
        "suite": problem.suite,
        "budget": limits,
        "maximize": problem.maximize,
        "optimum": problem.optimum,
        "best_known": problem.best_known,
    }
    return CellFacts(
        key, parameters, columns, resolved if isinstance(algorithm, Builtin) else parameters
    )


def to_table(runs: Sequence[Finished], schema: pa.Schema) -> pa.Table:
    outcomes = [run.outcome for run in runs]
    own: dict[str, list[Any]] = {
        "run_id": [digest_of(run.facts.key, str(run.seed)) for run in runs],
        "seed": [run.seed for run in runs],
        "status": ["failed" if isinstance(o, str) else "ok" for o in outcomes],
        "error": [_storable(o) if isinstance(o, str) else None for o in outcomes],
    }
    own |= {name: [getattr(o, name, None) for o in outcomes] for name in RESULT_COLUMNS}
    for position, run in enumerate(runs):
        if isinstance(run.outcome, str):
            own["feasible"][position] = False
            own["hit"][position] = None if run.facts.columns["optimum"] is None else False
    cells = [list(group) for _, group in groupby((run.facts for run in runs), key=id)]
    spread = pa.array(np.repeat(np.arange(len(cells)), [len(cell) for cell in cells]))
    types = parameter_types(schema)
    shared = [cell[0].columns | as_columns(cell[0].parameters, types) for cell in cells]
    columns = [
        pa.array(own[field.name], field.type)
        if field.name in own
        else pa.array([cell.get(field.name) for cell in shared], field.type).take(spread)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _storable(error: str) -> str:
    return error[-MAX_ERROR_LENGTH:].encode(errors="replace").decode()


def pack(table: pa.Table) -> bytes:
    """The rows without their schema, which the driver has.

    Compressed, since Ray sends an answer over 100 kB the slow way, through its object store.
    """
    if not len(table):
        return b""
    data = table.combine_chunks().to_batches()[0].serialize()
    return data.size.to_bytes(8) + pa.compress(data, "lz4", asbytes=True)


def unpack(data: bytes, schema: pa.Schema) -> pa.Table:
    if not data:
        return schema.empty_table()
    batch = pa.decompress(data[8:], int.from_bytes(data[:8]), "lz4")
    return pa.Table.from_batches([pa.ipc.read_record_batch(batch, schema)])
