"""What an earlier search leaves to a later one: its best setting, and its runs that still apply.

They are copied into earlier/ before the later search begins. Its own runs then cannot change what
it builds on, so it gives the same result after any kill, and when the other folder is gone.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from problems.budget import as_text
from problems.digest import digest_of
from problems.errors import InputError
from sweep.formats import Row
from sweep.owners import Key
from sweep.plan.columns import from_columns
from sweep.plan.planning import Plan, Search
from sweep.plan.space import Drawn
from sweep.search.run_cache import ProblemSeed, RunSummary
from sweep.store import schema
from sweep.store.doubts import Doubts
from sweep.store.fingerprints import planned_record
from sweep.store.folder import Folder
from sweep.store.inputs import Inputs
from sweep.store.manifest import read_manifest
from sweep.store.migrations import with_keys
from sweep.store.parts import Dataset, read_rows, read_table, to_parquet
from sweep.store.records import OwnerRecord, Record
from sweep.store.writer import Store

log = logging.getLogger(__name__)


class Earlier(NamedTuple):
    best: Drawn | None = None
    runs: Sequence[tuple[Drawn, dict[ProblemSeed, RunSummary]]] = ()


def earlier_search(
    study: str, search: Search, problems: Sequence[str], plan: Plan, store: Store
) -> Earlier:
    """Return what the study builds on: `search.start_from`, or an earlier search in its folder."""
    label = search.base.label
    record = store.manifest.record
    source = plan.search.start_from
    if not (source or store.manifest.has_earlier_search(label)):
        return Earlier()
    keys = [store.keys.of(label, k, {}, as_text(plan.search_budgets[k])) for k in problems]
    key = [study, source, record.space_key(label), keys]
    name = f"{schema.EARLIER}/{digest_of(json.dumps(key))[:16]}.parquet"
    if (table := read_table(store.folder, name)) is None:
        folder, theirs = _open(source, plan.folder) if source else (store.folder, record)
        earlier = _EarlierFolder(folder, theirs, search, plan)
        table = earlier.table(study, earlier.unchanged(problems) if source else problems)
        if source and not table["problem"].drop_null():
            log.warning(
                "search.start_from: no run in %s applies to %s, since its code, files, problems, "
                "budget or fixed parameters differ%s",
                *(folder, study, "; its best setting is still tried first" if len(table) else ""),
            )
        store.write(name, to_parquet(table))
    return _from_rows(table.to_pylist())


def _open(written: str, home: Path) -> tuple[Folder, Record]:
    """Find a folder from the config's, or else from the current one, where results/ usually is."""
    beside = [] if "://" in written else [str(home / Path(written).expanduser())]
    for place in [*beside, written]:
        if record := read_manifest(folder := Folder(place)):
            return folder, record
    raise InputError(f"search.start_from: there are no sweep results in {written}")


def _from_rows(rows: list[Row]) -> Earlier:
    best = None
    runs = dict[str, dict[ProblemSeed, RunSummary]]()
    for row in rows:
        if row["problem"] is None:
            best = json.loads(row["parameters"])
        else:
            summary = RunSummary(*(row[name] for name in RunSummary._fields))
            runs.setdefault(row["parameters"], {})[row["problem"], row["seed"]] = summary
    return Earlier(best, [(json.loads(text), own) for text, own in runs.items()])


class _EarlierFolder:
    """The searches of an earlier folder, in terms of the present search."""

    def __init__(self, folder: Folder, record: Record, search: Search, plan: Plan) -> None:
        self._folder = folder
        self._record = record
        self._keys = record.run_keys()
        self._search = search
        self._plan = plan
        self._target = plan.targets[search.base.label]
        alike = [
            k for k, v in record.labels.items() if v.algorithm == self._target.description.name
        ]
        self._label = alike[0] if len(alike) == 1 else search.base.label

    def table(self, study: str, problems: Sequence[str]) -> pa.Table:
        """Return a row for the best setting, with no problem, and one for each run that applies."""
        runs: dict[str, dict[ProblemSeed, Row]] = {}
        for row in sorted(self._runs(problems), key=lambda row: row["run_id"]):
            if drawn := self._as_a_trial(row):
                runs.setdefault(json.dumps(drawn), {})[row["problem"], row["seed"]] = row
        kept = sorted(runs, key=lambda text: (-len(runs[text]), digest_of(text)))
        rows = [{"parameters": json.dumps(best)} for best in filter(None, [self._best(study)])]
        rows += [runs[text][k] | {"parameters": text} for text in kept for k in sorted(runs[text])]
        whole = schema.run_schema({})
        fields = [whole.field(name) for name in ("problem", "seed", *RunSummary._fields)]
        columns = pa.schema([("parameters", pa.string()), *fields], whole.metadata)
        return pa.Table.from_pylist(rows, columns)

    def unchanged(self, problems: Sequence[str]) -> list[str]:
        """Return the problems on which the label would now do what it did in that folder."""
        inputs = Inputs(self._record, self._plan)
        doubts = Doubts(self._plan, self._record)

        def is_same(owner: Key, stored: OwnerRecord | None) -> bool:
            now = planned_record(owner, self._plan, inputs, stored)
            # A run's key has its budget, and the two configs may lie in different places.
            if not stored or set(stored.differences(now)) - {"budget", "folder"}:
                return False
            if doubt := doubts.about(owner, stored.checked_at):
                log.warning("search.start_from: %s may be another now, as %s", owner[1], doubt)
            return not doubt

        if not is_same(("label", self._search.base.label), self._record.labels.get(self._label)):
            return []
        return [k for k in problems if is_same(("problem", k), self._record.problems.get(k))]

    def _runs(self, problems: Sequence[str]) -> Iterator[Row]:
        """Yield the label's search runs on these problems, but for those on final seeds."""
        wanted = (
            (pc.field("label") == self._label)
            & pc.field("problem").isin(pa.array(problems, pa.string()))
            & ~pc.field("seed").isin(pa.array(self._plan.seeds))
        )
        for _, rows, _ in Dataset(self._folder, schema.SEARCH_RUNS).scan():
            own = rows.drop_columns(["solution"]).filter(wanted)
            yield from with_keys(own, self._record).to_pylist()

    def _as_a_trial(self, row: Row) -> Drawn | None:
        """Return the setting of today's space that would give this run, if there is one.

        A searched parameter that the run did not have takes its default.
        """
        search = self._search
        problem = self._plan.problems[row["problem"]]
        given = from_columns(row, search.ranges)
        for name in given.keys() & search.base.per_size:
            given[name] = float(f"{float(given[name]) * problem.size:.12g}")
        if not (drawn := search.space.exactly(given)):
            return None
        today = search.trial_setting("", drawn).resolved(self._target.signature, problem)
        had = {k: value for k, value in today.items() if k in given or k not in search.ranges}
        budget = as_text(self._plan.search_budgets[problem.name])
        return (
            drawn if self._keys.of(self._label, problem.name, had, budget) == row["key"] else None
        )

    def _best(self, study: str) -> Drawn | None:
        trials = [
            row for row in read_rows(self._folder, schema.TRIALS) if row["label"] == self._label
        ]
        trials = [row for row in trials if row["search"] == study] or trials
        if not trials:
            return None
        best = min(trials, key=lambda row: (not row["chosen"], -row["runs"], row["score"]))
        return self._search.space.near(from_columns(best, self._search.ranges))
