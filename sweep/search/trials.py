"""A study's trials, the instances that they meet on, and what the study may still spend."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import optuna

from sweep.plan.effort import FINAL_SHARE
from sweep.plan.settings import Setting
from sweep.plan.space import Drawn
from sweep.search.run_cache import ProblemSeed


@dataclass(eq=False)
class Trial:
    asked: optuna.Trial
    parameters: Drawn
    setting: Setting
    entrant: int
    """The number of its setting, which it shares with any trial that drew the same."""
    origin: str
    is_judged: bool = False
    confirmed_score: float | None = None

    @property
    def number(self) -> int:
        return self.asked.number


class Stream:
    """Instances in rounds. Each round has every problem, in a new order, with the next seed."""

    def __init__(self, problems: Sequence[str], seeds: Sequence[int], key: tuple[int, int]) -> None:
        self._problems = problems
        self._seeds = seeds
        self._key = key
        self._next = 0
        self._credits = dict.fromkeys(problems, 0.5)
        self.size = len(problems) * len(seeds)

    def take(self, count: int, weights: Mapping[str, float] = {}) -> list[ProblemSeed]:
        """Return the next so many. After the last, it begins again.

        A problem with a weight below 1 takes only that share of its turns.
        """
        taken: list[ProblemSeed] = []
        while len(taken) < count:
            problem, seed = self._at(*divmod(self._next, len(self._problems)))
            self._next += 1
            self._credits[problem] += weights.get(problem, 1)
            if self._credits[problem] >= 1:
                self._credits[problem] -= 1
                taken.append((problem, seed))
        return list(dict.fromkeys(taken))

    def _at(self, turn: int, place: int) -> ProblemSeed:
        order = _shuffled(len(self._problems), (*self._key, turn % len(self._seeds)))
        return self._problems[order[place]], int(self._seeds[turn % len(self._seeds)])


@lru_cache(maxsize=16)
def _shuffled(count: int, key: tuple[int, ...]) -> list[int]:
    return np.random.RandomState(key).permutation(count).tolist()


class Allowance:
    """A study's budget in runs and in seconds. Runs under way count at the recent mean time."""

    def __init__(self, runs: int | None, seconds: float | None) -> None:
        self._most_runs = runs or math.inf
        self._most_seconds = seconds or math.inf
        self.runs, self._timed, self.seconds = 0, 0, 0.0
        self._earlier = 0
        self._pace: float | None = None

    def count_earlier(self, runs: int) -> None:
        """Take an earlier search's runs off the budget, unless no final race would then fit."""
        if runs < (1 - FINAL_SHARE) * self._most_runs:
            self._earlier = runs

    def note_times(self, seconds: Sequence[float]) -> None:
        if seconds:
            self._timed, self.seconds = self._timed + len(seconds), self.seconds + sum(seconds)
            mean = max(sum(seconds) / len(seconds), 1e-6)
            self._pace = (mean + (self._pace or mean)) / 2

    def runs_left(self, share: float = 1.0) -> float:
        """Return how many more runs fit into that share of the budget."""
        by_time = math.inf
        if self._pace:
            by_time = (share * self._most_seconds - self.seconds) / self._pace
        by_count = share * (self._most_runs - self._earlier) - self.runs
        return min(by_count, by_time - (self.runs - self._timed))
