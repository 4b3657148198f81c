"""reported.parquet: the results that were made elsewhere, with the columns that runs have."""

import zlib

import pyarrow as pa

from sweep.boundary import standing
from sweep.plan.planning import Plan
from sweep.store.parts import to_parquet
from sweep.store.schema import REPORTED, REPORTED_SCHEMA
from sweep.store.writer import Store


def store_reported(store: Store, plan: Plan) -> None:
    """Write what the config's files hold now. It derives from them, so it is never outdated."""
    rows = []
    for each in plan.reported:
        problem = plan.problems[each.problem]
        _, gap, shortfall, hit = standing(problem, each.value)
        row = each._asdict() | {"best_value": each.value, "gap": gap, "shortfall": shortfall}
        row |= {k: getattr(problem, k) for k in ("suite", "maximize", "optimum", "best_known")}
        rows.append(row | {"hit": None if each.is_summary else hit})
    record = store.manifest.record
    before = record.reported
    if rows:
        data = to_parquet(pa.Table.from_pylist(rows, REPORTED_SCHEMA))
        store.write(REPORTED, data)
        record.reported = zlib.crc32(data)
    elif record.reported:
        store.folder.delete(REPORTED)
        record.reported = None
    if record.reported != before:
        store.save_manifest()
