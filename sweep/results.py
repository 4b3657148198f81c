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
    """Open stored results, finished or not. None of the code that the sweep named is run.

    Args:
        out: A folder or an `s3://` URL, or a list of them to open as one.

    Returns:
        The results.

    Raises:
        InputError: There are none, they are of a newer format, or the folders cannot be joined.

    Example:
        >>> sweep.load("results/demo")
        <Results in results/demo>
    """
    folders = [Folder(each) for each in ([out] if isinstance(out, str | PathLike) else out)]
    for folder in folders:
        if MANIFEST not in folder.sizes() and not Dataset(folder, schema.RUNS).sizes():
            raise InputError(f"{folder}: no sweep results here")
    if not folders:
        raise InputError("no folder is given")
    return Results(*folders)


class Results:
    """An output folder, as `run` and `load` return it. Each table is read when it is first used.

    The tables are pandas DataFrames, and docs/results.md describes their columns.

    Attributes:
        location: The folder, as it was given.
        manifest: The contents of manifest.json, as a dict.

    Example:
        >>> results = sweep.load("results/demo")
        >>> results.summary[["setting", "problem", "runs"]].shape
        (6, 3)
    """

    def __init__(self, *folders: Folder) -> None:
        self.stored = Stored(*folders)
        self.location = ", ".join(map(str, folders))
        self.manifest: dict[str, Any] = self.stored.manifest.as_dict()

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
        """Rank the settings from best to worst, by their mean rank over the problems.

        Args:
            metric: `gap`, `shortfall`, `rank` or `evaluations`.

        Returns:
            A row for each setting, with its `mean_rank` and `mean_score`.

        Raises:
            InputError: The metric is unknown.

        Example:
            >>> results.ranking()["setting"].iloc[0]
            'faga-repair'
        """
        return _compare().ranking(self._scores(metric))

    def friedman(self, metric: str = "gap") -> pd.DataFrame:
        """Test whether all the settings rank alike, by Friedman's test.

        Args:
            metric: As for `ranking`.

        Returns:
            One row with the `p_value` and `kendall_w`, or none with too few settings or problems.

        Example:
            >>> results.friedman()["settings"].tolist()
            [3]
        """
        return _compare().friedman(self._scores(metric))

    def pairwise(self, metric: str = "gap") -> pd.DataFrame:
        """Test each pair of settings, by Wilcoxon's signed-rank test with Holm's correction.

        Args:
            metric: As for `ranking`.

        Returns:
            A row for each pair, with `effect_size`, `p_value`, `p_holm` and `significant`.

        Example:
            >>> results.pairwise()["significant"].tolist()
            [False, False, False]
        """
        return _compare().pairwise(self._scores(metric))

    def per_problem(self, against: str | None = None) -> pd.DataFrame:
        """Compare each setting with one of them, on each problem.

        Args:
            against: That setting's name. The default is the best.

        Returns:
            A row for each setting and problem, with the values' quartiles and a +, = or − `mark`.

        Raises:
            InputError: No setting has that name.

        Example:
            >>> set(results.per_problem(against="ga")["mark"].dropna())
            {'='}
        """
        from sweep.analysis import per_problem

        return per_problem.marks(self._final, against or self.ranking()["setting"].iloc[0])

    def win_tie_loss(self, against: str | None = None) -> pd.DataFrame:
        """Count the marks of `per_problem`.

        Args:
            against: As for `per_problem`.

        Returns:
            A row for each other setting, with its `wins`, `ties` and `losses`.

        Example:
            >>> results.win_tie_loss()["ties"].tolist()
            [2, 2]
        """
        from sweep.analysis import per_problem

        return per_problem.win_tie_loss(self.per_problem(against))

    def intervals(self) -> pd.DataFrame:
        """Give 95% bootstrap intervals of mean gaps and expected evaluations.

        Returns:
            A row for each setting on each problem, and on `all` of them.

        Example:
            >>> results.intervals()["problem"].unique().tolist()
            ['f10', 'weish01', 'all']
        """
        from sweep.analysis import per_problem

        return per_problem.intervals(self._final)

    def run_times(self) -> pd.DataFrame:
        """Give the share of targets reached against the evaluations spent, as COCO draws it.

        Returns:
            The curves' points, over the problems whose optimum is known.

        Example:
            >>> list(results.run_times())
            ['setting', 'evaluations', 'share']
        """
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
        """Say how far the sweep has come. It may be running meanwhile.

        Returns:
            The `state` (running, finished or stopped), and counts of planned, stored and failed
            work.

        Example:
            >>> results.status()["state"]
            'finished'
        """
        plan = self.stored.manifest.plan
        state = "finished" if self.stored.is_finished else "stopped"
        keys = self.stored.read(schema.RUNS, ["setting", "problem", "seed"], lean=True)
        stored, planned = self.stored.done_and_planned(keys)
        return {
            "state": "running" if any(map(is_locked, self.stored.folders)) else state,
            "runs": stored,
            "planned_runs": planned,
            "trials": len(self.trials),
            "planned_trials": plan.trials if self.manifest else len(self.trials),
            "failed": len(self.failures),
        }

    def write_report(
        self, export: bool = False, *, out: str | Path | None = None, against: str | None = None
    ) -> str:
        """Write report.html from the stored runs.

        Args:
            export: Whether to write each table and figure into `export/` too.
            out: The folder to write to, if not the results' own.
            against: The setting that marks compare with. The default is the best.

        Returns:
            The page's location.

        Raises:
            InputError: Several folders are open and `out` is not given, or `against` is unknown.

        Example:
            >>> results.write_report()
            'results/demo/report.html'
        """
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
