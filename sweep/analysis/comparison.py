"""A folder's settings, compared by one metric. The API, the page and the exports all read this."""

from collections.abc import Collection
from functools import cached_property

import pandas as pd

from problems.errors import unknown
from sweep.analysis import compare, per_problem, summary
from sweep.analysis.stored import Stored
from sweep.analysis.views import view
from sweep.formats import percent, short
from sweep.plan.selection import HELD_OUT

MOST_MARKED = 25


class Comparison:
    def __init__(self, stored: Stored, metric: str | None = None) -> None:
        self.stored = stored
        self.runs = stored.current(stored.figures)
        self.absolute = set(self.runs.loc[self.runs["is_absolute"], "problem"].unique())
        """The problems on which a fraction of the optimum means nothing."""
        is_single = self.runs["problem"].nunique() == 1
        has_percentiles = not (is_single or self.runs["is_summary"].any())
        usual = "gap"
        if self.absolute:
            usual = "rank" if has_percentiles else "shortfall"
        self.metric = metric or ("seconds" if stored.is_timed else usual)
        if self.metric in ("evaluations", "seconds", "rank"):  # which others' figures do not give
            self.runs = self.runs[
                ~self.runs["is_summary" if self.metric == "rank" else "is_reported"]
            ]
        self.shown = short if self.metric in ("shortfall", "seconds", "evaluations") else percent
        """The function that formats a score."""
        self.scores = compare.paired_scores(self.runs, self.metric)
        self.unit = str(self.scores.index.name)
        """What the tests pair by: `problem` or `seed`."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = self.stored.current(self.stored.summary)
        return rows[rows["setting"].isin(self.runs["setting"].unique())]

    @cached_property
    def aggregates(self) -> pd.DataFrame:
        return summary.aggregate(self.summary)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        table = compare.ranking(self.scores).assign(metric=self.metric)
        if reported := self.stored.reported_labels:
            table["reported"] = table["setting"].isin(reported)
        if self.held_out:
            apart = self.held_out.ranking.set_index("setting")
            table["held_out_rank"] = table["setting"].map(apart["mean_rank"])
            table["held_out_score"] = table["setting"].map(apart["mean_score"])
        return table

    @cached_property
    def tuned_on(self) -> list[str]:
        """Those of the problems that a search ran on."""
        return [name for name in self.problems if name in self.stored.tuned_on]

    @cached_property
    def held_out(self) -> "Comparison | None":
        """The same comparison without the problems that were tuned on, if that is another one."""
        if not 0 < len(self.tuned_on) < len(self.problems):
            return None
        return Comparison(view(self.stored, HELD_OUT), self.metric)

    @cached_property
    def friedman(self) -> pd.DataFrame:
        return compare.friedman(self.scores).assign(metric=self.metric)

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        return compare.pairwise(self.scores).assign(metric=self.metric)

    @cached_property
    def settings(self) -> list[str]:
        """The settings, from best to worst."""
        return list(dict.fromkeys([*self.ranking["setting"], *self.summary["setting"]]))

    def in_config_order(self, settings: Collection[str]) -> list[str]:
        places = {label: place for place, label in enumerate(self.stored.manifest.plan.labels)}
        own = self.runs.drop_duplicates("setting").sort_values("setting")
        labels = dict(zip(own["setting"], own["label"], strict=True))
        names = [name for name in labels if name in settings]
        return sorted(names, key=lambda name: places.get(labels[name], len(places)))

    @cached_property
    def problems(self) -> list[str]:
        return list(self.runs["problem"].drop_duplicates().sort_values())

    @property
    def is_too_small(self) -> bool:
        """Whether there are too few problems, or seeds, for any pairwise test to be significant."""
        return len(self.scores) < self.fewest_to_differ

    @property
    def fewest_to_differ(self) -> int:
        return compare.fewest_to_differ(max(1, compare.pairs_among(self.scores.shape[1])))

    @cached_property
    def noun(self) -> str:
        """What a mean of `scores` is called.

        A mean gap or shortfall is always that of the feasible runs, against a stated optimum or
        best-known value. Any other mean is called a score.
        """
        if self.metric not in ("gap", "shortfall"):
            return {"rank": "percentile", "seconds": "penalised time"}.get(self.metric, self.metric)
        losses = compare.run_losses(self.runs, self.metric)
        plain = self.runs[self.metric]
        is_whole = len(self.scores) == self.runs[self.unit].nunique()
        return self.metric if is_whole and (losses == plain).all() else "score"

    def against(self, name: str | None) -> str:
        """Return the setting that marks compare with: this one, this label's best, or the best."""
        if (setting := self.stored.short_names.get(name or "", name)) in self.settings:
            return str(setting)
        labels = dict(zip(self.summary["setting"], self.summary["label"], strict=True))
        for setting in self.settings:
            if name in (None, labels[setting]):
                return setting
        known = dict.fromkeys([*labels.values(), *self.settings])
        raise unknown("setting or label", str(name), known)

    def runs_to_mark(self, settings: list[str] | None = None) -> pd.DataFrame:
        """Return these settings' runs, with the `loss` and the `error` that they have among all."""
        is_timed = self.metric == "seconds"
        losses = compare.run_losses(self.runs, self.metric if is_timed else "shortfall")
        runs = self.runs.assign(
            loss=losses, error=losses if is_timed else compare.shortfalls(self.runs)
        )
        return runs if settings is None else runs[runs["setting"].isin(settings)]

    def marks(self, against: str | None = None, settings: list[str] | None = None) -> pd.DataFrame:
        against = self.against(against)
        return per_problem.marks(self.runs_to_mark(settings and [against, *settings]), against)
