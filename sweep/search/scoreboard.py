"""The runs that a study has judged, and the scores of its settings."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from problems.base import Counts, Floats
from sweep.search import evidence, scores
from sweep.search.run_cache import ProblemSeed, RunSummary

FIRST_RUNS, LEVELLING_ROUNDS = 12, 8
FEWEST_TO_WEIGH, RUNS_TO_WEIGH, LEAST_WEIGHT = 16, 60, 0.1
"""A problem's weight follows the spread of its latest runs, once it has had a few."""
ReferenceMaker = Callable[[str, Sequence[RunSummary], Sequence[RunSummary]], scores.Reference]


class Scoreboard:
    """The judged runs of a study. Each setting is known by a number, counted from 0."""

    def __init__(self, score: str, reference_for: ReferenceMaker) -> None:
        self._score = score
        self._reference_for = reference_for
        self._runs: list[RunSummary] = []
        self.table: Counts = np.empty((0, 3), np.int64)
        """Each run's setting, problem and instance, by number."""
        self.losses = np.empty((0, len(score.split("-"))))
        self.tamed = np.empty(0)
        """The first loss of each run, on a scale on which no wild run can rule a model."""
        self._problems: dict[str, int] = {}
        self.instances: dict[ProblemSeed, int] = {}
        self._on_problem: dict[str, list[int]] = defaultdict(list)
        self._references: dict[str, scores.Reference] = {}
        self.of_setting: dict[int, dict[ProblemSeed, int]] = defaultdict(dict)
        """The place of each of a setting's runs."""

    def __len__(self) -> int:
        return len(self._runs)

    def add(self, runs: Sequence[tuple[int, ProblemSeed, RunSummary]]) -> None:
        new = defaultdict(list)
        rows = []
        for setting, instance, run in runs:
            if instance not in self.of_setting[setting]:
                self.of_setting[setting][instance] = place = len(self._runs)
                problem = self._problems.setdefault(instance[0], len(self._problems))
                number = self.instances.setdefault(instance, len(self.instances))
                rows.append((setting, problem, number))
                self._runs.append(run)
                new[instance[0]].append(place)
        if not rows:
            return
        self.table = np.vstack([self.table, rows])
        self.losses = np.vstack([self.losses, np.empty((len(rows), self.losses.shape[1]))])
        for name, places in new.items():
            self._score_runs(name, places)
        self.tamed = self._tamed()

    def _score_runs(self, problem: str, places: list[int]) -> None:
        """Give the new runs their losses; and the earlier ones too, if the reference has moved."""
        own = self._on_problem[problem]
        before = now = self._references.get(problem)
        is_young = len(own) < FIRST_RUNS
        own += places
        if now is None or is_young:
            runs = [self._runs[k] for k in own]
            now = self._reference_for(problem, runs[:1], runs)
            places = own
        if self._score in scores.FROM_THE_BEST:
            for place in places:
                now = now.moved_to(self._runs[place].best_value) or now
        self._references[problem] = now
        outdated = places if now is before else own
        self.losses[outdated] = [scores.losses(self._score, self._runs[k], now) for k in outdated]

    def _tamed(self) -> Floats:
        losses = self.losses[:, 0]
        if self._score == "seconds":
            return np.log(losses)
        is_sound = losses < scores.INFEASIBLE
        beyond = np.where(is_sound, 0, losses - scores.INFEASIBLE)
        return evidence.tamed(losses, self.table[:, 1], is_sound) + beyond

    def weights(self) -> dict[str, float]:
        """Return how well each problem's runs tell settings apart, from a tenth to 1.

        A problem on which all settings tie says nothing, however often it is run.
        """
        spreads = {
            problem: float(self.tamed[places[-RUNS_TO_WEIGH:]].std())
            for problem, places in self._on_problem.items()
            if len(places) >= FEWEST_TO_WEIGH
        }
        if not (spreads and (usual := float(np.quantile(list(spreads.values()), 0.75)))):
            return {}
        return {k: round(min(max(v / usual, LEAST_WEIGHT), 1), 2) for k, v in spreads.items()}

    def runs_of(self, setting: int) -> list[RunSummary]:
        return [self._runs[place] for place in self.of_setting[setting].values()]

    def losses_of(self, setting: int, instances: Sequence[ProblemSeed]) -> Floats:
        """Return a row for each instance, and a column for each objective."""
        return self.losses[[self.of_setting[setting][each] for each in instances]]

    def scores(self) -> Floats:
        """Return each setting's mean loss, as if it had run on all the problems met so far."""
        return np.column_stack([self._levelled(losses) for losses in self.losses.T])

    def _levelled(self, losses: Floats) -> Floats:
        """Return losses less their problem's level, which the better settings alone decide."""
        settings, problems, _ = self.table.T
        counts = np.maximum(np.bincount(settings), 1)
        levelled = means = np.bincount(settings, losses) / counts
        is_sound = np.bincount(settings, losses >= scores.INFEASIBLE) == 0
        counts_in = ((means <= np.median(means)) & (is_sound | (self._score == "seconds")))[
            settings
        ]
        seen = np.bincount(problems, counts_in)
        for _ in range(LEVELLING_ROUNDS if seen.any() else 0):
            levels = np.bincount(problems, (losses - levelled[settings]) * counts_in) / np.maximum(
                seen, 1
            )
            levels[seen > 0] -= levels[seen > 0].mean()
            shifts = np.bincount(settings, levels[problems]) / counts
            levelled = means - np.where(np.abs(shifts) > 1e-9 * np.abs(levels).max(), shifts, 0)
        return levelled
