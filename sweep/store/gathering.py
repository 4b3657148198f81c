"""Moves the shards' rows into their sweep's own folder, which is then as an unsharded one.

A row is saved there before it leaves its shard, and one that is there already is not taken again.
So a kill loses and doubles nothing.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from problems.errors import InputError
from sweep.plan.planning import Plan
from sweep.plan.shard import Shard
from sweep.store.folder import Folder
from sweep.store.outdated import reusable
from sweep.store.parts import Dataset, conformed
from sweep.store.schema import EVALUATION_SCHEMA, RUNS
from sweep.store.writer import Store

_RUN = ["setting", "problem", "seed"]


def share_of(shard: Shard, plan: Plan, home: Folder, retries_failed: bool) -> NDArray[np.bool_]:
    """Return a shard's runs, without those that the sweep's own folder holds."""
    if retries_failed and _has_failed_runs(home):
        raise InputError(
            f"{home}: its failed runs have been gathered, and a shard cannot replace them. "
            "Give --retry-failed without --shard"
        )
    share = shard.mask(len(plan.settings), len(plan.final_problems), len(plan.seeds))
    labels = np.array([setting.label for setting in plan.settings])
    for label, stored in reusable(plan, home).items():
        share[labels == label] &= ~stored
    return share


def _has_failed_runs(folder: Folder) -> bool:
    parts = Dataset(folder, RUNS).scan(["status"])
    return any("failed" in rows["status"].unique().to_pylist() for _, rows, _ in parts)


def gather(shard: Store, home: Store, plan: Plan) -> None:
    """Move the rows of the planned settings and problems. Both stores are open for that plan."""
    theirs = shard.manifest.record
    ours = home.manifest.record
    for owner in plan.owners:
        there, here = theirs.entry(owner), ours.entry(owner)
        assert there and here
        here.inputs = there.inputs | here.inputs
    ours.cautions += [each for each in theirs.cautions if each not in ours.cautions]
    ours.vouched += [each for each in theirs.vouched if each not in ours.vouched]
    home.add_metrics(set(theirs.metrics))
    home.save_manifest()
    home.make_room()
    cells = [
        (there.name, problem, here.name, plan.key(here, problem, home.keys))
        for there, here in zip(shard.settings, home.settings, strict=True)
        for problem in plan.final_problems
    ]
    names = ["setting", "problem", "new_setting", "new_key"]
    planned = pa.table(list(map(list, zip(*cells, strict=True))), names)
    _move(shard.datasets[RUNS], shard.folder, home.datasets[RUNS], planned, home.schema, _RUN)
    columns = (schema for each in (home, shard) for _, _, schema in each.evaluations.scan([]))
    if schemas := list(columns):
        home.evaluations.widen(schema := pa.unify_schemas([EVALUATION_SCHEMA, *schemas]))
        each = [*_RUN, "point", "evaluation"]
        _move(shard.evaluations, shard.folder, home.evaluations, planned, schema, each)


def _move(
    source: Dataset,
    folder: Folder,
    target: Dataset,
    planned: pa.Table,
    schema: pa.Schema,
    identity: list[str],
) -> None:
    present = [rows.select(identity) for _, rows, _ in target.scan(identity)]
    for part, rows, _ in source.scan():
        places = rows.select(identity).append_column("place", pa.array(np.arange(len(rows))))
        found = places.join(planned, ["setting", "problem"], join_type="inner")
        others = rows.filter(pc.invert(pc.is_in(places["place"], found["place"])))
        found = found.drop_columns("setting").rename_columns({"new_setting": "setting"})
        if present:
            found = found.join(pa.concat_tables(present), identity, join_type="left anti")
        found = found.sort_by("place")
        new = conformed(rows.take(found["place"]), schema)
        for name, column in (("setting", found["setting"]), ("key", found["new_key"])):
            new = new.set_column(schema.get_field_index(name), name, column)
        target.append(new)
        target.save()
        if len(others):
            source.write(part, others)
        else:
            folder.delete(part)
