"""The data that a report draws on, read once."""

from functools import cached_property
from itertools import islice

import pandas as pd

from problems.suites.naming import short_names
from sweep.analysis import advice, compare, importance, per_problem, tuning
from sweep.analysis.comparison import MOST_MARKED, Comparison
from sweep.analysis.experiments import experiments
from sweep.analysis.fronts import Fronts, by_problem
from sweep.analysis.stored import Stored
from sweep.analysis.views import view
from sweep.boundary import Work
from sweep.plan.config import ReportTable

CURVE_SETTINGS, MOST_STUDIES = 8, 4


class ReportData(Comparison):
    """The comparison by the usual metric, and what the page shows of it."""

    def __init__(
        self, whole: Stored, choices: ReportTable | None = None, most_rows: int | None = None
    ) -> None:
        choices = choices or ReportTable()
        super().__init__(stored := view(whole, choices.problems, choices.labels, short=True))
        self.trials = stored.trials
        self.choices = choices
        self.most_rows = most_rows
        self.problem_names, self.common = short_names(self.problems)
        """Each problem's name for people to read, and what those names leave out."""
        self.algorithm_of = dict(
            zip(self.summary["setting"], self.summary["algorithm"], strict=True)
        )

    def head(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows that are wanted, since writing out a million takes long."""
        return rows.iloc[: self.most_rows]

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """Problems by settings: the feasible runs' mean gap, or on absolute problems shortfall."""
        runs = self.runs[self.runs["setting"].isin(settings := self.settings[:MOST_MARKED])]
        size = compare.references(self.runs).abs().replace(0, 1).mask(self.runs["is_absolute"], 1)
        gaps = (compare.shortfalls(self.runs) / size)[runs.index]
        table = gaps.groupby([runs["problem"], runs["setting"]], observed=True).mean().unstack()
        return table.rename(index=str, columns=str).reindex(index=self.problems, columns=settings)

    def best_of(self, algorithm: str) -> str | None:
        ours = (name for name in self.settings if name not in self.stored.reported_labels)
        return next((name for name in ours if self.algorithm_of[name] == algorithm), None)

    @cached_property
    def leaders(self) -> list[str]:
        """The few settings that plots can tell apart: each algorithm's best, then the next best."""
        ours = [name for name in self.settings if name not in self.stored.reported_labels]
        champions = {self.algorithm_of[name]: name for name in reversed(ours)}.values()
        chosen = sorted(ours, key=lambda name: name not in champions)[:CURVE_SETTINGS]
        return self.in_config_order(chosen)

    @cached_property
    def traced(self) -> pd.DataFrame:
        return self.stored.traced(self.leaders)

    @cached_property
    def quartiles(self) -> pd.DataFrame:
        return self.marks(self.choices.against, [*self.settings[:MOST_MARKED], *self.leaders])

    @cached_property
    def intervals(self) -> pd.DataFrame:
        wanted = self.runs["setting"].isin(self.settings[:MOST_MARKED])
        return per_problem.intervals(self.runs[wanted]).set_index(["setting", "problem"])

    @cached_property
    def tuning_gains(self) -> list[tuning.Gain]:
        return list(tuning.gains(self))

    @cached_property
    def importances(self) -> list[importance.Importance]:
        return [importance.importance(each) for each in experiments(self)]

    @cached_property
    def studies(self) -> list[tuple[importance.Importance, list[advice.Advice]]]:
        """What was found of each label that has many settings."""
        studies = filter(advice.is_a_study, self.importances)
        return [(found, advice.advice(found)) for found in islice(studies, MOST_STUDIES)]

    @cached_property
    def fronts(self) -> list[Fronts]:
        return by_problem(self.stored)

    def counts(self, setting: str) -> Work:
        """Return what a setting's `evaluations` count."""
        return self.stored.counts(self.algorithm_of[setting])

    @cached_property
    def evaluations_note(self) -> str:
        """A sentence to end a caption with, if the settings' evaluations cannot be compared."""
        return f" {self.stored.evaluations_note(self.algorithm_of.values())}".rstrip()
