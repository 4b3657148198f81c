"""A space as Optuna sees it, and the samplers that draw from it."""

import copy
import inspect
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count, islice
from typing import Any, cast

import numpy as np
import optuna
from optuna import samplers
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from problems.errors import InputError, located
from problems.user_code.ownership import users_traceback
from sweep.plan.config import SearchTable
from sweep.plan.ranges import Range
from sweep.plan.space import Drawn, SearchSpace

TPE_EVERY = 48
"""With the default sampler, TPE draws one trial in so many, and any that the model cannot fill."""
MOST_FOR_TPE = 400
"""With more parameters, TPE gets no turns: one of its trials would take many seconds."""
MOST_REFUSALS = 3
"""After so many forbidden settings from a sampler, an allowed one is drawn at random."""
Distributions = dict[str, BaseDistribution]
Proposer = Callable[[np.random.Generator], Iterator[Drawn]]
log = logging.getLogger(__name__)


def _axis(name: str, span: Range) -> str:
    """Return the name of what Optuna draws for a parameter, such as `alpha - 1`."""
    if span.formulas:
        return f"{name}, as a share of its range"
    if span.ordered:
        return f"{name}, by position"
    return f"{name} - {span.origin:g}" if span.origin else name


def suggest(space: SearchSpace, trial: optuna.Trial) -> Drawn | None:
    """Return the setting that Optuna draws for the trial, or None if that is forbidden."""

    def value_of(name: str, span: Range) -> object:
        axis = _axis(name, space.ranges[name])
        low = span.low
        high = span.high
        if space.ranges[name].formulas:
            return span.at(trial.suggest_float(axis, 0, 1))
        if span.choices and span.ordered:
            return span.choices[trial.suggest_int(axis, 0, len(span.choices) - 1)]
        if span.choices:
            return trial.suggest_categorical(axis, span.choices)
        if span.is_whole:
            return trial.suggest_int(axis, low, high, step=span.step or 1, log=span.log)
        ends = low - span.origin, high - span.origin
        return span.rounded(trial.suggest_float(axis, *ends, step=span.step, log=span.log))

    return space.draw(value_of)


def for_optuna(space: SearchSpace, parameters: Drawn) -> dict[str, Any]:
    """Return what Optuna would have drawn, had it suggested this setting."""
    drawn = {}
    for (name, span), share in zip(space.ranges.items(), space.to_cube(parameters), strict=True):
        if (value := parameters[name]) is None:
            continue
        if span.formulas:
            value = float(share)
        elif span.choices and span.ordered:
            value = span.choices.index(value)
        drawn[_axis(name, span)] = (
            value - span.origin if span.origin and not span.formulas else value
        )
    return drawn


class ModelSampler(samplers.BaseSampler):
    """Answers with a whole setting if it has been given one, and else asks another sampler.

    The settings are the initial ones, and those that our model proposes for a race.
    """

    def __init__(
        self, other: samplers.BaseSampler, space: SearchSpace, search: SearchTable
    ) -> None:
        self._other = other
        self._space = space
        self._search = search
        self._proposals: Iterator[Drawn] = iter(())
        self._values: dict[str, object] | None = None
        self.rng = np.random.default_rng(search.seed)

    def prepare(self, first: int, count: int, propose: Proposer | None) -> None:
        """Have the model propose the settings of the next `count` trials, if that is its job."""
        self.rng = np.random.default_rng([self._search.seed, first])
        self._proposals = iter(())
        if self._search.sampler == "gp" and self._search.score != "gap-effort":
            is_tpes_turn = (first + count) // TPE_EVERY > first // TPE_EVERY
            is_tpes_turn &= len(self._space.ranges) <= MOST_FOR_TPE
            at_random = (self._space.random(self.rng) for _ in range(count))
            self._proposals = (
                islice(propose(self.rng), count - is_tpes_turn) if propose else at_random
            )

    def next_setting(self, wanted: Drawn | None) -> Drawn | None:
        """Settle the next trial's setting, and return it; or None if the other sampler draws it."""
        wanted = wanted or next(self._proposals, None)
        self._values = for_optuna(self._space, wanted) if wanted else None
        return wanted

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Distributions:
        return {} if self._values else self._other.infer_relative_search_space(study, trial)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        return {} if self._values else self._other.sample_relative(study, trial, search_space)

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        if self._values and name in self._values:
            return self._values[name]
        return self._other.sample_independent(study, trial, name, distribution)

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._other.before_trial(study, trial)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        with suppress(RuntimeError):  # a grid that is used up asks to stop `Study.optimize`
            self._other.after_trial(study, trial, state, values)


class Asker:
    """A study whose trials begin with the given settings, and are never forbidden."""

    def __init__(
        self,
        name: str,
        search: SearchTable,
        space: SearchSpace,
        first: list[Drawn],
        own_sampler: object = None,
    ) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._space = space
        self._first = iter(first)
        with (
            located("search.sampler"),
            warnings.catch_warnings(
                action="ignore", category=optuna.exceptions.ExperimentalWarning
            ),
        ):
            other = _users(own_sampler, search.seed) if own_sampler else _optunas(search, space)
        self.sampler = ModelSampler(other, space, search)
        self._is_users = bool(own_sampler)
        directions: list[Any] = ["minimize"] * len(search.score.split("-"))
        self.study = optuna.create_study(
            study_name=name, sampler=self.sampler, directions=directions
        )

    def ask(self, wanted: Drawn | None = None) -> tuple[optuna.Trial, Drawn]:
        """Begin a trial: of the `wanted` setting, or else of the next that is due."""
        try:
            return self._ask(wanted or next(self._first, None))
        except Exception as error:
            if not self._is_users:
                raise
            raise InputError(f"search.sampler failed:\n{users_traceback(error)}") from None

    def _ask(self, wanted: Drawn | None) -> tuple[optuna.Trial, Drawn]:
        for refusals in count(1):
            exactly = self.sampler.next_setting(wanted)
            drawn = suggest(self._space, trial := self.study.ask())
            if parameters := exactly or drawn:
                break
            self.study.tell(trial, state=TrialState.FAIL)
            wanted = self._space.random(self.sampler.rng) if refusals >= MOST_REFUSALS else None
        return trial, parameters or {}


def _optunas(search: SearchTable, space: SearchSpace) -> samplers.BaseSampler:
    seed = search.seed
    quiet = dict[str, Any](warn_independent_sampling=False)
    has_conditions = any(span.parents for span in space.ranges.values())
    makers: dict[str, Callable[[], samplers.BaseSampler]] = {
        "gp": lambda: samplers.TPESampler(seed=seed, multivariate=True, group=has_conditions),
        "optuna-tpe": lambda: samplers.TPESampler(seed=seed),
        "random": lambda: samplers.RandomSampler(seed),
        "qmc": lambda: samplers.QMCSampler(seed=seed, scramble=True, **quiet),
        "cmaes": lambda: samplers.CmaEsSampler(seed=seed, **quiet),
    }
    return makers[search.sampler]()


def _users(given: object, seed: int) -> samplers.BaseSampler:
    """Return a sampler for one study: a copy of the user's, or what their class or
    function makes.
    """

    def make() -> object:
        if not callable(given):
            return copy.deepcopy(given)
        return given(seed=seed) if "seed" in inspect.signature(given).parameters else given()

    try:
        sampler, *twins = make(), make(), make()
    except Exception as error:
        raise InputError(f"it could not be made:\n{users_traceback(error)}") from None
    if not isinstance(sampler, samplers.BaseSampler):
        raise InputError(f"this gives {sampler!r:.60}, which is no Optuna sampler")
    with suppress(Exception):  # some take only their own space
        if len({_first_draw(cast(samplers.BaseSampler, twin)) for twin in twins}) > 1:
            log.warning("search.sampler has no seed, so a resumed search would try other settings")
    return sampler


def _first_draw(sampler: samplers.BaseSampler) -> float:
    return optuna.create_study(sampler=sampler).ask().suggest_float("x", 0, 1)
