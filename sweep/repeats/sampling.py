"""Chooses the stored runs to repeat."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from problems.problem import Problem
from sweep.boundary import RunLimits, Value
from sweep.engine.rows import cell_facts, cell_key, run_id
from sweep.owners import Key
from sweep.plan.columns import from_columns
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting
from sweep.store.folder import Folder
from sweep.store.parts import Dataset, open_parquet
from sweep.store.records import Record
from sweep.store.schema import DEFAULT_RUNS, RUNS, SEARCH_RUNS

_SAMPLED = DEFAULT_RUNS, SEARCH_RUNS, RUNS
_KEYS = [
    "label",
    "setting",
    "problem",
    "seed",
    "status",
    "seconds",
    "best_value",
    "evaluations_to_best",
    "hit",
]


class RunDigest(NamedTuple):
    """What two runs must share to count as the same."""

    best_value: float | None
    evaluations: int | None
    evaluations_to_best: int | None
    error: str | None

    @classmethod
    def of(cls, row: pa.Table) -> "RunDigest":
        return cls(*(row[name][0].as_py() for name in cls._fields))

    def agrees_with(self, other: "RunDigest") -> bool:
        if self.best_value is None or other.best_value is None:
            return self == other
        return self[1:] == other[1:] and math.isclose(self[0], other[0], rel_tol=1e-12)  # type: ignore[arg-type]


class StoredRun(NamedTuple):
    table: str
    setting: Setting
    problem: str
    seed: int
    seconds: float
    answer: RunDigest
    budget: RunLimits | None = None
    """The search's own, if the run had that."""

    @property
    def owners(self) -> tuple[Key, Key]:
        return ("problem", self.problem), ("label", self.setting.label)


def exemption(owner: Key, plan: Plan, record: Record) -> str | None:
    """Return why the runs of a problem or a label need not repeat, if they need not."""
    column, name = owner
    if any(getattr(kept, column) == name for kept in record.vouched):
        return "its runs were kept with --outdated keep"
    if column == "label":
        stored = record.labels.get(name)
        target = plan.targets[name]
        is_upgraded = (
            stored
            and target.description.is_builtin
            and stored.revision != target.description.revision
        )
        return "its runs are from an older revision" if is_upgraded else None
    if name in record.problems and record.problems[name].budget.get("seconds"):
        return "its budget is in seconds"
    problem = plan.problems[name]
    if isinstance(problem, Problem) and problem.expensive:
        return "it is expensive"
    return "it is noisy" if isinstance(problem, Problem) and problem.noisy else None


class Sampler:
    """Knows the stored runs that succeeded, of those problems and labels that `is_wanted` picks."""

    def __init__(
        self, folder: Folder, plan: Plan, record: Record, is_wanted: Callable[[Key, Key], bool]
    ) -> None:
        self._folder = folder
        self._plan = plan
        self._record = record
        scans = [(name, Dataset(folder, name).scan(_KEYS)) for name in _SAMPLED]
        parts = [
            rows.append_column("place", pa.array(np.arange(len(rows))))
            .append_column("part", pa.repeat(part, len(rows)))
            .filter(pc.field("status") == "ok")
            for _, scan in scans
            for part, rows, _ in scan
        ]
        self._succeeded = pa.concat_tables(parts).to_pandas() if parts else None
        self.runs = self.runs_of(is_wanted)

    def runs_of(self, is_wanted: Callable[[Key, Key], bool]) -> pd.DataFrame | None:
        """Return the runs that succeeded, of the planned problems and labels that it picks."""
        if (runs := self._succeeded) is None:
            return None
        runs = runs[
            runs["problem"].isin(self._plan.problems) & runs["label"].isin(self._plan.targets)
        ]
        pairs = runs.groupby(["problem", "label"], sort=False).indices
        chosen = [k for (p, a), k in pairs.items() if is_wanted(("problem", p), ("label", a))]
        return runs.iloc[np.sort(np.concatenate([np.empty(0, int), *chosen]))]

    def sample(
        self, most: int, seconds: float = math.inf, required: Collection[Key] = ()
    ) -> list[StoredRun]:
        """Return a run of each `required` owner, then up to `most` that fit in the time.

        The last run comes first: state that builds up in a process shows most there.
        """
        if self.runs is None or self.runs.empty:
            return []
        runs = self.runs.reset_index(drop=True)
        chosen: list[int] = []
        for column in ("problem", "label"):
            own = runs[runs[column].isin([name for kind, name in required if kind == column])]
            chosen += own.drop_duplicates(column, keep="last").index.tolist()
        chosen = list(dict.fromkeys(chosen))
        costs = runs["seconds"].to_numpy()
        count = 0
        for place in _spread(runs[runs["seconds"] <= seconds], most):
            if count < most and place not in chosen and costs[place] <= seconds:
                chosen.append(place)
                seconds = seconds - costs[place]
                count = count + 1
        found = self._read(runs.loc[chosen])
        return [found[place] for place in chosen if place in found]

    def _read(self, keys: pd.DataFrame) -> dict[int, StoredRun]:
        found = {}
        for part, own in keys.groupby("part"):
            table = open_parquet(self._folder.read(part) or b"").read()
            for index, place in own["place"].items():
                rows = table.slice(place, 1)
                (row,) = rows.drop_columns(["solution"]).to_pylist()
                dataset = part.partition("/")[0]
                budget = None
                if dataset == SEARCH_RUNS and self._plan.search.budget:
                    budget = self._plan.search_budgets[row["problem"]]
                is_timed = row["best_value"] == row["seconds"] or "seconds" in row["budget"]
                if (
                    not is_timed
                    and (setting := self._setting(row))
                    and self._can_repeat(row, setting)
                ):
                    where = dataset, setting, row["problem"], row["seed"]
                    found[index] = StoredRun(*where, row["seconds"], RunDigest.of(rows), budget)
        return found

    def _can_repeat(self, row: dict[str, Value], setting: Setting) -> bool:
        """Return False for a run that format 1 made on a user's problem. Its id gives it away."""
        problem = self._plan.problems[str(row["problem"])]
        target = self._plan.targets[setting.label]
        stored = self._record.problems[problem.name]
        label = self._record.labels[setting.label]
        if not (problem.own_code and stored.has_older_runs):
            return True
        parameters = cell_facts(setting, target, problem, RunLimits()).parameters
        keys = (
            cell_key(
                setting.name,
                target.description.name,
                revision,
                parameters,
                problem.name,
                content,
                str(row["budget"]),
            )
            for revision in (label.revision, *label.repeatable_hashes)
            for content in stored.repeatable_hashes
        )
        return any(run_id(key, int(row["seed"])) == row["run_id"] for key in keys)

    def _setting(self, row: dict[str, Value]) -> Setting | None:
        """Return the row's setting: as the manifest has it, or a trial's from its columns."""
        name = str(row["setting"])
        label = str(row["label"])
        if entry := self._record.settings.get(name):
            return Setting(name, label, entry.parameters, entry.per_problem)
        for search in self._plan.searches:
            if search.base.label == label:
                parameters = dict.fromkeys(search.ranges) | from_columns(row, search.ranges)
                for tuner in (search.base.name, f"{search.base.name} on {row['problem']}"):
                    if (setting := search.trial_setting(tuner, parameters)).name == name:
                        return setting
        return None


def _spread(runs: pd.DataFrame, most: int) -> Iterator[int]:
    """Yield the last and the first run, then one of each label and problem, then any."""
    yield from (*runs.index[-1:], *runs.index[:1])
    shuffled = runs.sample(frac=1, random_state=len(runs))
    for column in ("label", "problem"):
        yield from shuffled.drop_duplicates(column).index[:most]
    yield from shuffled.index[: 2 * most]
