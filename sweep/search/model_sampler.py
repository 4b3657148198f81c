"""Our Gaussian process as an Optuna sampler."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from problems.base import Floats
from sweep.isolation.threads import threads
from sweep.plan.effort import NEWCOMERS
from sweep.plan.space import Drawn, SearchSpace
from sweep.search.distributions import distribution_of, for_optuna, space_of
from sweep.search.evidence import Runs, evidence, tamed
from sweep.search.model import MOST_TRIALS, Model

FEWEST_TO_MODEL = 8
"""Before so many trials have scores, no model is fitted."""
NOISE_SPREAD = 0.2
CAUTION = 0.5
"""A setting is ranked by its predicted loss plus this many standard deviations."""
MOST_VARIATIONS = 20
"""After so many tries at a setting that is new, one is tried again."""


class ModelSampler(optuna.samplers.BaseSampler):
    """An Optuna sampler for noisy objectives: Thompson sampling from a Gaussian process.

    It learns from each trial's value, or from each `trial.report(value, step=instance)`. Trials may
    then run on different instances, and pruned ones count too.

    Args:
        seed: The same seed gives the same trials.

    Example:
        >>> import optuna
        >>> study = optuna.create_study(sampler=sweep.ModelSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 9) - 2) ** 2, n_trials=30)
        >>> round(study.best_params["x"])
        2
    """

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._at_random = optuna.samplers.RandomSampler(seed)
        self._runs_of: Callable[[optuna.Study], Runs | None] = self._reported
        self._is_told_the_space = False
        self._use(SearchSpace({}))

    def _use(self, space: SearchSpace) -> None:
        self._space = space
        self._distributions = {k: distribution_of(span) for k, span in space.ranges.items()}
        self._model = Model(space.choice_counts, NOISE_SPREAD)
        self._points: list[Floats] = []
        self._runs_learnt = 0
        self._modelled: list[int] = []
        self._proposals: list[Floats] = []
        self._tried: set[tuple[object, ...]] = set()
        self.ranking: list[int] = []
        """The numbers of the settings in the model, from best to worst."""
        self._settings: list[Drawn] = []

    def follow(self, space: SearchSpace, runs: Callable[[], Runs | None]) -> None:
        """Keep to a config's space, and learn from a race's runs, whose losses can be revised."""
        self._use(space)
        self._is_told_the_space = True
        self._runs_of = lambda _: runs()

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if self._is_told_the_space:
            return self._distributions
        if len(study.directions) > 1:
            raise ValueError("ModelSampler takes one objective")
        trials = study.get_trials(deepcopy=False)
        found = {k: v for each in trials for k, v in each.distributions.items() if not v.single()}
        with _ONE_AT_A_TIME:
            if (space := space_of(found)).ranges != self._space.ranges:
                self._use(space)
        return found

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with _ONE_AT_A_TIME:
            self.learn(study)
            setting = self._next_setting(trial.number)
            self._tried.add(tuple(setting.values()))
            return for_optuna(self._space, setting)

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        return self._at_random.sample_independent(study, trial, name, distribution)

    def _reported(self, study: optuna.Study) -> Runs | None:
        """Return a plain study's runs. A trial with no reports is one run, and so is a failure."""
        trials = study.get_trials(deepcopy=False)
        settings = [{name: t.params.get(name) for name in self._space.ranges} for t in trials]
        sign = 1 if study.direction == StudyDirection.MINIMIZE else -1
        rows = []
        for trial in (trial for trial in trials if trial.state.is_finished()):
            reports = trial.intermediate_values if trial.state != TrialState.FAIL else {}
            whole = {-1: np.nan if trial.value is None else trial.value}
            rows += [(trial.number, k + 1, sign * v) for k, v in (reports or whole).items()]
        if not rows:
            return None
        numbers, steps, losses = map(np.array, zip(*rows, strict=True))
        if not (is_sound := np.isfinite(losses)).any():
            return None
        steps = np.unique(np.where(is_sound, steps, steps[is_sound][0]), return_inverse=True)[1]
        self._points = []  # a trial that was under way has more values now
        table = np.column_stack([numbers, steps, steps])
        return Runs(settings, table, tamed(losses, steps, is_sound))

    def learn(self, study: optuna.Study) -> None:
        """Fit the model to the study's runs, if there are new ones."""
        if not (runs := self._runs_of(study)) or len(runs.table) == self._runs_learnt:
            return
        self._runs_learnt = len(runs.table)
        self._settings = list(runs.settings)
        for setting in self._settings[len(self._points) :]:
            self._points.append(self._space.to_cube(setting))
            self._tried.add(tuple(setting.values()))
        judged = np.unique(runs.table[:, 0]).tolist()
        kept = {*judged[:1], *self.ranking[: MOST_TRIALS // 3]}  # the first, and the best
        latest = (number for number in reversed(judged) if number not in kept)
        kept.update([number for number, _ in zip(latest, range(MOST_TRIALS - len(kept)))])  # noqa: B905
        numbers = sorted(k for k in kept if not self._space.leaves_open(self._settings[k]))
        if len(numbers) < FEWEST_TO_MODEL:
            return
        self._modelled = numbers
        self._proposals = []
        with threads():
            points = np.array([self._points[k] for k in numbers])
            self._model.learn(points, *evidence(runs, np.array(numbers)))
            mean, deviation = self._model.of_trials()
        order = np.argsort(np.round(mean + CAUTION * deviation, 6), kind="stable")
        self.ranking = [numbers[k] for k in order]

    def _next_setting(self, number: int) -> Drawn:
        """Return what the model proposes, or a variation on that if it is forbidden or not new."""
        if not self.ranking:
            drawn = (self._space.random(self._rng) for _ in range(MOST_VARIATIONS))
            new = (each for each in drawn if tuple(each.values()) not in self._tried)
            return next(new, None) or self._space.random(self._rng)
        if not self._proposals:
            values = (self._settings[k].values() for k in self._modelled)
            is_active = np.array([[value is not None for value in own] for own in values])
            with threads():
                self._proposals = list(self._model.propose(NEWCOMERS, is_active, self._rng))
        proposed = self._proposals.pop(number % len(self._proposals))
        point = proposed
        for _ in range(MOST_VARIATIONS):
            setting = self._space.from_cube(point)
            if setting and tuple(setting.values()) not in self._tried:
                return setting
            point = point.copy()
            point[self._rng.integers(len(point))] = self._rng.random()
        return self._space.from_cube(proposed) or self._space.random(self._rng)

    def gains(self, setting: Drawn, rivals: list[Drawn]) -> tuple[Floats, Floats]:
        """Return how far its loss is below each rival's, and the deviation of each difference."""
        if not self.ranking:
            return np.zeros(len(rivals)), np.ones(len(rivals))
        points = np.array([self._space.to_cube(each) for each in (setting, *rivals)])
        with threads():
            mean = self._model.mean(points)
            covariance = self._model.covariance(points)
        variance = covariance[0, 0] + np.diag(covariance)[1:] - 2 * covariance[0, 1:]
        return np.round(mean[1:] - mean[0], 6), np.round(np.sqrt(np.maximum(variance, 1e-10)), 6)


_ONE_AT_A_TIME = threading.RLock()
"""For `study.optimize(n_jobs=...)`. It is no attribute, so that a sampler can be pickled."""
