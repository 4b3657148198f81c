"""A study's trials, and their scores on unequal sets of instances."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import optuna

from problems.base import Counts, Floats
from sweep.plan.settings import Setting
from sweep.plan.space import Drawn
from sweep.search.run_cache import ProblemSeed
from sweep.search.scores import INFEASIBLE

LATEST_RUNS = 30


@dataclass(eq=False)
class Trial:
    number: int
    asked: optuna.Trial
    parameters: Drawn
    setting: Setting
    point: Floats
    instances: list[ProblemSeed]
    """In the order that this trial runs them."""
    problems: Counts
    """Of those, by position."""
    losses: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """A row for each instance that it has run, and a column for each objective."""
    score: Floats = field(default_factory=lambda: np.empty(0))
    earlier_scores: dict[int, Floats] = field(default_factory=dict)
    """By the number of runs that each rests on. The last is `score`."""
    state: str = "running"
    evaluations: int = 0
    confirmed_score: float | None = None


def instance_order(problems: int, seeds: Sequence[int], key: int) -> tuple[Counts, list[int]]:
    """Return rounds of all the problems.

    They are shuffled anew for each setting, or it would fit the first few.
    """
    shuffler = np.random.RandomState(key)
    rounds = np.argsort(shuffler.random_sample((len(seeds), problems)), axis=1)
    turns = np.argsort(shuffler.random_sample((len(seeds), problems)), axis=0)
    return rounds.ravel(), np.take(seeds, np.take_along_axis(turns, rounds, 1)).ravel().tolist()


class Difficulty:
    """How hard each problem is, so that a score on some of them stands for a score on all."""

    def __init__(self, problems: int, objectives: int) -> None:
        self._latest = [np.empty((0, objectives))] * problems
        self._typical = np.zeros((problems, objectives))

    def add(self, problems: Counts, losses: Floats) -> None:
        """Learn from a trial's losses.

        The worst tenth are capped, or one infeasible run would skew every later score.
        """
        for k in np.unique(problems):
            latest = np.vstack([self._latest[k], losses[problems == k]])[-LATEST_RUNS:]
            cap = np.quantile(latest, 0.9, axis=0, method="lower")
            self._latest[k], self._typical[k] = latest, np.minimum(latest, cap).mean(axis=0)

    def learn_again(self, problems: set[int], trials: Sequence[Trial]) -> None:
        """Forget these problems' losses, and learn them from the trials as they now stand."""
        for k in problems:
            self._latest[k] = self._latest[k][:0]
            for trial in trials[-LATEST_RUNS:]:
                is_own = (own := trial.problems[: len(trial.losses)]) == k
                self.add(own[is_own], trial.losses[is_own])

    def score(self, trial: Trial, runs: int | None = None) -> Floats:
        """Return the mean loss of its runs, or of the first so many, as if on all problems."""
        losses = trial.losses[:runs]
        own, mean = trial.problems[: len(losses)], losses.mean(axis=0)
        if np.ptp(np.bincount(own, minlength=len(self._latest))) == 0 or (mean >= INFEASIBLE).any():
            return mean
        return mean - self._typical[own].mean(axis=0) + self._typical.mean(axis=0)
