"""Optuna's own samplers, and the user's.

They learn only from complete trials, and most trials of a race never are. So such a sampler has a
study to itself, in which a trial is complete as soon as it has a score.
"""

import copy
import copyreg
import inspect
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import optuna
from optuna import samplers
from optuna.trial import TrialState

from problems import patching
from problems.errors import InputError
from problems.user_code.ownership import users_traceback
from sweep.plan.config import SearchTable
from sweep.plan.effort import NEWCOMERS
from sweep.plan.ranges import Range
from sweep.plan.space import Drawn, SearchSpace
from sweep.search.distributions import for_optuna, suggest

MOST_REFUSALS = 3
"""After so many forbidden settings from a sampler, an allowed one is drawn at random."""
_NEW_LOCKS = {
    type(threading.Lock()): lambda _: (threading.Lock, ()),
    type(threading.RLock()): lambda _: (threading.RLock, ()),
}
"""How to copy a lock, which Optuna's genetic samplers hold."""


class _Study(optuna.Study):
    has_stopped = False

    def stop(self) -> None:
        """Note that the sampler has tried all that it has, as a grid does."""
        self.has_stopped = True


class OtherSampler:
    def __init__(self, search: SearchTable, space: SearchSpace, own: object = None) -> None:
        """`own` is the user's sampler, or what makes one."""
        self._space = space
        self._is_users = bool(own)
        self._rng = np.random.default_rng(search.seed)
        self.learns_by_generation = bool(own) or search.sampler == "cmaes"
        """Whether it may need all of one race's scores before it draws the next."""
        storage = optuna.storages.InMemoryStorage()
        directions = ["minimize"] * len(search.score.split("-"))
        name = optuna.create_study(storage=storage, directions=directions).study_name  # type: ignore[arg-type]
        with self._at_work():
            sampler = _users(own, search.seed) if own else _optunas(search, space)
        self._study = _Study(name, storage, sampler)

    @property
    def is_used_up(self) -> bool:
        return self._study.has_stopped

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:
            if not self._is_users:
                raise
            raise InputError(f"search.sampler failed:\n{users_traceback(error)}") from None

    def ask(self) -> tuple[optuna.Trial | None, Drawn]:
        """Return the sampler's next setting, and the trial to `tell` of it."""
        for _ in range(MOST_REFUSALS):
            with self._at_work():
                if setting := self._draw(trial := self._study.ask()):
                    return trial, setting
                self._study.tell(trial, state=TrialState.PRUNED)
            if self.is_used_up:
                break
        return None, self._space.random(self._rng)

    def _draw(self, trial: optuna.Trial) -> Drawn | None:
        if self._is_users:
            return suggest(self._space, trial)

        def value_of(name: str, span: Range) -> object:
            if _is_by_share(self._space.ranges[name]):
                return span.at(trial.suggest_float(name, 0, 1))
            alone = suggest(SearchSpace({name: replace(span, when=None)}), trial)
            return alone and alone[name]

        return self._space.draw(value_of)

    def tell(self, trial: optuna.Trial, scores: Sequence[float]) -> None:
        with self._at_work():
            self._study.tell(trial, scores)

    def tell_of(self, setting: Drawn, scores: Sequence[float]) -> None:
        """Let one of Optuna's named samplers learn from a setting that it did not draw."""
        if self._is_users or self._space.leaves_open(setting):
            return
        values = for_optuna(self._space, setting)
        shares = dict(zip(self._space.ranges, self._space.to_cube(setting).tolist(), strict=True))
        values |= {k: shares[k] for k in values if _is_by_share(self._space.ranges[k])}
        self._study.enqueue_trial(values)
        with self._at_work():
            self._draw(trial := self._study.ask())
        self.tell(trial, scores)


def _is_by_share(span: Range) -> bool:
    """Return whether Optuna has no distribution with the range's scale."""
    return bool(span.origin or span.ordered or span.formulas)


def _optunas(search: SearchTable, space: SearchSpace) -> samplers.BaseSampler:
    seed = search.seed
    has_conditions = any(span.parents for span in space.ranges.values())
    makers: dict[str, Callable[[], samplers.BaseSampler]] = {
        "gp": lambda: samplers.TPESampler(seed=seed, multivariate=True, group=has_conditions),
        "optuna-tpe": lambda: samplers.TPESampler(seed=seed),
        "random": lambda: samplers.RandomSampler(seed),
        "qmc": lambda: samplers.QMCSampler(seed=seed, scramble=True),
        "cmaes": lambda: samplers.CmaEsSampler(seed=seed, popsize=NEWCOMERS),
    }
    return makers[search.sampler]()


def _users(given: object, seed: int) -> samplers.BaseSampler:
    """Return a copy of the user's sampler, or what their class or function makes."""
    if not callable(given):
        with patching.attribute(copy, "dispatch_table", copyreg.dispatch_table | _NEW_LOCKS):
            sampler = copy.deepcopy(given)
    elif "seed" in inspect.signature(given).parameters:
        sampler = given(seed=seed)
    else:
        sampler = given()
    if not isinstance(sampler, samplers.BaseSampler):
        raise InputError(f"search.sampler: this gives {sampler!r:.60}, which is no Optuna sampler")
    return sampler
