"""The field of a search: its trials, the runs that they have had, and their ranking."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import optuna

from sweep.engine.backlog import Request
from sweep.plan.planning import Plan, Search
from sweep.plan.space import Drawn
from sweep.search import choice, scores
from sweep.search.earlier import Earlier
from sweep.search.evidence import Runs
from sweep.search.run_cache import ProblemSeed, RunCache, RunSummary
from sweep.search.scoreboard import Scoreboard
from sweep.search.study import Origin, State, Study
from sweep.search.trials import Allowance, Trial
from sweep.store.schema import SEARCH_RUNS

MOST_REDRAWS = 1000
"""A user's sampler is asked so often for a setting that has not been tried."""


class Field:
    def __init__(
        self, name: str, search: Search, problems: Sequence[str], plan: Plan, run_cache: RunCache
    ) -> None:
        self._name = name
        self._search = search
        self._plan = plan
        self._run_cache = run_cache
        self.problems = problems
        self.space = search.space
        self.board = Scoreboard(plan.search.score, self.reference)
        self.study = Study(name, plan.search, search.space, self._runs, plan.own_sampler)
        self.allowance = Allowance(plan.search.runs, plan.search.seconds)
        self.trials: list[Trial] = []
        self.ranking: list[Trial] = []
        """The first trial of each judged setting, from best to worst."""
        self.scores = np.empty((0, 0))
        """By the number of a setting: its score on each objective."""
        self._settings: list[Drawn] = []
        self._numbers: dict[str, int] = {}
        self._first: dict[int, Trial] = {}
        self._charged: set[tuple[int, ProblemSeed]] = set()
        self._untold: dict[int, list[optuna.Trial | None]] = {}
        """By setting: the other sampler's trials that wait for its score."""
        self._rejected: set[int] = set()
        """The settings that a program has rejected, by a cost of Inf on any instance."""
        self._is_external = plan.targets[search.base.label].description.is_external
        self._chosen: Trial | None = None

    def reference(
        self, problem: str, first: Sequence[RunSummary], others: Sequence[RunSummary]
    ) -> scores.Reference:
        plan = self._plan
        is_alone = len(self.problems) == 1
        found = scores.reference_for(
            plan.problems[problem], plan.search_budgets[problem], first, others, is_alone
        )
        return found._replace(time_out=plan.time_out(problem))

    def _runs(self) -> Runs | None:
        return Runs(self._settings, self.board.table, self.board.tamed) if self.board else None

    def _number_of(self, parameters: Drawn) -> int:
        name = self._search.trial_setting(self._name, parameters).name
        if name not in self._numbers:
            self._numbers[name] = len(self._settings)
            self._settings.append(parameters)
        return self._numbers[name]

    def recall(self, earlier: Earlier) -> None:
        """Take up an earlier search's runs. They count as done, and are never done again."""
        runs = []
        for parameters, own in earlier.runs:
            self._untold[number := self._number_of(parameters)] = [None]
            self._run_cache.recall(self._search.trial_setting(self._name, parameters), own)
            self._charged.update((number, instance) for instance in own)
            runs += [(number, instance, run) for instance, run in own.items()]
        if runs:
            self.allowance.count_earlier(len(runs))
            self._add(runs)

    def best_recalled(self, count: int) -> list[Drawn]:
        return [self._settings[number] for number in self._ranked()[:count]] if self.board else []

    def enter(self, parameters: Drawn, origin: Origin = "given") -> Trial:
        """Begin a trial of this setting."""
        trial = self._new(*self.study.ask(parameters), origin)
        if origin == "given":
            self._untold.setdefault(trial.entrant, []).append(None)
        return trial

    def draw(self) -> Trial | None:
        """Begin a trial of the sampler's next setting, unless it has none for now."""
        if not (other := self.study.other):
            return self._new(*self.study.ask(), "model" if self.study.model.ranking else "random")
        for _ in range(MOST_REDRAWS):
            if other.is_used_up:
                break
            theirs, parameters = other.ask()
            number = self._number_of(parameters)
            is_under_way = number in self._first and not self._first[number].is_judged
            if theirs:
                self._untold.setdefault(number, []).append(theirs)
            if not (is_under_way and self._plan.own_sampler):
                return self.enter(parameters, "sampler" if theirs else "random")
            if len(self._untold.get(number, ())) > 2:  # a grid repeats itself once it is all out
                break
        return None

    def _new(self, asked: optuna.Trial, parameters: Drawn, origin: Origin) -> Trial:
        setting = self._search.trial_setting(self._name, parameters)
        trial = Trial(asked, parameters, setting, self._number_of(parameters), origin)
        self.trials.append(trial)
        self._first.setdefault(trial.entrant, trial)
        return trial

    def first_of(self, trial: Trial) -> Trial:
        """Return the first trial that had this one's setting."""
        return self._first[trial.entrant]

    def trial_of(self, parameters: Drawn) -> Trial | None:
        name = self._search.trial_setting(self._name, parameters).name
        return self._first.get(self._numbers.get(name, -1))

    def charge(self, trials: Sequence[Trial], instances: Sequence[ProblemSeed]) -> None:
        """Take these runs off the budget, but for those that it has paid for."""
        new = set(product((trial.entrant for trial in trials), instances)) - self._charged
        self.allowance.runs += len(new)
        self._charged |= new

    def request(
        self, trials: Sequence[Trial], instances: Sequence[ProblemSeed], cap: float | None = None
    ) -> Request:
        runs = ((trial.setting, instance) for trial in trials for instance in instances)
        cells = self._run_cache.claim(runs, self._plan.search_budgets, cap)
        return Request(SEARCH_RUNS, self._plan.interleaved(cells), urgent=True)

    def judge(self, trials: Sequence[Trial], instances: Sequence[ProblemSeed]) -> None:
        """Take in the trials' runs on these instances, and rank all the trials again."""
        board = self.board
        runs = {
            (trial.entrant, each): self._run_cache.get(trial.setting, each)
            for trial, each in product(trials, instances)
            if each not in board.of_setting.get(trial.entrant, ())
        }
        self.allowance.note_times([run.seconds or 0.0 for run in runs.values()])
        for trial in trials:
            trial.is_judged = True
        self._add([(*key, run) for key, run in runs.items()])
        for number, instance in runs:
            (loss, *_), step = board.losses_of(number, [instance])[0], board.instances[instance]
            self.study.report(self._first[number].asked, [(step, loss)])
        judged = (self._first.get(number) for number in self._ranked())
        self.ranking = [trial for trial in judged if trial and trial.is_judged]

    def _add(self, runs: Sequence[tuple[int, ProblemSeed, RunSummary]]) -> None:
        self.board.add(runs)
        self.scores = self.board.scores()
        if self._is_external:
            self._rejected.update(number for number, _, run in runs if run.violation == math.inf)
        for number in [number for number in self._untold if self.board.of_setting.get(number)]:
            self._tell_the_other_sampler(number, self._untold.pop(number))
        self.study.learn()

    def _tell_the_other_sampler(self, number: int, trials: list[optuna.Trial | None]) -> None:
        if other := self.study.other:
            own = self.scores[number].tolist()
            for trial in trials:
                if trial:
                    other.tell(trial, own)
                else:
                    other.tell_of(self._settings[number], own)

    def _ranked(self) -> list[int]:
        """Return the judged settings from best to worst: by the model, if there can be one."""
        if not (ranked := self.study.model.ranking):
            judged = [number for number, runs in self.board.of_setting.items() if runs]
            ranked = [judged[k] for k in choice.by_fronts(self.scores[judged])]
        has_failed = self.scores[:, 0] == scores.FAILED
        can_fail = self._plan.search.score != "seconds"
        return sorted(ranked, key=lambda k: (k in self._rejected, can_fail and has_failed[k]))

    def weights(self) -> Mapping[str, float]:
        """Return for each problem the share of its turns that it takes in a race."""
        return self.board.weights() if self._plan.effort.elites and self.board else {}

    def is_sound(self, trial: Trial) -> bool:
        return self.state(trial) != "failed" and trial.entrant not in self._rejected

    def is_rejected(self, trial: Trial) -> bool:
        return trial.entrant in self._rejected

    def state(self, trial: Trial) -> State:
        runs = self.board.runs_of(trial.entrant)
        if all(run.status == "failed" for run in runs):
            return "failed"
        is_whole = len(runs) >= len(self.problems) * len(self._plan.search_seeds)
        is_final = trial.confirmed_score is not None or trial is self._chosen
        return (
            "complete" if (is_whole or is_final) and not self._was_passed_over(trial) else "pruned"
        )

    def _was_passed_over(self, trial: Trial) -> bool:
        """Return whether its score is as good as the choice's, by a lead that was not confirmed."""
        if self._chosen is None or trial is self._chosen or self.scores.shape[1] > 1:
            return False
        return self.score_of(trial) <= self.score_of(self._chosen)

    def score_of(self, trial: Trial) -> list[float]:
        """Return a trial's scores: the first from the final race, if it ran there."""
        first, *others = self.scores[trial.entrant].tolist()
        return [first if trial.confirmed_score is None else trial.confirmed_score, *others]

    def end(self, chosen: Trial) -> None:
        """Tell the study how each trial has ended, so that its best trial is the chosen one."""
        self._chosen = chosen
        for trial in self.trials:
            own = self.score_of(trial)
            state = self.state(trial)
            trial.asked.set_user_attr("origin", trial.origin)
            trial.asked.set_user_attr("runs", len(self.board.of_setting[trial.entrant]))
            self.study.end(trial.asked, state, own)
