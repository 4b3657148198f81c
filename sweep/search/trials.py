"""A study's trials, and their scores on unequal sets of instances."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import optuna

from problems.base import Counts, Floats
from sweep.plan.settings import Setting
from sweep.search.ledger import Instance
from sweep.search.scores import INFEASIBLE
from sweep.search.space import Parameters


@dataclass(eq=False)
class Trial:
    asked: optuna.Trial
    parameters: Parameters
    setting: Setting
    point: Floats
    instances: list[Instance]
    """In the order that this trial runs them."""
    problems: Counts
    """Of those, by position."""
    losses: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """A row for each instance that it has run, and a column for each objective."""
    score: Floats = field(default_factory=lambda: np.empty(0))
    state: str = "running"
    evaluations: int = 0
    confirmed_score: float | None = None


def instance_order(problems: int, seeds: Sequence[int], key: int) -> tuple[Counts, list[int]]:
    """Rounds of all the problems, shuffled anew for each setting, or it would fit the first few."""
    shuffler = np.random.RandomState(key)
    rounds = np.argsort(shuffler.random_sample((len(seeds), problems)), axis=1)
    turns = np.argsort(shuffler.random_sample((len(seeds), problems)), axis=0)
    return rounds.ravel(), np.take(seeds, np.take_along_axis(turns, rounds, 1)).ravel().tolist()


class Difficulty:
    """How hard each problem is, so that a score on some of them stands for a score on all."""

    def __init__(self, problems: int, objectives: int) -> None:
        self._sums, self._counts = np.zeros((problems, objectives)), np.zeros((problems, 1))

    def add(self, problems: Counts, losses: Floats) -> None:
        np.add.at(self._sums, problems, losses)
        np.add.at(self._counts, problems, 1)

    def score(self, trial: Trial) -> Floats:
        own, mean = trial.problems[: len(trial.losses)], trial.losses.mean(axis=0)
        if np.ptp(np.bincount(own, minlength=len(self._sums))) == 0 or (mean >= INFEASIBLE).any():
            return mean
        typical = self._sums / np.maximum(self._counts, 1)
        return mean - typical[own].mean(axis=0) + typical.mean(axis=0)
