"""A search's Optuna study: it draws the trials, and is told of their runs and how they ended."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import optuna
from optuna.trial import TrialState

from sweep.plan.config import SearchTable
from sweep.plan.space import Drawn, SearchSpace
from sweep.search.distributions import for_optuna, suggest
from sweep.search.evidence import Runs
from sweep.search.model_sampler import ModelSampler
from sweep.search.samplers import OtherSampler

Origin = Literal["given", "random", "model", "sampler", "put back"]
"""Where a trial's setting came from."""
State = Literal["complete", "pruned", "failed"]
_STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


class Study:
    def __init__(
        self,
        name: str,
        search: SearchTable,
        space: SearchSpace,
        runs: Callable[[], Runs | None],
        own_sampler: object = None,
    ) -> None:
        """`runs` gives all the runs that have been judged."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._space = space
        self._objectives = search.score.split("-")
        self.model = ModelSampler(search.seed)
        self.model.follow(space, runs)
        is_ours = search.sampler == "gp" and len(self._objectives) == 1
        self.other = None if is_ours else OtherSampler(search, space, own_sampler)
        self._storage = optuna.storages.InMemoryStorage()
        directions = [optuna.study.StudyDirection.MINIMIZE] * len(self._objectives)
        self._number = self._storage.create_new_study(directions, name)
        self._study = optuna.load_study(study_name=name, storage=self._storage, sampler=self.model)

    def ask(self, wanted: Drawn | None = None) -> tuple[optuna.Trial, Drawn]:
        """Begin a trial: of the `wanted` setting, or else of the model's next."""
        if wanted:
            self._study.enqueue_trial(for_optuna(self._space, wanted))
        trial = self._study.ask()
        return trial, suggest(self._space, trial, wanted) or {}

    def report(self, trial: optuna.Trial, losses: Iterable[tuple[int, float]]) -> None:
        """Note a trial's loss on each of these instances."""
        if len(self._objectives) == 1:
            for instance, loss in losses:
                trial.report(loss, instance)

    def learn(self) -> None:
        if len(self._objectives) == 1:
            self.model.learn(self._study)

    def end(self, trial: optuna.Trial, state: State, scores: Sequence[float]) -> None:
        """Give a trial its state. `Study.tell` would score a pruned one by its last run alone."""
        number = self._storage.get_trial_id_from_study_id_trial_number(self._number, trial.number)
        values = None if state == "failed" else scores
        self._storage.set_trial_state_values(number, _STATES[state], values)

    def copy_to(self, storage: optuna.storages.BaseStorage) -> None:
        with warnings.catch_warnings(action="ignore"):  # that this is experimental
            self._study.set_metric_names(self._objectives)
        name = self._study.study_name
        optuna.copy_study(from_study_name=name, from_storage=self._storage, to_storage=storage)
