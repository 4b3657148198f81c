"""An output folder, opened for reading. No code that the sweep named is ever run here."""

from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.analysis import summary
from sweep.analysis.outcome import outcome
from sweep.analysis.stored import Stored
from sweep.store import schema
from sweep.store.folder import Folder
from sweep.store.lock import is_locked
from sweep.store.parts import Dataset


def load(out: str | Path) -> "Results":
    """Open the results in a folder or at an `s3://` URL, finished or not."""
    results = Results(folder := Folder(out))
    if not results.manifest and not Dataset(folder, schema.RUNS).sizes():
        raise InputError(f"{out}: no sweep results here")
    return results


class Results:
    """Each table is read when it is first used. docs/results.md describes their columns."""

    def __init__(self, folder: Folder) -> None:
        self.stored = Stored(folder)
        self.location = str(folder)
        self.manifest = self.stored.manifest

    def __repr__(self) -> str:
        return f"<Results in {self.location}>"

    def _repr_html_(self) -> str:
        columns, rows, notes = outcome(self.stored)
        table = pd.DataFrame(rows, columns=columns).to_html(index=False, max_rows=200)
        return table + "".join(f"<p>{escape(text)}</p>" for text in (*notes, repr(self)[1:-1]))

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row per final run."""
        return self.stored.read(schema.RUNS)

    @cached_property
    def search_runs(self) -> pd.DataFrame:
        """The runs that scored trials."""
        return self.stored.read(schema.SEARCH_RUNS)

    @cached_property
    def default_runs(self) -> pd.DataFrame:
        """The untuned counterpart of each tuned setting, on the final problems and seeds."""
        return self.stored.read(schema.DEFAULT_RUNS)

    @cached_property
    def superseded_runs(self) -> pd.DataFrame:
        """Outdated runs that were replaced, with the `table` that each was in."""
        return self.stored.superseded_runs()

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self.stored.trials

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Per setting and problem."""
        return self.stored.summary

    @cached_property
    def aggregates(self) -> pd.DataFrame:
        """Per setting, for each suite and for `all` problems."""
        return summary.aggregate(self.summary)

    def ranking(self, metric: str = "gap") -> pd.DataFrame:
        """The settings from best to worst. The other metric is `evaluations`."""
        return _compare().ranking(self._scores(metric))

    def friedman(self, metric: str = "gap") -> pd.DataFrame:
        """Friedman's test that all settings rank alike."""
        return _compare().friedman(self._scores(metric))

    def pairwise(self, metric: str = "gap") -> pd.DataFrame:
        """Wilcoxon's test for each pair of settings, with Holm's correction and effect sizes."""
        return _compare().pairwise(self._scores(metric))

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The failed runs, those of searches included."""
        columns = ["setting", "problem", "seed", "status", "error"]
        frames = [
            self.stored.read(name, columns, pc.field("status") == "failed").assign(table=name)
            for name in schema.DATASETS
        ]
        return pd.concat(frames, ignore_index=True).drop(columns="status")

    def status(self) -> dict[str, Any]:
        """`state` (running, finished or stopped), and the counts of planned and stored work."""
        plan = self.manifest.get("plan", {})
        state = "finished" if self.stored.is_finished else "stopped"
        keys = self.stored.read(schema.RUNS, ["setting", "problem", "seed"], lean=True)
        stored, planned = self.stored.done_and_planned(keys)
        return {
            "state": "running" if is_locked(self.stored.folder) else state,
            "runs": stored,
            "planned_runs": planned,
            "trials": len(self.trials),
            "planned_trials": plan.get("trials", len(self.trials)),
            "failed": len(self.failures),
        }

    def write_report(self, export: bool = False) -> str:
        """Write report.html, and with `export` its tables and figures too. Returns its location."""
        from sweep.report.page import write_report  # Matplotlib is slow to import

        write_report(self.stored, export)
        return f"{self.location}/{schema.REPORT}"

    def _scores(self, metric: str) -> pd.DataFrame:
        return _compare().paired_scores(self.stored.current(self.stored.figures), metric)


def _compare() -> Any:
    from sweep.analysis import compare  # SciPy is slow to import

    return compare
