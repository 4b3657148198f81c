"""Gives stored settings the names that a new folder would, as when a grid gains an axis.

The manifest lists the new names before any row is changed, and until all are.
"""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from sweep.plan.settings import Setting
from sweep.store.folder import Folder
from sweep.store.parts import Dataset
from sweep.store.records import Record
from sweep.store.schema import EVALUATIONS, RUNS


def new_names(
    settings: Sequence[Setting], stored_names: Sequence[str | None], record: Record
) -> dict[str, Setting]:
    """Return the planned settings that have rows under another name, by that name.

    A label keeps its names if the plan has only some of its settings, since the plan's names would
    not tell those from the rest.
    """
    found = set(stored_names)
    kept = {v.label for k, v in record.settings.items() if v.role == "fixed" and k not in found}
    return {
        old: setting
        for old, setting in zip(stored_names, settings, strict=True)
        if old
        and (record.settings[old].label not in kept or record.settings[old].label != setting.label)
        and setting.name not in record.settings
    }


def finish_renaming(folder: Folder, record: Record) -> None:
    for dataset in (Dataset(folder, RUNS), Dataset(folder, EVALUATIONS)):
        for part, rows, _ in dataset.scan(["setting"]):
            if not record.renaming.keys().isdisjoint(rows["setting"].unique().to_pylist()):
                dataset.rewrite(part, partial(_renamed, record=record))
    record.renaming = {}


def _renamed(table: pa.Table, record: Record) -> pa.Table:
    rows = table.select(["setting", "label"]).to_pylist()
    for row in rows:
        if name := record.renaming.get(row["setting"]):
            row |= {"setting": name, "label": record.settings[name].label}
    for name in ("setting", "label"):
        column = pa.array([row[name] for row in rows], pa.string())
        table = table.set_column(table.schema.names.index(name), name, column)
    return table
