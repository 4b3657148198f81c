"""The data that a report draws on, read once."""

from functools import cached_property

import pandas as pd
import pyarrow.compute as pc

from problems.errors import unknown
from sweep.analysis import compare, per_problem
from sweep.analysis.stored import Stored
from sweep.boundary import Work
from sweep.formats import percent, short
from sweep.store import schema
from sweep.store.records import Json

CURVE_SETTINGS = 7
MARKED_SETTINGS = 25
_NOUNS = {"gap": "gap", "shortfall": "shortfall", "rank": "percentile"}


class ReportData:
    def __init__(self, stored: Stored, against: str | None = None) -> None:
        self.stored, self.trials, self._against = stored, stored.trials, against
        self.runs = self.stored.current(self.stored.figures)
        self.summary = self.stored.current(stored.summary)
        self.absolute = set(self.runs.loc[self.runs["is_absolute"], "problem"].unique())
        """The problems on which a fraction of the optimum means nothing."""
        is_single = self.runs["problem"].nunique() == 1
        self.metric = ("shortfall" if is_single else "rank") if self.absolute else "gap"
        self.noun = _NOUNS[self.metric]
        self.shown = short if self.metric == "shortfall" else percent
        self.scores = compare.paired_scores(self.runs, self.metric)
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
        """Problems by settings: the mean gap, or on absolute problems the mean shortfall."""
        keys = [self.runs["problem"], self.runs["setting"]]
        gaps, shortfalls = (
            compare.run_losses(self.runs, metric) for metric in ("gap", "shortfall")
        )
        table = (
            gaps.mask(self.runs["is_absolute"], shortfalls)
            .groupby(keys, observed=True)
            .mean()
            .unstack()
        )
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

    @cached_property
    def traced(self) -> pd.DataFrame:
        return self.stored.traced(self.leaders)

    @cached_property
    def marks(self) -> pd.DataFrame:
        against = self._against or self.settings[0]
        if against not in self.settings:
            raise unknown("setting", against, self.settings)
        wanted = self.runs["setting"].isin([against, *self.settings[:MARKED_SETTINGS]])
        return per_problem.marks(self.runs[wanted], against)

    @cached_property
    def intervals(self) -> pd.DataFrame:
        wanted = self.runs["setting"].isin(self.settings[:MARKED_SETTINGS])
        return per_problem.intervals(self.runs[wanted]).set_index(["setting", "problem"])

    @cached_property
    def tuning_gains(self) -> pd.DataFrame:
        """Each tuned setting against its defaults, on all problems and on each group of them."""
        names, rows = ["final_setting", "default_setting"], []
        for tuned, default in self.trials[names].dropna().drop_duplicates().itertuples(index=False):
            own = self.runs[self.runs["setting"] == tuned].astype({"setting": str, "problem": str})
            both = pd.concat(
                [own, self.default_runs.query("setting == @default")], ignore_index=True
            )
            was_seen = both["problem"].isin(self.tuning_problems)
            groups = {"all": both, "tuned on": both[was_seen], "held out": both[~was_seen]}
            for group, runs in groups.items():
                scores = compare.paired_scores(runs, self.metric)
                if scores.shape[1] == 2 and len(scores):
                    (test,) = compare.pairwise(scores).itertuples()
                    sign = 1 if test.setting == tuned else -1
                    record = [test.wins, test.ties, test.losses][::sign]
                    is_gain = test.significant and sign * test.effect_size > 0
                    means = scores[tuned].mean(), scores[default].mean()
                    rows.append(
                        (
                            tuned,
                            group,
                            runs["problem"].nunique(),
                            *means,
                            record,
                            test.p_value,
                            is_gain,
                        )
                    )
        columns = [
            "setting",
            "group",
            "problems",
            "tuned",
            "default",
            "record",
            "p_value",
            "is_gain",
        ]
        return pd.DataFrame(rows, columns=columns)

    def as_configured(self, label: str) -> Json:
        """Return what the config says of the label's parameters, by their names in lower case."""
        entries = self.stored.manifest.config.entries_of(label)
        return {key.lower(): value for entry in entries for key, value in entry.items()}

    @property
    def is_too_small(self) -> bool:
        """Whether there are too few problems, or seeds, for any pairwise test to be significant."""
        return len(self.scores) < compare.fewest_to_differ(len(self.pairwise))

    def counts(self, setting: str) -> Work:
        """Return what a setting's `evaluations` count."""
        return self.stored.counts(self.algorithm_of[setting])

    @property
    def evaluations_note(self) -> str:
        """A sentence to end a caption with, if the settings' evaluations cannot be compared."""
        return f" {self.stored.evaluations_note(self.algorithm_of.values())}".rstrip()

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
        return self.stored.scored(schema.DEFAULT_RUNS)

    @cached_property
    def tuning_problems(self) -> set[str]:
        """Those that the current searches' trials ran on."""
        runs = self.stored.read(schema.SEARCH_RUNS, ["setting", "problem", "seed"], lean=True)
        return set(runs.loc[runs["setting"].isin(self.trials["setting"]), "problem"])
