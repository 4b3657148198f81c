"""An output folder, opened for reading. No code that the sweep named is ever run here."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.analysis import summary
from sweep.store import schema
from sweep.store.folder import Folder
from sweep.store.lock import is_locked
from sweep.store.manifest import read_manifest, stamp
from sweep.store.parts import Dataset, read_table

_CATEGORIES = ("label", "setting", "algorithm", "problem", "suite", "budget", "status")


def load(out: str | Path) -> "Results":
    """Open the results in a folder or at an `s3://` URL, finished or not."""
    results = Results(Folder(out))
    if not results.manifest and not Dataset(results._folder, schema.RUNS).sizes():
        raise InputError(f"{out}: no sweep results here")
    return results


class Results:
    """Each table is read when it is first used. docs/results.md describes their columns."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.location = str(folder)
        self.manifest: dict[str, Any] = read_manifest(folder) or {}

    def __repr__(self) -> str:
        return f"<Results in {self.location}>"

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row per final run."""
        return self._read(schema.RUNS)

    @cached_property
    def search_runs(self) -> pd.DataFrame:
        """The runs that scored trials."""
        return self._read(schema.SEARCH_RUNS)

    @cached_property
    def default_runs(self) -> pd.DataFrame:
        """The untuned counterpart of each tuned setting, on the final problems and seeds."""
        return self._read(schema.DEFAULT_RUNS)

    @cached_property
    def trials(self) -> pd.DataFrame:
        table = read_table(self._folder, schema.TRIALS)
        return (schema.trial_schema({}).empty_table() if table is None else table).to_pandas()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Per setting and problem."""
        stored = read_table(self._folder, schema.SUMMARY) if self._is_finished else None
        return summary.summarise(self._figures) if stored is None else stored.to_pandas()

    @cached_property
    def aggregates(self) -> pd.DataFrame:
        """Per setting, for each suite and for `all` problems."""
        return summary.aggregate(self.summary)

    def ranking(self, metric: str = "gap") -> pd.DataFrame:
        """The settings from best to worst. The other metric is `evaluations`."""
        return self._compare().ranking(self._scores(metric))

    def friedman(self, metric: str = "gap") -> pd.DataFrame:
        """Friedman's test that all settings rank alike."""
        return self._compare().friedman(self._scores(metric))

    def pairwise(self, metric: str = "gap") -> pd.DataFrame:
        """Wilcoxon's test for each pair of settings, with Holm's correction and effect sizes."""
        return self._compare().pairwise(self._scores(metric))

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The failed runs, those of searches included."""
        columns = ["setting", "problem", "seed", "status", "error"]
        frames = [
            self._read(name, columns, pc.field("status") == "failed").assign(table=name)
            for name in schema.DATASETS
        ]
        return pd.concat(frames, ignore_index=True).drop(columns="status")

    def status(self) -> dict[str, Any]:
        """`state` (running, finished or stopped), and the counts of planned and stored work."""
        plan = self.manifest.get("plan", {})
        state = (
            "running" if is_locked(self._folder) else "finished" if self._is_finished else "stopped"
        )
        keys = self._read(schema.RUNS, ["setting", "problem", "seed"], lean=True)
        stored, planned = self._stored_and_planned(keys)
        return {
            "state": state,
            "runs": stored,
            "planned_runs": planned,
            "trials": len(self.trials),
            "planned_trials": plan.get("trials", len(self.trials)),
            "failed": len(self.failures),
        }

    def write_report(self, export: bool = False) -> str:
        """Write report.html, and with `export` its tables and figures too. Returns its location."""
        from sweep.report.page import write_report  # Matplotlib is slow to import

        write_report(self, self._folder, export)
        return f"{self.location}/{schema.REPORT}"

    def _stored_and_planned(self, runs: pd.DataFrame) -> tuple[int, int]:
        """Of the final runs that the latest config plans."""
        if not self.manifest:
            return len(runs), len(runs)
        plan, seeds = self.manifest["plan"], self.manifest["config"]["seeds"]
        is_planned = (
            runs["setting"].isin(plan["setting_names"])
            & runs["problem"].isin(plan["problem_names"])
            & (runs["seed"] < seeds if isinstance(seeds, int) else runs["seed"].isin(seeds))
        )
        return int(is_planned.sum()), plan["runs"]

    @staticmethod
    def _compare() -> Any:
        from sweep.analysis import compare  # so is SciPy

        return compare

    def _scores(self, metric: str) -> pd.DataFrame:
        return self._compare().paired_scores(self._compared, metric)

    @cached_property
    def _is_finished(self) -> bool:
        parts = {
            k: v for name in schema.DATASETS for k, v in Dataset(self._folder, name).sizes().items()
        }
        return "finished" in self.manifest and self.manifest["finished"] == stamp(
            self.manifest, parts
        )

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """The columns of the final runs that statistics need: small even for millions."""
        return self._read(schema.RUNS, summary.NEEDED, lean=True)

    @cached_property
    def _superseded(self) -> list[str]:
        """Settings that an earlier search chose, before the sweep grew."""
        plan = self.manifest.get("plan", {})
        return [
            name
            for name, entry in self.manifest.get("settings", {}).items()
            if entry["role"] == "tuned"
            and entry["label"] in plan["labels"]
            and name not in plan["setting_names"]
        ]

    @cached_property
    def _compared(self) -> pd.DataFrame:
        runs = self._figures
        return runs[~runs["setting"].isin(self._superseded)] if self._superseded else runs

    @cached_property
    def _parameter_columns(self) -> list[str]:
        schemas = [set(full.names) for _, _, full in Dataset(self._folder, schema.RUNS).scan([])]
        shared = set.intersection(*schemas) if schemas else set()
        return sorted(name for name in shared if name.startswith("param_"))

    def _read(
        self,
        dataset: str,
        columns: Sequence[str] | None = None,
        keep: pc.Expression | None = None,
        lean: bool = False,
    ) -> pd.DataFrame:
        """In the config's order, not the order of finishing. `lean` makes text categorical."""
        categories = [name for name in _CATEGORIES if lean and name in (columns or ())]
        scan = Dataset(self._folder, dataset).scan(columns, as_categories=categories)
        parts = [rows if keep is None else rows.filter(keep) for _, rows, _ in scan]
        if not parts:
            empty = schema.run_schema({}).empty_table()
            parts = [empty.select(columns or empty.schema.names)]
        frame = pa.concat_tables(parts, promote_options="permissive").to_pandas()
        del parts
        keys = {name: self._in_order(frame[name]) for name in ("problem", "setting")}
        if lean:
            frame = frame.assign(**keys)
        order = np.lexsort([frame["seed"], *(key.codes for key in keys.values())])
        return frame.take(order).reset_index(drop=True)

    def _in_order(self, column: pd.Series) -> pd.Categorical:
        listed = list(self.manifest.get(f"{column.name}s", {}))
        if column.name == "setting":  # tuned ones are listed as they finish, which varies
            labels = {label: place for place, label in enumerate(self.manifest.get("labels", {}))}
            entries = self.manifest.get("settings", {})
            listed.sort(
                key=lambda name: (
                    labels[entries[name]["label"]],
                    (entries[name]["role"] == "tuned" and name) or "",
                )
            )
        present = set(column.unique())
        names = [name for name in listed if name in present] + _naturally(present - set(listed))
        return pd.Categorical(column.astype("category").cat.set_categories(names))


def _naturally(names: Iterable[str]) -> list[str]:
    """f2 before f10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name))
