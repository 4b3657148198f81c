"""One Optuna study, from its first trial to its chosen setting.

Trials are asked for in rounds of a fixed size and told in order, so the search depends on the
config and the runs' results alone. Resuming replays it: stored runs answer at once.
"""

import json
import warnings
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import optuna

from problems.base import Floats, digest_of
from sweep.engine.backlog import Request
from sweep.plan.planning import Plan, Search
from sweep.plan.settings import Setting
from sweep.search import race, scores
from sweep.search.ledger import Instance, Ledger
from sweep.search.space import Space, make_sampler
from sweep.store.schema import SEARCH_RUNS

Steps = Generator[Request, None, None]


@dataclass(eq=False)
class Trial:
    asked: optuna.Trial
    parameters: dict[str, Any]
    setting: Setting
    order: list[int]
    """The instances, by position, in the order that this trial runs them."""
    losses: Floats = field(default_factory=lambda: np.empty((0, 0)))
    score: Floats = field(default_factory=lambda: np.empty(0))
    state: str = "running"
    evaluations: int = 0
    confirmed_score: float | None = None


class Tuner:
    def __init__(
        self, name: str, search: Search, problems: Sequence[str], plan: Plan, ledger: Ledger
    ) -> None:
        self.name, self.search, self.problems = name, search, problems
        self._plan, self._options, self._ledger = plan, plan.search, ledger
        self.space = Space(search.ranges)
        self._instances = [(p, seed) for p in problems for seed in plan.search_seeds.tolist()]
        self._yardsticks: dict[str, scores.Yardstick] = {}
        self.trials: list[Trial] = []
        """Those that have been told."""
        self.incumbent: Trial | None = None
        self.chosen: Trial | None = None
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings(
            action="ignore", category=optuna.exceptions.ExperimentalWarning
        ):
            self.study = optuna.create_study(
                study_name=name,
                sampler=make_sampler(self._options),
                directions=["minimize"] * len(self._options.score.split("-")),
            )

    @property
    def runs_to_come(self) -> int:
        """An estimate, from how far trials have got so far."""
        if self.chosen:
            return 0
        full = len(self._instances)
        typical = (full + sum(len(trial.losses) for trial in self.trials)) / (1 + len(self.trials))
        return int(
            (self._options.trials - len(self.trials)) * typical + self._options.finalists * full
        )

    def steps(self, on_round: Callable[[], None]) -> Steps:
        yield from self._first_trial()
        while (left := self._options.trials - len(self.trials)) > 0:
            on_round()
            yield from self._race([self._ask() for _ in range(min(left, self._options.parallel))])
        yield from self._confirm()

    def _first_trial(self) -> Steps:
        algorithm = self._plan.algorithms[self.search.base.label]
        defaults: dict[str, Any] = {}
        for name in reversed(self.problems):
            defaults |= algorithm.defaults(self._plan.problems[name])
        start = self.space.start(defaults)
        self.study.enqueue_trial(self.space.to_point(start))
        trial = self._ask(start)
        yield self._request([(trial, self._instances)])
        for name in self.problems:
            runs = [self._ledger.get(trial.setting, (name, s)) for s in self._plan.search_seeds]
            self._yardsticks[name] = scores.yardstick(
                self._plan.problems[name], self._plan.budgets[name], runs
            )
        yield from self._race([trial])

    def _ask(self, exactly: dict[str, Any] | None = None) -> Trial:
        asked = self.study.ask(self.space.distributions)
        parameters = exactly or self.space.to_parameters(asked.params)
        base = self.search.base
        given = {**base.parameters, **parameters}
        identity = digest_of(json.dumps([self.name, given, base.per_problem], sort_keys=True))
        setting = Setting(f"{base.label} #{identity[:12]}", base.label, given, base.per_problem)
        # A new order for each trial, or the search would fit the first few instances.
        shuffler = np.random.RandomState([self._options.seed, asked.number])
        return Trial(
            asked, parameters, setting, shuffler.permutation(len(self._instances)).tolist()
        )

    def _race(self, trials: list[Trial]) -> Steps:
        total = len(self._instances)
        running, done = trials, 0
        for count in race.stages(total) if self.incumbent and self._options.racing else [total]:
            stage = [(t, [self._instances[k] for k in t.order[done:count]]) for t in running]
            yield self._request(stage)
            for trial, instances in stage:
                new = self._losses(trial, instances)
                trial.losses = np.vstack([trial.losses, new]) if done else new
                runs = (self._ledger.get(trial.setting, instance) for instance in instances)
                trial.evaluations += sum(run.evaluations or 0 for run in runs)
                self._judge(trial)
            running, done = [trial for trial in running if trial.state == "running"], count
        for trial in trials:
            self._tell(trial)

    def _judge(self, trial: Trial) -> None:
        if len(trial.losses) == len(self._instances):
            trial.score = trial.losses[np.argsort(trial.order)].mean(axis=0)
            trial.state = "failed" if (trial.losses == scores.FAILED).all() else "complete"
        elif rival := self.incumbent:
            met = rival.losses[np.argsort(rival.order)[trial.order[: len(trial.losses)]]]
            if race.is_beaten(trial.losses, met, rival.losses[:, 0].std()):
                # Its own mean would say more of its instances than of its parameters.
                trial.score = rival.score + (trial.losses - met).mean(axis=0)
                trial.state = "pruned"

    def _tell(self, trial: Trial) -> None:
        trial.asked.set_user_attr("race", trial.state)
        self.study.tell(trial.asked, trial.score.tolist())
        self.trials.append(trial)
        best = self.incumbent
        if trial.state != "pruned" and (best is None or tuple(trial.score) < tuple(best.score)):
            self.incumbent = trial

    def _confirm(self) -> Steps:
        """The best score of many is partly luck, so the best few meet again on new seeds."""
        distinct = {t.setting.name: t for t in reversed(self.trials) if t.state != "pruned"}
        complete = sorted(distinct.values(), key=lambda trial: trial.asked.number)
        places = race.shortlist([trial.score for trial in complete], self._options.finalists)
        finalists, winner = [complete[k] for k in places], 0
        if len(finalists) > 1:
            fresh = [(p, s) for p in self.problems for s in self._plan.confirmation_seeds.tolist()]
            yield self._request([(trial, fresh) for trial in finalists])
            losses = [self._losses(trial, fresh) for trial in finalists]
            for trial, table in zip(finalists, losses, strict=True):
                trial.confirmed_score = float(table[:, 0].mean())
            winner = race.choose(losses)
        self.chosen = finalists[winner]

    def _request(self, wanted: Sequence[tuple[Trial, Sequence[Instance]]]) -> Request:
        runs = ((trial.setting, instance) for trial, instances in wanted for instance in instances)
        return Request(SEARCH_RUNS, self._ledger.missing(runs), urgent=True)

    def _losses(self, trial: Trial, instances: Sequence[Instance]) -> Floats:
        score, ledger = self._options.score, self._ledger
        return np.array(
            [
                scores.losses(
                    score, ledger.get(trial.setting, instance), self._yardsticks[instance[0]]
                )
                for instance in instances
            ]
        )
