"""An output folder, opened for reading. No code that the sweep named is ever run here."""

from collections.abc import Sequence
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.analysis import summary
from sweep.analysis.stored import Stored
from sweep.report.outcome import outcome
from sweep.store import schema
from sweep.store.folder import Folder
from sweep.store.lock import is_locked
from sweep.store.manifest import MANIFEST
from sweep.store.parts import Dataset


def load(out: str | Path | Sequence[str | Path]) -> "Results":
    """Open the results in a folder or at an `s3://` URL, finished or not; or several as one."""
    folders = [Folder(each) for each in ([out] if isinstance(out, str | PathLike) else out)]
    for folder in folders:
        if MANIFEST not in folder.sizes() and not Dataset(folder, schema.RUNS).sizes():
            raise InputError(f"{folder}: no sweep results here")
    if not folders:
        raise InputError("no folder is given")
    return Results(*folders)


class Results:
    """Each table is read when it is first used. docs/results.md describes their columns."""

    def __init__(self, *folders: Folder) -> None:
        self.stored = Stored(*folders)
        self.location = ", ".join(map(str, folders))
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
        """The settings from best to worst. Other metrics: `shortfall`, `rank` and `evaluations`."""
        return _compare().ranking(self._scores(metric))

    def friedman(self, metric: str = "gap") -> pd.DataFrame:
        """Friedman's test that all settings rank alike."""
        return _compare().friedman(self._scores(metric))

    def pairwise(self, metric: str = "gap") -> pd.DataFrame:
        """Wilcoxon's test for each pair of settings, with Holm's correction and effect sizes."""
        return _compare().pairwise(self._scores(metric))

    def per_problem(self, against: str | None = None) -> pd.DataFrame:
        """Quartiles, with a +/=/− mark against one setting: by default, the best."""
        from sweep.analysis import per_problem

        return per_problem.marks(self._final, against or self.ranking()["setting"].iloc[0])

    def win_tie_loss(self, against: str | None = None) -> pd.DataFrame:
        """Those marks, counted for each setting."""
        from sweep.analysis import per_problem

        return per_problem.win_tie_loss(self.per_problem(against))

    def intervals(self) -> pd.DataFrame:
        """Bootstrap intervals of mean gaps and expected evaluations."""
        from sweep.analysis import per_problem

        return per_problem.intervals(self._final)

    def run_times(self) -> pd.DataFrame:
        """The share of targets reached, against evaluations, as COCO draws it."""
        from sweep.analysis import per_problem

        return per_problem.run_times(self.stored.traced(list(self._final["setting"].unique())))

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
            "state": "running" if any(map(is_locked, self.stored.folders)) else state,
            "runs": stored,
            "planned_runs": planned,
            "trials": len(self.trials),
            "planned_trials": plan.get("trials", len(self.trials)),
            "failed": len(self.failures),
        }

    def write_report(
        self, export: bool = False, *, out: str | Path | None = None, against: str | None = None
    ) -> str:
        """Write report.html, and with `export` its tables and figures too. Returns its location."""
        from sweep.report.page import write_report  # Matplotlib is slow to import

        if out is None and len(self.stored.folders) > 1:
            raise InputError("a report of several folders needs --out")
        folder = self.stored.folder if out is None else Folder(out)
        write_report(self.stored, folder, export, against)
        return f"{folder}/{schema.REPORT}"

    @property
    def _final(self) -> pd.DataFrame:
        return self.stored.current(self.stored.figures)

    def _scores(self, metric: str) -> pd.DataFrame:
        return _compare().paired_scores(self._final, metric)


def _compare() -> Any:
    from sweep.analysis import compare  # SciPy is slow to import

    return compare
