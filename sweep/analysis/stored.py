"""Reads an output folder's runs, in a fixed order, and knows how they stand to its plan."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.analysis import scoring, summary
from sweep.analysis.joining import Names, joined, new_names, renamed_record, renamed_rows
from sweep.analysis.reported import with_reported
from sweep.boundary import Work
from sweep.formats import some
from sweep.plan.ranges import Range, as_configured
from sweep.plan.shard import Shard
from sweep.plan.space import Drawn
from sweep.store import schema, superseded
from sweep.store.folder import Folder
from sweep.store.manifest import read_manifest
from sweep.store.migrations import with_dimensions, with_shortfall
from sweep.store.parts import Dataset, read_table
from sweep.store.records import Record
from sweep.store.shards import shards_in
from sweep.values import leaves

MOST_TRACES = 30_000
_CATEGORIES = ("label", "setting", "algorithm", "problem", "suite", "budget", "status")


class Stored:
    """One folder's runs, or several folders' as one."""

    short_names: Mapping[str, str] = {}
    """By stored name: the settings that go by their label here."""
    problems_shown: Sequence[str] = ()
    """The problems that a view is narrowed to, if it is."""

    def __init__(self, *homes: Folder) -> None:
        self.folder = homes[0]
        self.homes = homes
        """The folders as they were given."""
        self.shards = {home: shards_in(home) for home in homes}
        self.manifests: dict[Folder, Record] = {}
        for home, shards in self.shards.items():
            self.manifests |= {each: read_manifest(each) or Record() for each in shards.values()}
            if (record := read_manifest(home)) or not shards:
                self.manifests[home] = record or Record()
        self.folders = tuple(self.manifests)
        """Those that hold rows: with their shards."""
        self.manifest = self.manifests[self.folders[0]]
        self.new_names: dict[Folder, Names] = {}
        if len(self.folders) > 1:
            names = new_names(list(self.manifests.values()))
            self.new_names = dict(zip(self.folders, names, strict=True))
            self.manifest = joined(
                {str(k): renamed_record(v, self.new_names[k]) for k, v in self.manifests.items()}
            )

    def _has_ended(self, folder: Folder) -> bool:
        record = self.manifests[folder]
        datasets = [Dataset(folder, name) for name in schema.DATASETS]
        sizes = {part: size for dataset in datasets for part, size in dataset.sizes().items()}
        return record.finished == record.stamp(sizes) and all(d.is_intact() for d in datasets)

    @cached_property
    def missing_shards(self) -> list[str]:
        """The shards that have not begun, or not ended."""
        missing = []
        for shards in self.shards.values():
            for total in sorted({shard.total for shard in shards}):
                every = (Shard(number, total) for number in range(1, total + 1))
                missing += [k for k in every if not (k in shards and self._has_ended(shards[k]))]
        return list(map(str, missing))

    @cached_property
    def is_finished(self) -> bool:
        unsharded = (home for home in self.homes if not self.shards[home])
        return not self.missing_shards and all(map(self._has_ended, unsharded))

    @cached_property
    def reported(self) -> pd.DataFrame:
        """The results that were made elsewhere. What several folders have is taken once."""
        tables = [schema.REPORTED_SCHEMA.empty_table()]
        for folder, record in self.manifests.items():
            if record.reported and (table := read_table(folder, schema.REPORTED)):
                tables.append(renamed_rows(table, self.new_names.get(folder, {})))
        rows = _as_frame(tables)
        sources = pd.Series(np.repeat(range(len(tables)), [len(each) for each in tables]))
        first = sources.groupby([rows["label"], rows["problem"]]).transform("min")
        return rows[sources == first].reset_index(drop=True)

    @property
    def reported_labels(self) -> list[str]:
        return list(self.reported["label"].unique())

    @property
    def reported_note(self) -> str:
        if not (labels := self.reported_labels):
            return ""
        return f"The numbers of {some(labels)} are reported, and not checked by us."

    @cached_property
    def _final(self) -> tuple[pd.DataFrame, pd.Series]:
        more = [schema.METRIC + name for name in self.manifest.metrics]
        if any(label.is_outside for label in self.manifest.labels.values()):
            more = [*summary.OF_PROCESSES, *more, "violation"]
        runs = self.read(schema.RUNS, [*summary.NEEDED, *more], lean=True)
        budgets = runs.groupby("problem", observed=True)["budget"].nunique()
        for problem in budgets.index[budgets > 1]:
            raise InputError(f"{self.folder}: it mixes runs on {problem!r} with different budgets")
        proven = scoring.proven_optima(runs)
        runs = with_reported(runs, self.reported)
        return scoring.scored(runs, proven, self.manifest), proven

    @property
    def figures(self) -> pd.DataFrame:
        """The columns of the final runs that statistics need: small even for millions."""
        return self._final[0]

    @property
    def proven(self) -> pd.Series:
        """By problem: the optima that no problem states, and some run proved."""
        return self._final[1]

    def scored(
        self,
        dataset: str,
        more: Sequence[str] = (),
        keep: pc.Expression | None = None,
        lean: bool = False,
    ) -> pd.DataFrame:
        runs = self.read(dataset, [*summary.NEEDED, *more], keep, lean)
        return scoring.scored(runs, self.proven, self.manifest)

    def traced(
        self, settings: Sequence[str], problems: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Return the final runs of those of these settings that keep traces, with the traces.

        Traces are large, so of a huge sweep only the lowest seeds are read.
        """
        if problems is None:
            problems = list(self.figures["problem"].unique())
        cells = max(1, len(settings) * len(problems))
        all_seeds = np.unique(self.figures["seed"])
        last_seed = all_seeds[: 1 + MOST_TRACES // cells].max(initial=0)
        wanted = (
            (pc.field("seed") <= int(last_seed))
            & pc.field("setting").isin(pa.array(settings, pa.string()))
            & pc.field("problem").isin(pa.array(problems, pa.string()))
        )
        runs = self.scored(schema.RUNS, ["trace_evaluations", "trace_values"], wanted)
        return runs[runs["setting"].isin(runs.loc[runs["trace_values"].notna(), "setting"])]

    @property
    def is_timed(self) -> bool:
        """Whether its searches sought the fastest setting."""
        return self.manifest.config.search.get("score") == "seconds"

    def counts(self, algorithm: str) -> Work:
        """Return what an algorithm's `evaluations` count."""
        labels = self.manifest.labels.values()
        return next((each.counts for each in labels if each.algorithm == algorithm), "evaluations")

    def evaluations_note(self, algorithms: Iterable[str]) -> str:
        """Return a warning if these algorithms' evaluations cannot be compared, or else ''."""
        names = set(algorithms)
        costly = sorted(name for name in names if self.counts(name) != "evaluations")
        if not costly or len(names) == 1:
            return ""
        return f"Evaluations of {some(costly)} cost more than others, and leave out the LP."

    @cached_property
    def summary(self) -> pd.DataFrame:
        only, *others = self.folders
        saved = not others and self.is_finished and read_table(only, schema.SUMMARY)
        if saved and set(saved.schema.names) >= set(summary.SCHEMA.names):
            return saved.to_pandas()
        return summary.summarise(self.figures)

    @cached_property
    def trials(self) -> pd.DataFrame:
        tables = [read_table(folder, schema.TRIALS) for folder in self.folders]
        tables = [table for table in tables if table is not None]
        trials = _as_frame(tables or [schema.trial_schema({}).empty_table()])
        return trials.drop_duplicates(["search", "trial", "setting"], ignore_index=True)

    @cached_property
    def earlier_winners(self) -> list[str]:
        """Settings that an earlier search chose, before the sweep grew."""
        plan = self.manifest.plan
        planned = set(plan.setting_names)
        return [
            name
            for name, entry in self.manifest.settings.items()
            if entry.role == "tuned" and entry.label in plan.labels and name not in planned
        ]

    @cached_property
    def tuned_on(self) -> set[str]:
        """The problems that the searches ran on."""
        if self.trials.empty:
            return set()
        if self.manifest.plan.tuning_problems:
            return set(self.manifest.plan.tuning_problems)
        runs = self.read(schema.SEARCH_RUNS, ["setting", "problem", "seed"], lean=True)
        return set(runs.loc[runs["setting"].isin(self.trials["setting"]), "problem"])

    @cached_property
    def suites(self) -> dict[str, str | None]:
        """The suite of each problem that has final runs."""
        rows = self.figures.drop_duplicates("problem").sort_values("problem")
        pairs = zip(rows["problem"], rows["suite"], strict=True)
        return {name: suite if isinstance(suite, str) else None for name, suite in pairs}

    @cached_property
    def explanations(self) -> pd.DataFrame:
        """The settings that explain the searches' present choices."""
        tables = [read_table(folder, schema.EXPLANATION) for folder in self.folders]
        tables = [table for table in tables if table is not None]
        rows = _as_frame(tables or [schema.EXPLANATION_SCHEMA.empty_table()])
        chosen = self.trials.loc[self.trials["chosen"].astype(bool), "setting"]
        return rows[rows["chosen"].isin(chosen)].drop_duplicates(["search", "kind", "step"])

    def current(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows without those of the earlier winners."""
        return rows[~rows["setting"].isin(self.earlier_winners)] if self.earlier_winners else rows

    def done_and_planned(self) -> tuple[int, int]:
        """Count the final runs that are stored, and all, of those that the latest config plans."""
        runs = self.read(schema.RUNS, ["setting", "problem", "seed"], lean=True)
        if len(self.homes) > 1:
            counts = [Stored(home).done_and_planned() for home in self.homes]
            return len(runs), len(runs) + sum(planned - done for done, planned in counts)
        if self.manifest.format_version is None:
            return len(runs), len(runs)
        plan = self.manifest.plan
        seeds = self.manifest.config.seeds
        is_planned = (
            runs["setting"].isin(plan.setting_names)
            & runs["problem"].isin(plan.problem_names)
            & (runs["seed"] < seeds if isinstance(seeds, int) else runs["seed"].isin(seeds))
        )
        return int(is_planned.sum()), plan.runs

    def ranges(self, label: str) -> dict[str, Range]:
        """Return what the config searches for a label, by the parameters' names in lower case."""
        entries = self.manifest.config.entries_of(label)
        pairs = [(".".join(k).lower(), value) for entry in entries for k, value in leaves(entry)]
        tables = {key: as_configured(value) for key, value in pairs if isinstance(value, dict)}
        ranges = {key: span for key, span in tables.items() if span}
        order = TopologicalSorter(
            {k: {*map(str.lower, r.parents)} - {k} for k, r in ranges.items()}
        )
        return {key: ranges[key] for key in order.static_order() if key in ranges}

    def unchecked(self) -> list[str]:
        """Return the labels that reported final values with no solution that we could check."""
        labels = [name for name, label in self.manifest.labels.items() if label.is_outside]
        runs = self.figures
        if not labels or runs.empty:
            return []
        found = set(runs.loc[runs["best_value"].notna() & runs["violation"].isna(), "label"])
        return [label for label in labels if label in found]

    def fixed_settings(self) -> dict[str, dict[str, Drawn]]:
        """Return the parameters of each label that has several fixed settings, by setting.

        What only some of them state takes its default in the others.
        """
        by_label: dict[str, dict[str, Drawn]] = {}
        for name, setting in self.manifest.settings.items():
            if setting.role == "fixed":
                by_label.setdefault(setting.label, {})[name] = dict(setting.parameters)
        by_label = {label: own for label, own in by_label.items() if len(own) > 1}
        for own in by_label.values():
            stated = {key for parameters in own.values() for key in parameters}
            for name, parameters in own.items():
                for key in sorted(stated - parameters.keys()):
                    parameters[key] = self._default(name, key)
        return by_label

    def _default(self, setting: str, parameter: str) -> object:
        value = self.parameters.get(parameter, {}).get(setting)
        return (
            None if pd.isna(value) or value == "varies" else getattr(value, "item", lambda: value)()
        )

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """By setting: the value of each parameter, or `varies` if that differs by problem."""
        scans = (Dataset(folder, schema.RUNS).scan([]) for folder in self.folders)
        names = {name for scan in scans for _, _, full in scan for name in full.names}
        columns = sorted(name for name in names if name.startswith("param_"))
        first_seeds = self.figures.drop_duplicates(["setting", "problem"])["seed"].unique()
        wanted = pc.field("seed").isin(pa.array(first_seeds, pa.int64()))
        rows = self.read(schema.RUNS, ["setting", "problem", "seed", *columns], wanted)
        groups = rows.drop(columns=["problem", "seed"]).groupby("setting")
        table = groups.first().astype(object).mask(groups.nunique() > 1, "varies")
        return table.dropna(axis=1, how="all").rename(columns=lambda name: name[len("param_") :])

    def read(
        self,
        dataset: str,
        columns: Sequence[str] | None = None,
        keep: pc.Expression | None = None,
        lean: bool = False,
    ) -> pd.DataFrame:
        """Return a dataset in the config's order, not that of finishing.

        `lean` makes text categorical.
        """
        parts = [
            rows
            for folder in self.folders
            for rows in self.read_parts(folder, dataset, columns, keep, lean)
        ]
        empty = schema.run_schema({}).empty_table()
        frame = _as_frame(
            parts
            or [empty.select([c for c in columns or empty.schema.names if c in empty.schema.names])]
        )
        frame = frame if columns is None else frame.reindex(columns=columns)
        del parts
        pa.default_memory_pool().release_unused()  # or NumPy's copies come on top of it
        keys = {
            "problem": _ordered(frame["problem"], list(self.manifest.problems)),
            "setting": _ordered(frame["setting"], self._setting_names()),
        }
        if lean:
            frame = frame.assign(**keys)
        places = np.array([frame["seed"], *(key.codes for key in keys.values())], np.int64)
        has_failed = (
            (frame["status"] == "failed").to_numpy(bool) if "status" in frame else 0 * places[0]
        )
        order = np.lexsort([has_failed, *places])
        is_first = np.diff(places[:, order], prepend=-1).any(axis=0)
        if len(self.folders) == 1 and not is_first.all():
            self._refuse_namesakes(dataset)
        return frame.take(order[is_first]).reset_index(drop=True)

    def read_parts(
        self,
        folder: Folder,
        dataset: str,
        columns: Sequence[str] | None,
        keep: pc.Expression | None,
        lean: bool,
    ) -> Iterator[pa.Table]:
        leaving = superseded.on_their_way(self.manifests[folder])
        categories = [name for name in _CATEGORIES if lean and name in (columns or ())]
        names = self.new_names.get(folder, {})
        wanted = columns and list({*columns, *(["label", "status"] if leaving is not None else [])})
        for _, rows, _ in Dataset(folder, dataset).scan(wanted, as_categories=categories):
            rows = rows if leaving is None else rows.filter(~leaving)
            rows = with_shortfall(rows) if "shortfall" in (columns or ["shortfall"]) else rows
            if "size" in (columns or ["size"]):
                rows = with_dimensions(rows, self.manifests[folder])
            rows = renamed_rows(rows, names)
            yield rows if keep is None else rows.filter(keep)

    def _refuse_namesakes(self, dataset: str) -> None:
        """Refuse two different runs under one name.

        Parts copied from two folders can hold one run twice, but not two runs of one name.
        """
        keys = ["setting", "problem", "seed"]
        runs = _as_frame(
            list(self.read_parts(self.folders[0], dataset, [*keys, "run_id"], None, False))
        )
        runs = runs.drop_duplicates()
        for run in runs[runs.duplicated(keys)].head(1).itertuples():
            raise InputError(
                f"{self.folder}/{dataset} holds two different runs of {run.setting!r} on "
                f"{run.problem!r} with seed {run.seed}; were parts copied from another sweep?"
            )

    def evaluations(self) -> pd.DataFrame:
        parts = [
            renamed_rows(rows, self.new_names.get(folder, {}))
            for folder in self.folders
            for _, rows, _ in Dataset(folder, schema.EVALUATIONS).scan()
        ]
        frame = _as_frame(parts or [schema.EVALUATION_SCHEMA.empty_table()])
        return frame.sort_values(["setting", "problem", "seed", "evaluation"], ignore_index=True)

    def superseded_runs(self) -> pd.DataFrame:
        parts = [rows for pair in self.manifests.items() for rows in superseded.tables(*pair)]
        return _as_frame(parts or [schema.superseded_schema({}).empty_table()])

    def _setting_names(self) -> list[str]:
        labels = {label: place for place, label in enumerate(self.manifest.labels)}
        entries = self.manifest.settings

        def place(name: str) -> tuple[int, str]:
            # The manifest lists searches' settings as they end, which varies; so those go by name.
            return labels[entries[name].label], "" if entries[name].role == "fixed" else name

        return sorted(entries, key=place)


def _as_frame(parts: list[pa.Table]) -> pd.DataFrame:
    return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def _ordered(column: pd.Series, listed: list[str]) -> pd.Categorical:
    present = set(column.unique())
    names = [name for name in listed if name in present] + _naturally(present - set(listed))
    return pd.Categorical(column.astype("category").cat.set_categories(names))


def _naturally(names: Iterable[str]) -> list[str]:
    """Sort the names so that f2 comes before f10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name))
