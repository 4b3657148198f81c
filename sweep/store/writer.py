"""The driver's side of an output folder: opening it for a plan, and knowing what is left to run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Setting
from sweep.store.folder import Folder
from sweep.store.lock import Guard
from sweep.store.manifest import MANIFEST, Manifest, read_manifest
from sweep.store.parts import Dataset
from sweep.store.schema import DATASETS, run_schema

_NAMES = ("label", "setting", "problem", "status")


class Store:
    def __init__(self, folder: Folder, plan: Plan, guard: Guard, retry_failed: bool) -> None:
        self.folder, self._plan, self._guard = folder, plan, guard
        self.datasets = {name: Dataset(folder, name) for name in DATASETS}
        record = read_manifest(folder)
        if record is None and self.part_sizes():
            raise InputError(f"{folder}: holds runs but no {MANIFEST}; use another --out")
        self.manifest = Manifest(record)
        found = {
            name: list(
                dataset.scan([*_NAMES, "seed"], as_categories=_NAMES, set_damaged_aside=True)
            )
            for name, dataset in self.datasets.items()
        }
        conflicts = self.manifest.conflicts(plan)
        self._refuse_mixing(conflicts, [keys for parts in found.values() for _, keys, _ in parts])
        self.manifest.adopt(plan)
        self.schema = run_schema(self.manifest.record["parameter_types"])

        def to_redo(table: pa.Table) -> Any:
            """Failed rows, if asked for or if what failed has since been changed."""
            marked = np.full(len(table), retry_failed)
            for column, name in conflicts:
                marked |= _equals(table[column], name)
            return marked & _equals(table["status"], "failed")

        self._keys: dict[str, list[pa.Table]] = {name: [] for name in DATASETS}
        for name, parts in found.items():
            for part, keys, schema in parts:
                redo = to_redo(keys)
                if redo.any() or _columns(schema) != _columns(self.schema):
                    self.datasets[name].rewrite(part, self.schema, to_redo)
                self._keys[name].append(keys.filter(~redo) if redo.any() else keys)

    def _refuse_mixing(self, conflicts: dict[tuple[str, str], str], stored: list[pa.Table]) -> None:
        for (column, name), difference in conflicts.items():
            if any((_equals(t[column], name) & _equals(t["status"], "ok")).any() for t in stored):
                raise InputError(
                    f"{self.folder} holds results for the {column} {name!r} with {difference}. "
                    "They would not be comparable; use another --out"
                    + (", or another label" if column == "label" else "")
                )

    def start(self) -> None:
        """The manifest goes first: no row is ever stored without the record of what made it."""
        self.save_manifest()
        for dataset in self.datasets.values():
            dataset.prepare(self.schema)

    def save_manifest(self) -> None:
        self.write(MANIFEST, self.manifest.to_json())

    def write(self, name: str, data: bytes | pa.Buffer) -> None:
        self._guard()
        self.folder.write(name, data)

    def part_sizes(self) -> dict[str, int]:
        return {k: v for dataset in self.datasets.values() for k, v in dataset.sizes().items()}

    def missing(self, dataset: str, settings: Sequence[Setting]) -> list[Cell]:
        """Planned minus stored."""
        problems, seeds = list(self._plan.problems), self._plan.seeds
        axes = {
            "setting": pa.array([setting.name for setting in settings], pa.string()),
            "problem": pa.array(problems),
            "seed": pa.array(seeds),
        }
        to_run = np.ones((len(settings), len(problems), len(seeds)), bool)
        if self._keys[dataset]:
            keys = pa.concat_tables(self._keys[dataset])
            places = np.array(
                [
                    pc.index_in(keys[column], value_set=values).fill_null(-1).to_numpy()
                    for column, values in axes.items()
                ]
            )
            to_run[tuple(places[:, (places >= 0).all(axis=0)])] = False
        whole = np.asarray(to_run.all(axis=2))
        return [
            Cell(settings[s], problems[p], seeds if whole[s, p] else seeds[to_run[s, p]])
            for s, p in np.argwhere(to_run.any(axis=2)).tolist()
        ]

    def save(self) -> None:
        for dataset in self.datasets.values():
            if dataset.has_unsaved_rows:
                self._guard()
                dataset.save()


def _equals(column: pa.ChunkedArray, text: str) -> Any:
    return np.asarray(pc.equal(column, text).to_numpy(), bool)


def _columns(schema: pa.Schema) -> list[tuple[str, Any]]:
    """Only parameter columns ever change within a format version."""
    return [(field.name, field.type) for field in schema if field.name.startswith("param_")]
