"""superseded_runs/: where replaced rows go.

The manifest names the rows before any is moved, and until all are. From that moment they count as
superseded wherever they lie, and whoever opens the folder next finishes the move.
"""

import operator
from collections.abc import Iterator
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from sweep.store.folder import Folder
from sweep.store.parts import Dataset, conformed, to_parquet
from sweep.store.records import Change, Record, Retry
from sweep.store.schema import (
    DATASETS,
    EVALUATIONS,
    SUPERSEDED_EVALUATIONS,
    SUPERSEDED_RUNS,
    superseded_schema,
)


def on_their_way(record: Record) -> pc.Expression | None:
    """Return a filter for the rows that count as superseded, though they have not all moved."""
    if record.retrying:
        return to_retry(record.retrying, record)
    if not record.superseding:
        return None
    return _changed_by(record.superseding)


def _changed_by(changes: list[Change]) -> pc.Expression:
    columns = ("label", "problem")
    names = ([change.name for change in changes if change.column == each] for each in columns)
    return reduce(operator.or_, map(_among, columns, names))


def to_retry(retry: Retry, record: Record) -> pc.Expression:
    """Return a filter for the failed runs that will be done again."""
    seed = pc.field("seed")
    seeds = retry.seeds
    has_seed = seed < seeds if isinstance(seeds, int) else seed.isin(seeds)
    is_final = _among("setting", retry.settings) & has_seed
    return (_has_failed(retry) & is_final) | trials_to_retry(retry, record)


def trials_to_retry(retry: Retry, record: Record) -> pc.Expression:
    is_trial = _among("label", retry.searched) & ~_among("setting", list(record.settings))
    return _has_failed(retry) & is_trial


def _has_failed(retry: Retry) -> pc.Expression:
    return _among("problem", retry.problems) & (pc.field("status") == "failed")


def _among(column: str, names: list[str]) -> pc.Expression:
    return pc.field(column).isin(pa.array(names, pa.string()))


def finish_move(folder: Folder, record: Record) -> None:
    archive = Dataset(folder, SUPERSEDED_RUNS)
    schema = superseded_schema(record.parameter_types, record.metrics)
    for part, rows, _ in archive.scan():
        if rows.schema != schema:
            folder.write(part, to_parquet(conformed(rows, schema)))
    for part, staying, target, leaving in _moves(folder, record):
        folder.write(target, to_parquet(leaving))
        folder.write(part, to_parquet(staying))
    if changes := [change for change in record.superseding if not change.keeps_evaluations]:
        wanted = _changed_by(changes)
        for part, rows, _ in Dataset(folder, EVALUATIONS).scan():
            if len(leaving := rows.filter(wanted)):
                _keep_evaluations(folder, leaving, len(record.superseded), part)
                folder.write(part, to_parquet(rows.filter(~wanted)))


def _keep_evaluations(folder: Folder, rows: pa.Table, number: int, part: str) -> None:
    """Add replaced evaluations to their own table, all of whose parts have the same columns."""
    archive = Dataset(folder, SUPERSEDED_EVALUATIONS)
    rows = rows.append_column("replacement", pa.repeat(number, len(rows)))
    schema = pa.unify_schemas([rows.schema, *(stored for _, _, stored in archive.scan([]))])
    archive.widen(schema)
    archive.write(f"{archive.name}/{number:03}-{part.partition('/')[2]}", conformed(rows, schema))


def tables(folder: Folder, record: Record) -> list[pa.Table]:
    found = {part: rows for part, rows, _ in Dataset(folder, SUPERSEDED_RUNS).scan()}
    found |= {target: leaving for _, _, target, leaving in _moves(folder, record)}
    return list(found.values())


def _moves(folder: Folder, record: Record) -> Iterator[tuple[str, pa.Table, str, pa.Table]]:
    """Yield each part and the rows that stay in it, then the file that the others go to, and
    those.
    """
    if (wanted := on_their_way(record)) is None:
        return
    number = len(record.superseded)
    schema = superseded_schema(record.parameter_types, record.metrics)
    for dataset in DATASETS:
        for part, rows, _ in Dataset(folder, dataset).scan():
            if count := len(leaving := rows.filter(wanted)):
                leaving = leaving.append_column("table", pa.repeat(dataset, count))
                leaving = leaving.append_column("replacement", pa.repeat(number, count))
                target = f"{SUPERSEDED_RUNS}/{number:03}-{part.replace('/', '-')}"
                yield part, rows.filter(~wanted), target, conformed(leaving, schema)
