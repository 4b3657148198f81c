"""An output folder, opened for reading. No code that the sweep named is ever run here."""

import logging
from collections.abc import Sequence
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.analysis import fronts, status, summary
from sweep.analysis.corrections import corrections
from sweep.analysis.stored import Stored
from sweep.analysis.views import Names, at_checkpoint, checkpoint_values, view
from sweep.plan.config import ReportTable
from sweep.plan.overrides import plain_table
from sweep.report.outcome import outcome
from sweep.store import schema
from sweep.store.folder import Folder
from sweep.store.layout import MANIFEST
from sweep.store.lock import is_locked
from sweep.store.parts import Dataset
from sweep.store.shards import shards_in
from sweep.tables import validated
from sweep.targets.live import LiveObjects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweep.analysis.comparison import Comparison

log = logging.getLogger(__name__)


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
    places = [out] if isinstance(out, str | PathLike) else out
    folders = [Folder(place) for place in places]
    for folder in folders:
        has_runs = Dataset(folder, schema.RUNS).sizes() or shards_in(folder)
        if MANIFEST not in folder.sizes() and not has_runs:
            raise InputError(f"{folder}: no sweep results here")
    if not folders:
        raise InputError("no folder is given")
    results = Results(*folders)
    for warning in corrections(results.stored):
        log.warning("%s", warning)
    return results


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
        self._comparisons: dict[str | None, Comparison] = {}
        self.location = ", ".join(map(str, folders))
        self.manifest: dict[str, Any] = self.stored.manifest.as_dict()

    def __repr__(self) -> str:
        return f"<Results in {self.location}>"

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{escape(part)}</p>"
            if isinstance(part, str)
            else pd.DataFrame(part.rows, columns=part.columns).to_html(index=False, max_rows=200)
            for part in (*outcome(self.stored), repr(self)[1:-1])
        )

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
    def explanation_runs(self) -> pd.DataFrame:
        """The runs behind `ablation` and `sensitivity`."""
        return self.stored.read(schema.EXPLANATION_RUNS)

    @cached_property
    def checkpoints(self) -> pd.DataFrame:
        """One row per final run and count in `budget.checkpoints`, with the best value by then."""
        return checkpoint_values(self.stored)

    @cached_property
    def fronts(self) -> pd.DataFrame:
        """One row per point of each final run's front, with its objectives and its solution."""
        return fronts.points(self.stored)

    @cached_property
    def evaluations(self) -> pd.DataFrame:
        """One row per evaluation of an expensive problem, those of unfinished runs included."""
        return self.stored.evaluations()

    @cached_property
    def superseded_runs(self) -> pd.DataFrame:
        """Outdated runs that were replaced, with the `table` that each was in."""
        return self.stored.superseded_runs()

    @cached_property
    def reported(self) -> pd.DataFrame:
        """The results that were made elsewhere, and brought in by `results =`."""
        return self.stored.reported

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

    def ranking(
        self, metric: str | None = None, *, problems: Names = None, labels: Names = None
    ) -> pd.DataFrame:
        """Rank the settings from best to worst, by their mean rank over the problems.

        Args:
            metric: `gap`, `shortfall`, `rank`, `evaluations` or `seconds`. The default is the
                report's: `gap`, unless some problem has an optimum of 0 or an absolute tolerance.
            problems: Only these: names, suites, `held-out` or `tuned-on`.
            labels: Only the settings of these labels.

        Returns:
            A row for each setting, with its `mean_rank` and `mean_score`, and the `metric`. If only
            some problems were tuned on, `held_out_rank` and `held_out_score` are over the others.

        Raises:
            InputError: The metric, a problem or a label is unknown.

        Example:
            >>> results.ranking()["setting"].iloc[0]
            'faga-repair'
        """
        return self._by(metric, problems, labels).ranking.copy()

    def friedman(
        self, metric: str | None = None, *, problems: Names = None, labels: Names = None
    ) -> pd.DataFrame:
        """Test whether all the settings rank alike, by Friedman's test.

        Args:
            metric: As for `ranking`.
            problems: As for `ranking`.
            labels: As for `ranking`.

        Returns:
            One row with the `p_value` and `kendall_w`, or none with too few settings or problems.

        Example:
            >>> results.friedman()["settings"].tolist()
            [3]
        """
        return self._by(metric, problems, labels).friedman.copy()

    def pairwise(
        self, metric: str | None = None, *, problems: Names = None, labels: Names = None
    ) -> pd.DataFrame:
        """Test each pair of settings, by Wilcoxon's signed-rank test with Holm's correction.

        Args:
            metric: As for `ranking`.
            problems: As for `ranking`.
            labels: As for `ranking`.

        Returns:
            A row for each pair, with `effect_size`, `p_value`, `p_holm` and `significant`.
            Past 40 settings, only the pairs with the leader are there.

        Example:
            >>> results.pairwise()["significant"].tolist()
            [False, False, False]
        """
        return self._by(metric, problems, labels).pairwise.copy()

    def per_problem(self, against: str | None = None) -> pd.DataFrame:
        """Compare each setting with one of them, on each problem.

        Args:
            against: That setting's name, or a label for its best setting. The default is the best.

        Returns:
            A row for each setting and problem, with the values' quartiles, a +, = or − `mark`, and
            the `test` that gave it.

        Raises:
            InputError: No setting has that name.

        Example:
            >>> set(results.per_problem(against="ga")["mark"].dropna())
            {'='}
        """
        return self._by(None).marks(against)

    def table(
        self,
        against: str | None = None,
        *,
        problems: Names = None,
        labels: Names = None,
        statistics: Names = None,
        at: int | None = None,
    ) -> pd.DataFrame:
        """Give the table that papers print, as texts: the mean error ± its deviation, and a mark.

        The error is the shortfall of the feasible runs. Instances of one function are pooled. Rows
        and columns have their stored names, as in the other tables; the report shortens them.

        Args:
            against: As for `per_problem`.
            problems: As for `ranking`.
            labels: As for `ranking`.
            statistics: Any of `best`, `median`, `worst`, `mean` and `deviation`. Other than the
                usual two, they get a row each.
            at: One of `budget.checkpoints`, for the errors after so many evaluations.

        Returns:
            A row for each function, then wins, ties and losses, then mean ranks, and those two
            again for any held-out problems. There is a column for each of the best 25 settings, in
            the config's order.

        Example:
            >>> results.table().loc["f10", "faga-repair"]
            '0 ± 0'
        """
        from sweep.analysis.comparison import Comparison
        from sweep.analysis.error_table import error_table

        choices = self._report_choices(against=against, statistics=statistics)
        comparison = self._by(None, problems, labels)
        if at is not None:
            stored = comparison.stored
            comparison = Comparison(at_checkpoint(stored, at, checkpoint_values(stored)))
        usual = choices.against if labels is None else against
        return error_table(comparison, usual, choices.statistics).as_frame()

    def effects(
        self,
        parameter: str,
        by: str | None = None,
        metric: str | None = None,
        *,
        problems: Names = None,
        labels: Names = None,
        at: int | None = None,
    ) -> pd.DataFrame:
        """Give the mean result at each value of a parameter, with the others averaged out.

        It works on a grid, a sample, a list of entries and a search. Where no parameter varies,
        the variables of an expensive problem stand for them.

        Args:
            parameter: Its name.
            by: `size`, `constraints`, `suite`, `problem` or a second parameter, for groups.
            metric: As for `ranking`; or `hit`, `value`, or a stored metric or constraint.
            problems: As for `ranking`.
            labels: As for `ranking`.
            at: A count of evaluations, for the results after so many.

        Returns:
            A row for each `label`, group and `value`, with the `mean` and its 95% interval from
            `low` to `high`. A failed or infeasible run counts as the worst on its problem.

        Raises:
            InputError: The parameter does not vary, or the group or the metric is unknown.

        Example:
            >>> grid = config | {"algorithms": {"name": "ga", "population": [5, 50]}}
            >>> varied = sweep.run(grid, "results/grid", inline=True, progress=False)
            >>> varied.effects("population", by="size")[["size", "value"]].values.tolist()
            [[20, 5], [20, 50], [30, 5], [30, 50]]
        """
        from sweep.analysis import effects, experiments

        found = experiments.experiments(self._by(None, problems, labels), metric, at)
        return effects.effects(found, parameter, by)

    def importance(
        self,
        by: str | None = None,
        metric: str | None = None,
        *,
        problems: Names = None,
        labels: Names = None,
        at: int | None = None,
    ) -> pd.DataFrame:
        """Say how much each parameter that varies matters, over its whole range.

        Args:
            by: `size`, `constraints`, `suite` or `problem`, for the shares in each group.
            metric: As for `effects`.
            problems: As for `ranking`.
            labels: As for `ranking`.
            at: As for `effects`.

        Returns:
            A row for each `label` and `parameter`. A label's `importance` adds up to 1, and has a
            95% interval from `low` to `high`. Where the data cannot tell it is NaN, and `note` says
            why.

        Example:
            >>> list(results.importance())
            ['label', 'parameter', 'importance', 'low', 'high', 'note']
        """
        from sweep.analysis import experiments, importance

        found = experiments.experiments(self._by(None, problems, labels), metric, at)
        return importance.by_group(found, by)

    def ablation(self) -> pd.DataFrame:
        """Give the path from the defaults to each search's choice. It needs `search.explain`.

        Returns:
            A row for each `label` and `step`: the `parameter` that goes from its `default` to its
            `chosen` value, the mean `score` after that, its `gain`, and its `share` of the whole
            gain. The share is NaN if the choice gains nothing. The runs are on held-out problems
            if there are any, and always on new seeds.

        Example:
            >>> list(results.ablation())[:4]
            ['label', 'search', 'step', 'parameter']
        """
        from sweep.analysis import explanation

        return explanation.ablation(self._by(None))

    def sensitivity(self) -> pd.DataFrame:
        """Give the effect of moving one parameter away from the choice. It needs `search.explain`.

        Returns:
            A row for each `label`, `parameter` and `value`, with the `change` in the mean score and
            its 95% interval from `low` to `high`. A change above 0 is for the worse.

        Example:
            >>> list(results.sensitivity())[:5]
            ['label', 'search', 'parameter', 'chosen', 'value']
        """
        from sweep.analysis import explanation

        return explanation.sensitivity(self._by(None))

    def plot(self, name: str, *, problems: Names = None, labels: Names = None) -> "Figure":
        """Return one of the report's figures, to show in a notebook or to save.

        Args:
            name: Its name among the exports, such as `convergence`, `critical-difference`,
                `heat-map`, `importance` or `ablation`.
            problems: As for `ranking`. A figure with a panel for each problem shows all of them.
            labels: As for `ranking`.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: This report has no such figure. The message lists those that it has.

        Example:
            >>> results.plot("convergence").savefig("convergence.png")
        """
        from sweep.report.page import figure_named  # Matplotlib is slow to import

        choices = self._report_choices(problems=problems, labels=labels, figure_problems=problems)
        return figure_named(self.stored, name, choices)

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
            The `state` (running, finished or stopped), `seconds_left`, the `leader` so far, the
            latest count of `workers` and `nodes`, the `missing_shards`, and counts of planned,
            stored and failed work.

        Example:
            >>> results.status()["state"]
            'finished'
        """
        # The lock comes first, or a sweep that ended meanwhile would seem to have been stopped.
        is_running = any(map(is_locked, {*self.stored.homes, *self.stored.folders}))
        now = Results(*self.stored.homes)
        stored = now.stored
        state = "finished" if stored.is_finished else "stopped"
        done, planned = stored.done_and_planned()
        ranked = now.ranking()["setting"].tolist() if done else []
        return {
            "seconds_left": 0.0 if stored.is_finished else status.seconds_left(stored),
            "leader": ranked[0] if ranked else status.leading_trial(stored),
            "state": "running" if is_running else state,
            "workers": stored.manifest.workers,
            "nodes": stored.manifest.nodes,
            "runs": done,
            "planned_runs": planned,
            "trials": len(now.trials),
            "planned_trials": stored.manifest.plan.trials if now.manifest else len(now.trials),
            "missing_shards": stored.missing_shards,
            "failed": len(now.failures),
        }

    def write_report(
        self,
        export: bool = False,
        *,
        out: str | Path | None = None,
        against: str | None = None,
        problems: Names = None,
        labels: Names = None,
        statistics: Names = None,
        figure_problems: Names = None,
    ) -> str:
        """Write report.html from the stored runs. What is not given is as in the config's [report].

        Args:
            export: Whether to write each table and figure into `export/` too. An export that is
                already there is always rebuilt.
            out: The folder to write to, if not the results' own.
            against: The setting or label that marks compare with. The default is the best.
            problems: As for `ranking`.
            labels: As for `ranking`.
            statistics: As for `table`.
            figure_problems: The problems that get a panel in the convergence and box plots.

        Returns:
            The page's location.

        Raises:
            InputError: Several folders are open and `out` is not given, or `against` is unknown.

        Example:
            >>> results.write_report()
            'results/demo/report.html'
        """
        from sweep.report.page import write_report  # Matplotlib is slow to import

        if out is None and len(self.stored.homes) > 1:
            raise InputError("a report of several folders needs --out")
        folder = self.stored.folder if out is None else Folder(out)
        choices = self._report_choices(
            export=export or None,
            against=against,
            problems=problems,
            labels=labels,
            statistics=statistics,
            figure_problems=figure_problems,
        )
        write_report(self.stored, folder, choices)
        return f"{folder}/{schema.REPORT}"

    @property
    def _final(self) -> pd.DataFrame:
        return self.stored.current(self.stored.figures)

    def _report_choices(self, **given: object) -> ReportTable:
        """Return the config's [report], with what is given in place of its keys."""
        stated = plain_table({k: v for k, v in given.items() if v is not None}, LiveObjects())
        return validated(ReportTable, self.stored.manifest.config.report | stated)

    def _by(self, metric: str | None, problems: Names = None, labels: Names = None) -> "Comparison":
        from sweep.analysis.comparison import Comparison  # SciPy is slow to import

        if problems is not None or labels is not None:
            return Comparison(view(self.stored, problems, labels), metric)
        if metric not in self._comparisons:
            self._comparisons[metric] = Comparison(self.stored, metric)
        return self._comparisons[metric]
