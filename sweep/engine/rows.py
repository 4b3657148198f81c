"""Turns finished runs into Arrow rows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from problems.budget import Budget, as_text
from problems.digest import digest_of
from problems.observation import Observation
from sweep.boundary import Failure, Instance, Parameters, Target, dimensions, standing
from sweep.plan.columns import as_columns
from sweep.plan.keys import Keys
from sweep.plan.settings import Setting
from sweep.store.schema import MATRICES, parameter_types

MAX_ERROR_LENGTH = 8000
_OBSERVED = [field.name for field in fields(Observation) if field.name != "metrics"]
_SCORES = ("feasible", "gap", "shortfall", "hit")


class CellFacts(NamedTuple):
    """What all the runs of one setting on one problem have in common."""

    key: str
    id_stem: str
    """With a seed, it gives a row's id. People cite those, so they outlast changes to the key."""
    instance: Instance
    parameters: Parameters
    """Those that are active, defaults included."""
    columns: dict[str, object]

    def run_id(self, seed: int) -> str:
        return digest_of(self.id_stem, str(seed))


class Finished(NamedTuple):
    facts: CellFacts
    seed: int
    outcome: Observation | Failure


def cell_facts(
    setting: Setting, target: Target, problem: Instance, budget: Budget, keys: Keys
) -> CellFacts:
    parameters = setting.resolved(target.signature, problem)
    limits = as_text(budget)
    description = target.description
    key = keys.of(setting.label, problem.name, parameters, limits)
    columns: dict[str, object] = {
        "key": key,
        "label": setting.label,
        "setting": setting.name,
        "algorithm": description.name,
        "problem": problem.name,
        "suite": problem.suite,
        **dimensions(problem),
        "budget": limits,
        "maximize": problem.maximize,
        "optimum": problem.optimum,
        "best_known": problem.best_known,
    }
    method = setting.name, description.name, description.revision
    listed = json.dumps(parameters, sort_keys=True)
    stem = digest_of(*method, listed, problem.name, problem.digest, limits)
    return CellFacts(key, stem, problem, parameters, columns)


def to_table(runs: Sequence[Finished], schema: pa.Schema) -> pa.Table:
    """Return a row for each run."""
    own: dict[str, list[object]] = {
        "run_id": [run.facts.run_id(run.seed) for run in runs],
        "seed": [run.seed for run in runs],
        "status": [_status(run.outcome) for run in runs],
        "error": [storable(getattr(run.outcome, "error", None)) for run in runs],
    }
    own |= {name: [getattr(run.outcome, name, None) for run in runs] for name in _OBSERVED}
    own |= {
        name: [m if m is None else list(m) for m in cast(list[Any], own[name])] for name in MATRICES
    }
    scores = [_score(run) for run in runs]
    own |= {name: [score[k] for score in scores] for k, name in enumerate(_SCORES)}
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


def encoded(
    runs: Sequence[Finished], schema: pa.Schema
) -> tuple[pa.Table, dict[int, Mapping[str, float]]]:
    """Return the rows, and apart from them their metrics, for which the schema has no columns."""
    outcomes = enumerate(run.outcome for run in runs)
    metrics = {k: o.metrics for k, o in outcomes if isinstance(o, Observation) and o.metrics}
    return to_table(runs, schema), metrics


def _score(run: Finished) -> tuple[bool, float | None, float | None, bool | None]:
    if isinstance(run.outcome, Failure):
        return standing(run.facts.instance, None)
    return standing(run.facts.instance, run.outcome.best_value, run.outcome.hit)


def _status(outcome: Observation | Failure) -> str:
    if isinstance(outcome, Observation):
        return "ok"
    return "stopped" if outcome.error is None else "failed"


def storable(error: str | None) -> str | None:
    return error and error[-MAX_ERROR_LENGTH:].encode(errors="replace").decode()


def pack(table: pa.Table) -> bytes:
    """Return the rows without their schema, which the driver has.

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
