"""The driver's side of an output folder: opening it for a plan, and knowing what is left to run."""

import itertools
import logging
import threading
import time
import zlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sweep.boundary import MOST_METRICS
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Setting
from sweep.store import checksum, superseded
from sweep.store.evaluations import Evaluations
from sweep.store.folder import Folder
from sweep.store.inputs import Inputs
from sweep.store.inventory import Inventory
from sweep.store.layout import EDITED_BEST, LOCK, MANIFEST, is_draft
from sweep.store.manifest import (
    Manifest,
    read_manifest,
    setting_record,
    write_manifest,
)
from sweep.store.migrations import with_dimensions, with_keys
from sweep.store.outdated import Experiment, Review
from sweep.store.parts import Dataset, conformed, read_table, to_parquet
from sweep.store.records import Change, Retry, Role
from sweep.store.renaming import finish_renaming, new_names
from sweep.store.schema import (
    BEST,
    DATASETS,
    EXPLANATION_RUNS,
    METRIC,
    RUNS,
    SEARCH_RUNS,
    SUPERSEDED_RUNS,
    TRIALS,
    run_schema,
)

COUNTS_SAVE_SECONDS = 10.0
"""A kill can lose the counts of runs by node for so long."""
log = logging.getLogger(__name__)


class Store:
    def __init__(
        self,
        folder: Folder,
        plan: Plan,
        retry_failed: bool,
        outdated: str | None,
        experiment: Experiment,
        last_held: float | None = None,
    ) -> None:
        """`last_held` is when a driver that was killed last had the folder."""
        self.folder = folder
        self._plan = plan
        self._saving = threading.Lock()
        self._saved_at = time.monotonic()
        self.datasets = {name: Dataset(folder, name) for name in DATASETS}
        self.evaluations = Evaluations(folder, self._saving)
        self.manifest = Manifest(read_manifest(folder))
        self.inputs = Inputs(self.manifest.record, plan)
        self._checked: list[Key] = []
        self._registered: set[str] = set()
        self.share: NDArray[np.bool_] | None = None
        """In a shard: the final runs that are for it to do, by setting, problem and seed."""
        record = self.manifest.record
        self._finish_move()
        if last_held:
            record.extend_checks(last_held)
        search_parts = len(self.datasets[SEARCH_RUNS].sizes())
        self._stored = Inventory(folder, record, plan)
        if len(self._stored.runs[SEARCH_RUNS]) < search_parts or not read_table(folder, TRIALS):
            record.searches = {}  # only searching again can mend that
        self.manifest.adopt(plan)
        self.plain_schema = run_schema(record.parameter_types)
        """The schema without the metrics, which only runs make known."""
        self.schema = run_schema(record.parameter_types, record.metrics)
        review = Review(self.manifest, plan, self._stored, self.inputs, str(folder))
        as_it_was = record.model_copy(update={"problems": dict(record.problems)})
        review.decide(outdated, experiment, retry_failed)
        self.evaluations.give_points(as_it_was)
        replaced = {change.owner for change in review.to_redo if change.cause != "growth"}
        for change in review.to_redo:
            if change.owner not in replaced:
                self.evaluations.judge_again(plan.expensive[change.name])
        self.manifest.note_hardware()
        self._checked = review.checked
        self.keys = record.run_keys()
        if review.to_redo:
            record.superseding = review.to_redo
            self._supersede(review.to_redo)
        self._rename(review.former_labels)
        self.settings = self.register(plan.settings, "fixed")
        """The plan's fixed settings, under their names in this folder."""
        if retry_failed:
            self._supersede_failed()

    def register(self, settings: Sequence[Setting], role: Role) -> list[Setting]:
        """Return the settings under their names in this folder. New work gets a new name."""
        names = self._stored.stored_names(settings, role, self.keys, self._registered)
        named = [self.manifest.register(s, role, k) for s, k in zip(settings, names, strict=True)]
        self._registered |= {setting.name for setting in named}
        return named

    def _rename(self, former_labels: Mapping[str, str]) -> None:
        record = self.manifest.record
        settings = self._plan.settings
        names = self._stored.stored_names(settings, "fixed", self.keys, (), former_labels)
        if not (new := new_names(settings, names, record)):
            return
        record.renaming = {old: setting.name for old, setting in new.items()}
        for old, setting in new.items():
            del record.settings[old]
            record.settings[setting.name] = setting_record(setting, "fixed")
        self.save_manifest()
        self._finish_move()
        self.take_stock()

    def _supersede(self, changes: list[Change]) -> None:
        """Move the rows that the manifest names to superseded_runs/, for these reasons."""
        record = self.manifest.record
        record.superseded.append(changes)
        for name in (MANIFEST, TRIALS):  # Parquet readers skip names that start with _
            if data := self.folder.read(name):
                self.write(f"{SUPERSEDED_RUNS}/_{len(record.superseded):03}-{name}", data)
        self.save_manifest()
        self._finish_move()
        self.take_stock()

    def _finish_move(self) -> None:
        record = self.manifest.record
        if record.renaming:
            finish_renaming(self.folder, record)
            self.save_manifest()
        if (changes := record.superseding) or record.retrying:
            superseded.finish_move(self.folder, record)
            if trials := read_table(self.folder, TRIALS):
                labels = pa.array([c.name for c in changes if c.column == "label"], "string")
                self.write(TRIALS, to_parquet(trials.filter(~pc.field("label").isin(labels))))
            record.superseding = []
            record.retrying = None
            self.save_manifest()

    def _supersede_failed(self) -> None:
        """Make way for the failed runs that the plan will do again, and for no others."""
        plan = self._plan
        manifest = self.manifest
        labels = list(dict.fromkeys(search.base.label for search in plan.searches))
        names = [setting.name for setting in self.settings]
        for label in labels:
            names += [setting.name for setting in manifest.search_outcome(label, "tuned")]
            own = manifest.record.settings.items()
            names += [name for name, s in own if (s.label, s.role) == (label, "default")]
        retry = Retry(
            problems=list(plan.problems),
            settings=names,
            seeds=plan.config.seeds,
            searched=[label for label in labels if label not in manifest.record.outdated],
        )
        if found := self._stored.labels_of(superseded.to_retry(retry, manifest.record)):
            manifest.record.retrying = retry
            for label in self._stored.labels_of(superseded.trials_to_retry(retry, manifest.record)):
                manifest.record.searches.pop(label, None)
            changes = [
                Change(column="label", name=k, reason="failed", cause="retry") for k in found
            ]
            self._supersede(changes)

    def start(self) -> None:
        """Make the folder ready for rows.

        The manifest goes first: no row is ever stored without the record of what made it.
        """
        self.save_manifest()
        for place in ("", *(f"{name}/" for name in DATASETS)):
            for file in self.folder.sizes(place):  # a killed driver's drafts
                if is_draft(file) and not file.startswith(f".{LOCK}"):
                    self.folder.delete(place + file)
        for name, dataset in self.datasets.items():
            if name != EXPLANATION_RUNS or self._plan.search.explain:
                dataset.prepare(self.schema)

    def make_room(self) -> None:
        """Give every part today's columns. pandas reads a folder by its first file's, so this comes
        before the first new row.
        """
        for name, parts in self._stored.runs.items():
            for part in parts:
                if self._stored.schemas[part] != self.schema:
                    self.datasets[name].rewrite(part, self._conformed)

    def _conformed(self, rows: pa.Table) -> pa.Table:
        record = self.manifest.record
        return conformed(with_dimensions(with_keys(rows, record), record), self.schema)

    def with_metrics(self, table: pa.Table, metrics: Mapping[int, Mapping[str, float]]) -> pa.Table:
        """Add the metrics' columns, to all stored rows too if one is new. `metrics` is by row."""
        record = self.manifest.record
        self.add_metrics({name for own in metrics.values() for name in own})
        for name in record.metrics:
            values = [metrics.get(row, {}).get(name) for row in range(len(table))]
            table = table.append_column(
                METRIC + name, pa.array(values, pa.float64(), from_pandas=True)
            )
        return table

    def add_metrics(self, names: set[str]) -> None:
        record = self.manifest.record
        new = names.difference(record.metrics)
        if len(record.metrics) + len(new) > MOST_METRICS:
            log.warning("only the first %d metrics are stored", MOST_METRICS)
        if not new or len(record.metrics) >= MOST_METRICS:
            return
        record.metrics = sorted([*record.metrics, *sorted(new)][:MOST_METRICS])
        self.schema = run_schema(record.parameter_types, record.metrics)
        self.save_manifest()
        with self._saving:
            for dataset in self.datasets.values():
                dataset.widen(self.schema)

    def take_stock(self) -> None:
        """Look again at which runs are stored."""
        self._stored = Inventory(self.folder, self.manifest.record, self._plan)

    def has_good_runs(self, label: str) -> bool:
        return self._stored.has("ok", label=label)

    def end_runs(self) -> None:
        """Note that no more runs will be done. A file that changes from now on raises a doubt."""
        self._note_the_time()
        self._checked = []

    def _note_the_time(self) -> None:
        now = time.time()
        self.manifest.record.is_running = bool(self._checked)
        for entry in filter(None, map(self.manifest.record.entry, self._checked)):
            entry.checked_at = now

    def save_manifest(self) -> None:
        self._note_the_time()
        write_manifest(self.folder, self.manifest.to_json())
        self.inputs.are_unsaved = False
        self._saved_at = time.monotonic()

    def note_pool(self, workers: int, nodes: int) -> None:
        """Let `status` know the pool's size, once that has changed by a node or by a fifth."""
        record = self.manifest.record
        has_changed = abs(workers - (record.workers or 0)) > workers / 5 or nodes != record.nodes
        if workers and has_changed:
            record.workers = workers
            record.nodes = nodes
            self.save_manifest()

    def note_runs(self, node: str, count: int) -> None:
        counts = self.manifest.record.runs_by_node
        if count:
            counts[node] = counts.get(node, 0) + count
            self.inputs.are_unsaved |= time.monotonic() > self._saved_at + COUNTS_SAVE_SECONDS

    def note_left_on_nodes(self, places: Sequence[str]) -> None:
        if places:
            self.manifest.record.left_on_nodes += places
            self.save_manifest()

    def save_inputs(self) -> None:
        """Save what runs have read, before their rows."""
        if self.inputs.are_unsaved:
            self.save_manifest()

    def write_best(self, data: bytes) -> None:
        """Write best.toml. An edited one moves aside, but stays where its paths hold."""
        old = self.folder.read(BEST)
        _, written = self.manifest.record.derived.get(BEST, (None, None))
        if old and old != data and zlib.crc32(old) != written:
            places = (EDITED_BEST.format(number) for number in itertools.count(1))
            self.write(place := next(p for p in places if not self.folder.holds(p)), old)
            log.warning("%s differs from what was written; it is kept as %s", BEST, place)
        self.write_derived(BEST, data)

    def write_derived(self, name: str, data: bytes) -> None:
        self.write(name, data)
        self.note_derived([name])

    def note_derived(self, names: Iterable[str]) -> None:
        files = {name: self.folder.read(name) or b"" for name in names}
        self.manifest.record.derived |= {k: [len(v), zlib.crc32(v)] for k, v in files.items()}

    def has_derived(self, name: str) -> bool:
        """Return whether a derived file is there, and whole."""
        return not self.set_aside_if_damaged(name) and bool(self.folder.read(name))

    def set_aside_if_damaged(self, name: str) -> bool:
        """Return whether a derived file was damaged. One of another size was edited on purpose."""
        if not (data := self.folder.read(name)):
            return False
        size, crc = self.manifest.record.derived.get(name, (None, None))
        is_damaged = len(data) == size and zlib.crc32(data) != crc
        if is_damaged or (name.endswith(".parquet") and checksum.is_intact(data) is False):
            log.warning("%s/%s is damaged; it is set aside, and made again", self.folder, name)
            self.folder.set_aside(name)
            return True
        return False

    def write(self, name: str, data: bytes | pa.Buffer) -> None:
        self.folder.write(name, data)

    def part_sizes(self) -> dict[str, int]:
        return {k: v for dataset in self.datasets.values() for k, v in dataset.sizes().items()}

    def missing(self, dataset: str, settings: Sequence[Setting]) -> list[Cell]:
        problems = self._plan.final_problems
        seeds = self._plan.seeds
        to_run = self._stored.missing(dataset, [setting.name for setting in settings])
        if self.share is not None and dataset == RUNS:
            to_run &= self.share
        whole = np.asarray(to_run.all(axis=2))
        return [
            Cell(settings[s], problems[p], seeds if whole[s, p] else seeds[to_run[s, p]])
            for s, p in np.argwhere(to_run.any(axis=2)).tolist()
        ]

    @property
    def has_unsaved_rows(self) -> bool:
        return any(dataset.has_unsaved_rows for dataset in self.datasets.values())

    def save(self) -> None:
        with self._saving:
            for dataset in (self.evaluations, *self.datasets.values()):
                if dataset.has_unsaved_rows:
                    dataset.save()
