"""Reads an output folder's runs, in a fixed order, and knows how they stand to its plan."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sweep.analysis import proofs, summary
from sweep.store import schema, superseded
from sweep.store.folder import Folder
from sweep.store.manifest import read_manifest, stamp
from sweep.store.parts import Dataset, read_table

_CATEGORIES = ("label", "setting", "algorithm", "problem", "suite", "budget", "status")


class Stored:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.manifest: dict[str, Any] = read_manifest(folder) or {}

    @cached_property
    def is_finished(self) -> bool:
        datasets = (Dataset(self.folder, name) for name in schema.DATASETS)
        sizes = {part: size for dataset in datasets for part, size in dataset.sizes().items()}
        finished = self.manifest.get("finished")
        return finished is not None and finished == stamp(self.manifest, sizes)

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The columns of the final runs that statistics need: small even for millions."""
        runs = self.read(schema.RUNS, summary.NEEDED, lean=True)
        self.proven = proofs.proven_optima(runs)
        return proofs.scored(runs, self.proven)

    @cached_property
    def default_figures(self) -> pd.DataFrame:
        _ = self.figures
        return proofs.scored(self.read(schema.DEFAULT_RUNS, summary.NEEDED), self.proven)

    @cached_property
    def summary(self) -> pd.DataFrame:
        if self.is_finished and (saved := read_table(self.folder, schema.SUMMARY)):
            return saved.to_pandas()
        return summary.summarise(self.figures)

    @cached_property
    def trials(self) -> pd.DataFrame:
        table = read_table(self.folder, schema.TRIALS)
        return (schema.trial_schema({}).empty_table() if table is None else table).to_pandas()

    @cached_property
    def earlier_winners(self) -> list[str]:
        """Settings that an earlier search chose, before the sweep grew."""
        plan = self.manifest.get("plan", {})
        return [
            name
            for name, entry in self.manifest.get("settings", {}).items()
            if entry["role"] == "tuned"
            and entry["label"] in plan["labels"]
            and name not in plan["setting_names"]
        ]

    def current(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Without the earlier winners."""
        return rows[~rows["setting"].isin(self.earlier_winners)] if self.earlier_winners else rows

    def done_and_planned(self, runs: pd.DataFrame) -> tuple[int, int]:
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

    def parameter_columns(self) -> list[str]:
        schemas = [set(full.names) for _, _, full in Dataset(self.folder, schema.RUNS).scan([])]
        shared = set.intersection(*schemas) if schemas else set()
        return sorted(name for name in shared if name.startswith("param_"))

    def read(
        self,
        dataset: str,
        columns: Sequence[str] | None = None,
        keep: pc.Expression | None = None,
        lean: bool = False,
    ) -> pd.DataFrame:
        """In the config's order, not the order of finishing. `lean` makes text categorical."""
        categories = [name for name in _CATEGORIES if lean and name in (columns or ())]
        leaving = superseded.on_their_way(self.manifest)
        source = Dataset(self.folder, dataset)
        if leaving is None:
            parts = [rows for _, rows, _ in source.scan(columns, as_categories=categories)]
        else:
            whole = (rows.filter(~leaving) for _, rows, _ in source.scan())
            parts = [rows.select(columns or rows.schema.names) for rows in whole]
        parts = [rows if keep is None else rows.filter(keep) for rows in parts]
        if not parts:
            empty = schema.run_schema({}).empty_table()
            parts = [empty.select(columns or empty.schema.names)]
        frame = pa.concat_tables(parts, promote_options="permissive").to_pandas()
        del parts
        keys = {
            "problem": _ordered(frame["problem"], list(self.manifest.get("problems", {}))),
            "setting": _ordered(frame["setting"], self._setting_names()),
        }
        if lean:
            frame = frame.assign(**keys)
        order = np.lexsort([frame["seed"], *(key.codes for key in keys.values())])
        return frame.take(order).reset_index(drop=True)

    def superseded_runs(self) -> pd.DataFrame:
        parts = superseded.tables(self.folder, self.manifest)
        parts = parts or [schema.superseded_schema({}).empty_table()]
        return pa.concat_tables(parts, promote_options="permissive").to_pandas()

    def _setting_names(self) -> list[str]:
        labels = {label: place for place, label in enumerate(self.manifest.get("labels", {}))}
        entries = self.manifest.get("settings", {})

        def place(name: str) -> tuple[int, str]:
            # The manifest lists tuned settings as they finish, which varies; so those go by name.
            return labels[entries[name]["label"]], name if entries[name]["role"] == "tuned" else ""

        return sorted(entries, key=place)


def _ordered(column: pd.Series, listed: list[str]) -> pd.Categorical:
    present = set(column.unique())
    names = [name for name in listed if name in present] + _naturally(present - set(listed))
    return pd.Categorical(column.astype("category").cat.set_categories(names))


def _naturally(names: Iterable[str]) -> list[str]:
    """f2 before f10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name))
