"""Chooses the stored runs to repeat."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from problems.budget import Budget
from problems.errors import InputError
from problems.problem import Problem
from sweep.formats import Row
from sweep.owners import Key
from sweep.plan.columns import from_columns
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting
from sweep.store.folder import Folder
from sweep.store.migrations import with_keys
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
    budget: Budget

    @property
    def owners(self) -> tuple[Key, Key]:
        return ("problem", self.problem), ("label", self.setting.label)


def exemption(owner: Key, plan: Plan, record: Record) -> str | None:
    """Return why the runs of a problem or a label need not repeat, if they need not."""
    column, name = owner
    if any(getattr(kept, column) == name for kept in record.vouched):
        return "its runs were kept with --outdated keep"
    if (entry := record.entry(owner)) and not entry.can_repeat:
        return "its runs drew other random numbers"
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
        self._keys = record.run_keys()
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
                (row,) = with_keys(rows.drop_columns(["solution"]), self._record).to_pylist()
                dataset = part.partition("/")[0]
                budget = Budget(**self._record.problems[row["problem"]].budget)  # type: ignore[arg-type]
                if dataset == SEARCH_RUNS and self._plan.search.budget:
                    budget = self._plan.search_budgets[row["problem"]]
                is_timed = row["best_value"] == row["seconds"] or "seconds" in row["budget"]
                if not is_timed and (setting := self._setting(row, budget)):
                    where = dataset, setting, row["problem"], row["seed"]
                    found[index] = StoredRun(*where, row["seconds"], RunDigest.of(rows), budget)
        return found

    def _setting(self, row: Row, budget: Budget) -> Setting | None:
        """Return the setting with the row's key: a stored one, or a trial's from its columns."""
        name = row["setting"]
        label = row["label"]
        stored = [self._record.settings[name]] if name in self._record.settings else []
        settings = [each.as_setting(name) for each in stored]
        for search in (search for search in self._plan.searches if search.base.label == label):
            drawn = dict.fromkeys(search.ranges) | from_columns(row, search.ranges)
            settings.append(replace(search.trial_setting("", drawn), name=name))
        for setting in settings:
            with suppress(InputError):  # the code may now need other parameters
                if self._plan.key(setting, row["problem"], self._keys, budget) == row["key"]:
                    return setting
        return None


def _spread(runs: pd.DataFrame, most: int) -> Iterator[int]:
    """Yield the last and the first run, then one of each label and problem, then any."""
    yield from (*runs.index[-1:], *runs.index[:1])
    shuffled = runs.sample(frac=1, random_state=len(runs))
    for column in ("label", "problem"):
        yield from shuffled.drop_duplicates(column).index[:most]
    yield from shuffled.index[: 2 * most]
