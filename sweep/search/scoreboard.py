"""The runs that a study has judged, and what they say of its settings.

Settings meet on different instances, so an instance's own level is estimated along with theirs.
That pairs any two which met, and links the rest through those that met both.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from problems.base import Counts, Floats
from sweep.search import scores
from sweep.search.run_cache import ProblemSeed, RunSummary

FIRST_RUNS, LATEST_RUNS, LEVELLING_ROUNDS = 12, 100, 8
LEAST_NOISE = 1e-3
HIGHEST = 3.0
"""The cap on a transformed loss, which is about twenty times the usual shortfall."""
PROBLEM_PRIOR, SEED_PRIOR = 0.1, 3.0
"""The prior weight, in runs, that holds the level of a problem and of one of its seeds at 0."""
ReferenceMaker = Callable[[str, Sequence[RunSummary], Sequence[RunSummary]], scores.Reference]


class Scoreboard:
    """The judged runs of a study. Each setting is known by a number, counted from 0."""

    def __init__(self, score: str, reference_for: ReferenceMaker) -> None:
        self._score = score
        self._reference_for = reference_for
        self._runs: list[RunSummary] = []
        self._keys: list[tuple[int, int, int]] = []
        """Each run's setting, problem and instance, by number."""
        self._losses: list[list[float]] = []
        self._problems: dict[str, int] = {}
        self._instances: dict[ProblemSeed, int] = {}
        self._on_problem: dict[str, list[int]] = defaultdict(list)
        self._references: dict[str, scores.Reference] = {}
        self.of_setting: dict[int, dict[ProblemSeed, int]] = defaultdict(dict)
        """The place of each of a setting's runs."""

    def add(self, runs: Sequence[tuple[int, ProblemSeed, RunSummary]]) -> None:
        new = defaultdict(list)
        for setting, instance, run in runs:
            if instance not in self.of_setting[setting]:
                self.of_setting[setting][instance] = place = len(self._runs)
                problem = self._problems.setdefault(instance[0], len(self._problems))
                number = self._instances.setdefault(instance, len(self._instances))
                self._keys.append((setting, problem, number))
                self._runs.append(run)
                self._losses.append([])
                new[instance[0]].append(place)
        for name, places in new.items():
            self._score_runs(name, places)
        self._table, self.losses = np.array(self._keys), np.array(self._losses)

    def _score_runs(self, problem: str, places: list[int]) -> None:
        """Give the new runs their losses; and the earlier ones too, if the reference has moved."""
        own = self._on_problem[problem]
        before = self._references.get(problem)
        is_young = len(own) < FIRST_RUNS
        own += places
        now = before
        if now is None or is_young:
            runs = [self._runs[k] for k in own]
            now = self._reference_for(problem, runs[:1], runs)
        for place in (own if is_young else places) if self._score in scores.FROM_THE_BEST else ():
            now = now.moved_to(self._runs[place].best_value) or now
        self._references[problem] = now
        for place in places if now is before else own:
            self._losses[place] = scores.losses(self._score, self._runs[place], now)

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
        settings, problems, _ = self._table.T
        counts = np.bincount(settings)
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

    def _transformed(self) -> Floats:
        """Return the runs' losses, transformed so that a wild run or a failure cannot rule the
        model.

        Losses count in proportion up to the usual shortfall of the latest runs, and by their
        logarithm beyond it.
        """
        losses = self.losses[:, 0]
        problems = self._table[:, 1]
        if self._score == "seconds":
            return np.log(losses)
        lowest = np.full(len(self._problems), np.inf)
        np.minimum.at(lowest, problems, losses)
        behind = losses - lowest[problems]
        is_sound = losses < scores.INFEASIBLE
        latest = behind[is_sound][-LATEST_RUNS:]
        usual = max(np.median(latest), latest.mean() / 2) if latest.any() else 1.0
        transformed = np.minimum(np.log1p(behind / max(usual, 1e-305)), HIGHEST)
        return np.where(is_sound, transformed, HIGHEST + losses - scores.INFEASIBLE)

    def evidence(self, settings: Counts) -> tuple[Floats, Floats]:
        """Return these settings' estimated losses, and the covariance of their errors.

        The estimates are by generalised least squares, with a random effect for each problem and
        seed.
        """
        place = np.full(self._table[:, 0].max() + 1, -1)
        place[settings] = np.arange(len(settings))
        is_kept = place[self._table[:, 0]] >= 0
        transformed = self._transformed()[is_kept]
        own, problems, instances = self._table[is_kept].T
        transformed = np.round((transformed - transformed.mean()) / (transformed.std() or 1), 6)
        levels = [
            _indicators(np.unique(each, return_inverse=True)[1]) for each in (problems, instances)
        ]
        priors = np.repeat([PROBLEM_PRIOR, SEED_PRIOR], [each.shape[1] for each in levels])
        shared = sparse.hstack(levels).tocsr()
        trials = _indicators(place[own])
        factor = linalg.cho_factor((shared.T @ shared).toarray() + np.diag(priors))
        meetings = (shared.T @ trials).toarray()
        taken = linalg.cho_solve(factor, meetings).T
        covariance = linalg.inv(np.diag(np.bincount(place[own])) - taken @ meetings)
        found = covariance @ (trials.T @ transformed - taken @ (shared.T @ transformed))
        rest = transformed - trials @ found
        rest -= shared @ linalg.cho_solve(factor, shared.T @ rest)
        # One made-up run of variance 1 stands in where no setting has run twice.
        freedom = max(0, len(transformed) - len(settings) - levels[0].shape[1])
        variance = (transformed @ rest + 1) / (freedom + 1)
        return found, min(max(variance, LEAST_NOISE), 1) * covariance


def _indicators(numbers: Counts) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)))
