"""Which runs a folder holds, without their figures."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sweep.plan.planning import Plan
from sweep.store.parts import Dataset

_NAMES = ("label", "setting", "problem", "status")


class Inventory:
    def __init__(
        self,
        datasets: Mapping[str, Dataset],
        evaluations: Dataset,
        plan: Plan,
        retries_failed: bool,
    ) -> None:
        self._evaluations = evaluations
        list(evaluations.scan([], set_damaged_aside=True))
        self._plan = plan
        self.retries_failed = retries_failed
        self.keys: dict[str, dict[str, pa.Table]] = {name: {} for name in datasets}
        """The keys of the stored runs, by dataset and part."""
        self.schemas: dict[str, pa.Schema] = {}
        for name, dataset in datasets.items():
            scan = dataset.scan([*_NAMES, "seed"], as_categories=_NAMES, set_damaged_aside=True)
            for part, keys, schema in scan:
                self.keys[name][part] = keys
                self.schemas[part] = schema

    def has(self, status: str, **names: str) -> bool:
        """Return whether a row has this status, and this `label` or `problem`, or both."""
        return (status, names.get("label"), names.get("problem")) in self._combinations

    def has_work(self, column: str, name: str) -> bool:
        """Return whether a `label` or a `problem` has a good run, or evaluations toward one."""
        tables = (table for _, table, _ in self._evaluations.scan([column]))
        return self.has("ok", **{column: name}) or any(
            name in t[column].to_pylist() for t in tables
        )

    @cached_property
    def _combinations(self) -> set[tuple[str, str | None, str | None]]:
        found: set[tuple[str, str | None, str | None]] = set()
        for table in (table for parts in self.keys.values() for table in parts.values()):
            rows = table.group_by(["status", "label", "problem"]).aggregate([]).to_pylist()
            for status, label, problem in map(dict.values, rows):
                found.update(product([status], (label, None), (problem, None)))
        return found

    def labels_of(self, wanted: pc.Expression) -> list[str]:
        """Return the labels of the rows that pass a filter."""
        tables = (table.filter(wanted) for parts in self.keys.values() for table in parts.values())
        return sorted({label for table in tables for label in table["label"].to_pylist()})

    def missing(self, dataset: str, settings: Sequence[str]) -> NDArray[np.bool_]:
        """Return which runs are planned and not stored, by setting, problem and seed."""
        axes = {
            "setting": pa.array(settings, pa.string()),
            "problem": pa.array(self._plan.final_problems),
            "seed": pa.array(self._plan.seeds),
        }
        to_run = np.ones([len(values) for values in axes.values()], bool)
        if parts := list(self.keys[dataset].values()):
            keys = pa.concat_tables(parts)
            places = np.array(
                [
                    pc.index_in(keys[column], value_set=values).fill_null(-1).to_numpy()
                    for column, values in axes.items()
                ]
            )
            to_run[tuple(places[:, (places >= 0).all(axis=0)])] = False
        return to_run
