"""Which runs a folder holds, by their keys and without their figures."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sweep.plan.keys import Keys
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting
from sweep.store.folder import Folder
from sweep.store.manifest import setting_record
from sweep.store.migrations import with_keys
from sweep.store.parts import Dataset, open_parquet
from sweep.store.records import Record, Role
from sweep.store.schema import DATASETS, DEFAULT_RUNS, EVALUATIONS, RUNS

_NAMES = ("label", "setting", "problem", "status", "key")


def keyed_parts(
    folder: Folder,
    dataset: str,
    record: Record,
    columns: Sequence[str],
    set_damaged_aside: bool = False,
) -> Iterator[tuple[str, pa.Table, pa.Schema]]:
    """Yield what `Dataset.scan` does, with the runs' keys even where a part does not store them."""
    scan = Dataset(folder, dataset).scan(columns, set_damaged_aside=set_damaged_aside)
    for part, rows, schema in scan:
        if "key" not in schema.names:
            rows = with_keys(open_parquet(folder.read(part) or b"").read(), record)
        yield part, rows.select([name for name in columns if name in rows.schema.names]), schema


class Inventory:
    def __init__(self, folder: Folder, record: Record, plan: Plan, may_write: bool = True) -> None:
        self._record = record
        self._plan = plan
        scan = Dataset(folder, EVALUATIONS).scan(
            ["label", "problem", "error"], set_damaged_aside=may_write
        )
        self._evaluations = [rows.filter(pc.field("error").is_null()) for _, rows, _ in scan]
        self.runs: dict[str, dict[str, pa.Table]] = {name: {} for name in DATASETS}
        """The names, keys and seeds of the stored runs, by dataset and part."""
        self.schemas: dict[str, pa.Schema] = {}
        for name in DATASETS:
            for part, rows, schema in keyed_parts(
                folder, name, record, [*_NAMES, "seed"], may_write
            ):
                columns = {key: rows[key].dictionary_encode() for key in _NAMES}
                self.runs[name][part] = pa.table(columns | {"seed": rows["seed"]})
                self.schemas[part] = schema

    def has(self, status: str, **names: str) -> bool:
        """Return whether a row has this status, and this `label` or `problem`, or both."""
        return (status, names.get("label"), names.get("problem")) in self._combinations

    def has_work(self, column: str, name: str) -> bool:
        """Return whether a `label` or a `problem` has a good run, or evaluations toward one."""
        has_evaluations = any(name in rows[column].to_pylist() for rows in self._evaluations)
        return has_evaluations or self.has("ok", **{column: name})

    @cached_property
    def _combinations(self) -> set[tuple[str, str | None, str | None]]:
        found: set[tuple[str, str | None, str | None]] = set()
        for status, label, problem in self._distinct(DATASETS, "status", "label", "problem"):
            found.update(product([status], (label, None), (problem, None)))
        return found

    def _distinct(self, datasets: Sequence[str], *columns: str) -> Iterator[tuple[str, ...]]:
        for table in (table for name in datasets for table in self.runs[name].values()):
            rows = table.group_by(columns).aggregate([])
            yield from zip(
                *(rows[name].cast(pa.string()).to_pylist() for name in columns), strict=True
            )

    def labels_of(self, wanted: pc.Expression) -> list[str]:
        """Return the labels of the rows that pass a filter."""
        tables = (table.filter(wanted) for parts in self.runs.values() for table in parts.values())
        return sorted({label for table in tables for label in table["label"].to_pylist()})

    @cached_property
    def _keys(self) -> dict[str, dict[str, str]]:
        """By setting: the key of its stored runs on each of the final problems that it has any."""
        final = set(self._plan.final_problems)
        found: dict[str, dict[str, str]] = defaultdict(dict)
        for setting, problem, key in self._distinct(
            [RUNS, DEFAULT_RUNS], "setting", "problem", "key"
        ):
            if problem in final:
                found[setting][problem] = key
        return dict(found)

    def stored_names(
        self,
        settings: Sequence[Setting],
        role: Role,
        keys: Keys,
        taken: Collection[str] = (),
        former_labels: Mapping[str, str] = {},
    ) -> list[str | None]:
        """Return for each setting the stored one that is the same work, whatever it is named.

        That is one of its label whose runs all have the keys that its own would have.
        """
        stored = self._record.settings
        free = {name for name, entry in stored.items() if entry.role == role} - set(taken)

        def claim(setting: Setting, name: str) -> bool:
            label = former_labels.get(setting.label, setting.label)
            if name not in free or stored[name].label != label:
                return False
            if own := self._keys.get(name):
                is_same = all(self._plan.key(setting, p, keys) == key for p, key in own.items())
            else:
                is_same = vars(stored[name]) == vars(setting_record(setting, role))
            free.discard(name if is_same else "")
            return is_same

        names = [setting.name if claim(setting, setting.name) else None for setting in settings]
        by_first_run = defaultdict(list)
        for name in sorted(free):
            by_first_run[next(iter(self._keys.get(name, {}).items()), None)].append(name)
        problems = sorted({first[0] for first in by_first_run if first})
        for place, setting in enumerate(settings):
            if free and not names[place]:
                firsts = [*((p, self._plan.key(setting, p, keys)) for p in problems), None]
                likely = (name for first in firsts for name in by_first_run.get(first, ()))
                names[place] = next((name for name in likely if claim(setting, name)), None)
        return names

    def missing(self, dataset: str, settings: Sequence[str | None]) -> NDArray[np.bool_]:
        """Return which runs are planned and not stored, by setting, problem and seed."""
        axes = {
            "setting": pa.array(settings, pa.string()),
            "problem": pa.array(self._plan.final_problems),
            "seed": pa.array(self._plan.seeds),
        }
        to_run = np.ones([len(values) for values in axes.values()], bool)
        if parts := list(self.runs[dataset].values()):
            runs = pa.concat_tables(parts)
            places = np.array(
                [
                    pc.index_in(runs[column], value_set=values).fill_null(-1).to_numpy()
                    for column, values in axes.items()
                ]
            )
            to_run[tuple(places[:, (places >= 0).all(axis=0)])] = False
        return to_run
