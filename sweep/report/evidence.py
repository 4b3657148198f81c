"""The data that a report draws on, read once."""

from functools import cached_property

import pandas as pd
import pyarrow.compute as pc

from sweep.analysis import compare
from sweep.analysis.stored import Stored
from sweep.store import schema

CURVE_SETTINGS = 7
CURVE_RUNS = 30_000


class Evidence:
    def __init__(self, stored: Stored) -> None:
        self.stored, self.trials = stored, stored.trials
        self.runs = self.stored.current(self.stored.figures)
        self.summary = self.stored.current(stored.summary)
        self.scores = compare.paired_scores(self.runs, "gap")
        self.ranking = compare.ranking(self.scores)
        ranked = self.ranking["setting"].tolist()
        self.settings = list(dict.fromkeys([*ranked, *self.summary["setting"]]))
        """From best to worst."""
        self.problems = list(self.runs["problem"].drop_duplicates().sort_values())
        self.algorithm_of = dict(
            zip(self.summary["setting"], self.summary["algorithm"], strict=True)
        )
        self.unit = str(self.scores.index.name)
        """What the tests pair by: `problem` or `seed`."""

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        return compare.pairwise(self.scores)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """Problems by settings: the mean gap, as the tests count it."""
        keys = [self.runs["problem"], self.runs["setting"]]
        table = compare.run_losses(self.runs, "gap").groupby(keys, observed=True).mean().unstack()
        return table.rename(index=str, columns=str).reindex(
            index=self.problems, columns=self.settings
        )

    def best_of(self, algorithm: str) -> str | None:
        return next((name for name in self.settings if self.algorithm_of[name] == algorithm), None)

    @cached_property
    def leaders(self) -> list[str]:
        """The few settings that plots can tell apart: each algorithm's best, then the next best."""
        champions = {self.algorithm_of[name]: name for name in reversed(self.settings)}.values()
        chosen = sorted(self.settings, key=lambda name: name not in champions)[:CURVE_SETTINGS]
        return [name for name in self.settings if name in chosen]

    def traces(self, problems: list[str]) -> pd.DataFrame:
        """The leaders' runs on these problems; of a huge sweep, only the lowest seeds."""
        seeds = self.runs["seed"].drop_duplicates().sort_values()
        last = int(seeds.iloc[: CURVE_RUNS // (len(self.leaders) * len(problems))].max())
        wanted = pc.field("setting").isin(self.leaders) & pc.field("problem").isin(problems)
        wanted &= (pc.field("seed") <= last) & (pc.field("status") == "ok")
        columns = ["setting", "problem", "seed", "status", "evaluations"]
        columns += ["trace_evaluations", "trace_values"]
        return self.stored.read(schema.RUNS, columns, wanted)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Per setting: its label, and each parameter that is the same on all problems."""
        first_seed = self.runs["seed"].iloc[0] if len(self.runs) else 0
        names = self.stored.parameter_columns()
        wanted = pc.field("seed") == first_seed
        rows = self.stored.read(
            schema.RUNS, ["label", "setting", "problem", "seed", *names], wanted
        )
        groups = rows.drop(columns=["problem", "seed"]).groupby("setting")
        table = groups.first().astype(object).mask(groups.nunique() > 1, "varies")
        table = table.reindex([name for name in self.settings if name in table.index])
        return table.dropna(axis=1, how="all").rename(
            columns=lambda name: name.removeprefix("param_")
        )

    @cached_property
    def default_runs(self) -> pd.DataFrame:
        return self.stored.default_figures

    @cached_property
    def tuning_problems(self) -> set[str]:
        """Those that the current searches' trials ran on."""
        runs = self.stored.read(schema.SEARCH_RUNS, ["setting", "problem", "seed"], lean=True)
        return set(runs.loc[runs["setting"].isin(self.trials["setting"]), "problem"])

    @cached_property
    def best_solutions(self) -> pd.Series:
        """By setting and problem, for the engineering designs, which are all minimised."""
        wanted = (pc.field("suite") == "design") & pc.field("best_value").is_valid()
        columns = ["setting", "problem", "seed", "suite", "best_value", "solution"]
        runs = self.stored.read(schema.RUNS, columns, wanted).sort_values(
            "best_value", kind="stable"
        )
        return runs.groupby(["setting", "problem"])["solution"].first()
