"""One Optuna study, from its first trial to its chosen setting.

A step is one stage of one trial. Many are under way at once, but they are judged in the order in
which they were made, and each verdict makes the next. So the search depends on the config and the
runs' results alone, on any number of workers. Resuming replays it: stored runs answer at once.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from optuna.trial import TrialState

from problems.base import Floats
from problems.digest import digest_of
from sweep.engine.backlog import Ahead, Request
from sweep.engine.scheduler import Job
from sweep.engine.threads import threads
from sweep.plan.planning import Plan, Search
from sweep.plan.settings import Setting
from sweep.plan.space import Drawn
from sweep.search import race, scores
from sweep.search.model import Model, ranked
from sweep.search.run_cache import ProblemSeed, RunCache
from sweep.search.samplers import for_optuna, new_study, suggest
from sweep.search.trials import Difficulty, Trial, instance_order
from sweep.store.schema import SEARCH_RUNS

FEWEST_TO_MODEL = 12
CAUTION = 1.0
TPE_EVERY = 3
"""With the default sampler, TPE draws one trial in so many, and the model proposes the others."""
MOST_REPEATS = 50
"""So many trials in a row that are not new end a search that only `runs` bounds."""


class _Step(NamedTuple):
    trial: Trial
    stage: int
    request: Request


def _usual_parallel(trials: int) -> int:
    """Return how many trials to have under way.

    A trial learns nothing from those under way, so they are few beside those that are known.
    """
    return FEWEST_TO_MODEL if trials < FEWEST_TO_MODEL else min(16, 4 + trials // 24)


class Tuner:
    def __init__(
        self, name: str, search: Search, problems: Sequence[str], plan: Plan, run_cache: RunCache
    ) -> None:
        self.name, self.search, self.problems = name, search, problems
        self._plan, self._options, self._effort, self._run_cache = (
            plan,
            plan.search,
            plan.effort,
            run_cache,
        )
        self.space = search.space
        self._first_settings = search.first_settings(plan.starting_values(search, problems))
        self.study = new_study(name, self._options, self.space)
        self.trials: list[Trial] = []
        """In the order of their numbers."""
        self.incumbent: Trial | None = None
        self.chosen: Trial | None = None
        self._steps: deque[_Step] = deque()
        self._references: dict[str, scores.Reference] = {}
        self._difficulty = Difficulty(len(problems), len(self.study.directions))
        self._gates = [race.Gate() for _ in self._effort.stages]
        self._model, self._modelled = Model(self.space.is_choice), 0
        self._furthest: dict[str, Trial] = {}
        self._spent: dict[str, int] = {}
        """The runs asked for, by setting."""
        self._total = self._judged = self._repeats = 0

    @property
    def runs_to_come(self) -> int:
        """An estimate."""
        if self.chosen:
            return 0
        effort, under_way = self._effort, sum(step.request.unfinished for step in self._steps)
        later = (effort.most_trials - len(self.trials)) * effort.runs_per_trial
        left = min(later + effort.confirmation_runs, effort.most_runs - self._total)
        return int(under_way + left)

    def steps(self, on_step: Callable[[], None]) -> Job:
        yield from self._fill()
        for step in list(self._steps)[:FEWEST_TO_MODEL]:
            yield step.request
        self._measure_problems(list(self._steps)[:FEWEST_TO_MODEL])
        while self._steps:
            yield self._steps[0].request
            yield from self._judge(self._steps.popleft())
            yield from self._fill()
            on_step()
        yield from self._confirm()

    def _fill(self) -> Job:
        effort = self._effort
        while (
            len(self._steps) < (self._options.parallel or _usual_parallel(len(self.trials)))
            and len(self.trials) < effort.most_trials
            and (not self.trials or self._can_afford(effort.stages[0]))
            and (self._options.trials or self._repeats < MOST_REPEATS)
        ):
            self.trials.append(trial := self._ask())
            self._repeats = self._repeats + 1 if trial.setting.name in self._spent else 0
            # The first trial runs in full: it is the reference, and the setting to beat.
            yield self._begin(trial, 0 if len(self.trials) > 1 else len(effort.stages) - 1)

    def _can_afford(self, runs: int) -> bool:
        return self._total + runs + self._effort.confirmation_runs <= self._effort.most_runs

    def _begin(self, trial: Trial, stage: int) -> Ahead:
        name, count = trial.setting.name, self._effort.stages[stage]
        self._total += max(0, count - self._spent.get(name, 0))
        self._spent[name] = max(count, self._spent.get(name, 0))
        self._steps.append(_Step(trial, stage, self._request([trial], trial.instances[:count])))
        return Ahead(self._steps[-1].request)

    def _ask(self) -> Trial:
        number, exactly = len(self.trials), None
        if number < len(self._first_settings):
            exactly = self._first_settings[number]
        elif self._options.sampler == "tpe" and number % TPE_EVERY and self._is_modelled():
            exactly = self._proposal(np.random.default_rng([self._options.seed, number]))
        while True:
            if exactly:
                self.study.enqueue_trial(for_optuna(self.space, exactly))
            drawn = suggest(self.space, asked := self.study.ask())
            if parameters := exactly or drawn:
                break
            self.study.tell(asked, state=TrialState.FAIL)
            exactly = self.space.random(np.random.default_rng([self._options.seed, number]))
        setting = self._setting(parameters)
        seeds = self._plan.search_seeds[: self._effort.stages[-1] // len(self.problems)].tolist()
        key = int(digest_of(setting.name, str(self._options.seed))[:8], 16)
        places, seeds = instance_order(len(self.problems), seeds, key)
        instances = [(self.problems[p], seed) for p, seed in zip(places, seeds, strict=True)]
        point = self.space.to_cube(parameters)
        return Trial(number, asked, parameters, setting, point, instances, places)

    def _setting(self, parameters: Drawn) -> Setting:
        return self.search.trial_setting(self.name, parameters)

    def _is_modelled(self) -> bool:
        return len(self._furthest) >= FEWEST_TO_MODEL and len(self.study.directions) == 1

    def _learn(self) -> list[Trial]:
        known = list(self._furthest.values())
        means = np.array([self._difficulty.score(trial)[0] for trial in known])
        runs = np.array([len(trial.losses) for trial in known], float)
        self._model.learn(np.array([trial.point for trial in known]), ranked(means), runs)
        self._modelled = self._judged
        return known

    def _proposal(self, rng: np.random.Generator) -> Drawn | None:
        with threads():
            if self._judged >= self._modelled + 1 + self._judged // 40:
                self._learn()
            parameters = self.space.from_cube(self._model.propose(rng))
        return (
            None if not parameters or self._setting(parameters).name in self._spent else parameters
        )

    def _measure_problems(self, first_steps: list[_Step]) -> None:
        runs: dict[str, list[list[scores.RunSummary]]] = {name: [[], []] for name in self.problems}
        for number, (trial, stage, _) in enumerate(first_steps):
            for instance in trial.instances[: self._effort.stages[stage]]:
                runs[instance[0]][number > 0].append(self._run_cache.get(trial.setting, instance))
        for name, (first, others) in runs.items():
            problem, budget = self._plan.problems[name], self._plan.budgets[name]
            self._references[name] = scores.reference_for(
                problem, budget, first, first + others, len(runs) == 1
            )

    def _judge(self, step: _Step) -> Job:
        trial, stage, stages = step.trial, step.stage, self._effort.stages
        done, count = len(trial.losses), stages[stage]
        self._move_references(trial, trial.instances[done:count])
        new = self._losses(trial, trial.instances[done:count])
        trial.losses = np.vstack([trial.losses, new]) if done else new
        runs = (self._run_cache.get(trial.setting, each) for each in trial.instances[done:count])
        trial.evaluations += sum(run.evaluations or 0 for run in runs)
        if stage or not self._judged:  # the good trials, which are the ones to tell apart
            self._difficulty.add(trial.problems[done:count], new)
        trial.score, self._judged = self._difficulty.score(trial), self._judged + 1
        trial.earlier_scores[count] = trial.score
        if count >= len(self._furthest.setdefault(trial.setting.name, trial).losses):
            self._furthest[trial.setting.name] = trial
        has_failed = (trial.losses == scores.FAILED).all()
        is_promising = (
            count < stages[-1] and self._gates[stage].admits(trial.score) and not has_failed
        )
        if is_promising and self._can_afford(stages[stage + 1] - count):
            yield self._begin(trial, stage + 1)
        else:
            self._tell(
                trial, "failed" if has_failed else "pruned" if count < stages[-1] else "complete"
            )

    def _move_references(self, trial: Trial, instances: Sequence[ProblemSeed]) -> None:
        """Where no optimum is known, measure all runs from the best value that any has found.

        Measured from a poorer one, values such as 10^-13 and 10^-29 would round to the same loss.
        """
        moved = set()
        for instance in instances if self._options.score in scores.FROM_THE_BEST else ():
            name, value = instance[0], self._run_cache.get(trial.setting, instance).best_value
            if (reference := self._references[name].moved_to(value)) is not None:
                self._references[name] = reference
                moved.add(self.problems.index(name))
        judged = [each for each in self.trials if len(each.losses)] if moved else []
        for each in judged:
            places = np.flatnonzero(np.isin(each.problems[: len(each.losses)], list(moved)))
            if len(places):
                each.losses[places] = self._losses(each, [each.instances[k] for k in places])
        if moved:
            far = [each for each in judged if len(each.losses) > self._effort.stages[0]]
            self._difficulty.learn_again(moved, far or judged[:1])
        for each in judged:
            for count, score in each.earlier_scores.items():
                score[:] = self._difficulty.score(each, count)  # the gates hold these arrays

    def _tell(self, trial: Trial, state: str) -> None:
        trial.state, best = state, self.incumbent
        trial.asked.set_user_attr("race", state)
        self.study.tell(trial.asked, trial.score.tolist())
        if best is None or (
            len(trial.losses) > self._effort.stages[0] - (state == "complete")
            and tuple(trial.score) < tuple(best.score)
        ):
            self.incumbent = trial

    def _finalists(self) -> list[Trial]:
        """Return the best trials by the model; without one, by score among those that got
        furthest.
        """
        count, known = self._options.finalists, list(self._furthest.values())
        if self._is_modelled() and self._options.racing:
            with threads():
                mean, deviation = self._model.predict(np.array([t.point for t in self._learn()]))
            order = np.argsort(np.round(mean + CAUTION * deviation, 6), kind="stable")
            best = [known[k] for k in order if known[k].state != "failed"][:count] or known[:1]
            # The model smooths over a cliff, so the best score as it stands gets a place too.
            names, leader = {trial.setting.name for trial in best}, self.incumbent
            if count > 1 and leader and leader.setting.name not in names:
                best[count - 1 :] = [leader]
            return best
        for stage in reversed(self._effort.stages):
            if len(far := [trial for trial in known if len(trial.losses) >= stage]) > count:
                break
        return [far[k] for k in race.shortlist([trial.score for trial in far], count)]

    def _confirm(self) -> Job:
        """Choose the winner.

        The best score of many is partly luck, so the best few meet again on new seeds.
        """
        finalists, winner = self._finalists(), 0
        seeds = self._plan.confirmation_seeds[: self._effort.confirmation_seeds].tolist()
        if len(finalists) > 1 and seeds:
            yield self._request(finalists, fresh := [(p, s) for p in self.problems for s in seeds])
            for trial in finalists:
                self._move_references(trial, fresh)
            losses = [self._losses(trial, fresh) for trial in finalists]
            for trial, table in zip(finalists, losses, strict=True):
                trial.confirmed_score = float(table[:, 0].mean())
            winner = race.choose(losses)
        self.chosen = finalists[winner]

    def _request(self, trials: Sequence[Trial], instances: Sequence[ProblemSeed]) -> Request:
        runs = ((trial.setting, instance) for trial in trials for instance in instances)
        return Request(SEARCH_RUNS, self._run_cache.claim(runs), urgent=True)

    def _losses(self, trial: Trial, instances: Sequence[ProblemSeed]) -> Floats:
        runs = ((self._run_cache.get(trial.setting, each), each[0]) for each in instances)
        return np.array(
            [scores.losses(self._options.score, run, self._references[p]) for run, p in runs]
        )
