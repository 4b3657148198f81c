"""One Optuna study, from its first trial to its chosen setting.

In a race, some new trials and the best so far run on the same few instances. Several races are
under way at once, but they are judged in the order in which they began, and each verdict begins the
next. The search therefore depends on the config and the runs' results alone, on any number of
workers. Resuming replays it, since stored runs answer at once.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from problems.base import Floats
from sweep.engine.backlog import Ahead, Request
from sweep.engine.scheduler import Job
from sweep.isolation.threads import threads
from sweep.plan import effort
from sweep.plan.planning import Plan, Search
from sweep.plan.space import Drawn
from sweep.search import choice, scores
from sweep.search.earlier import Earlier
from sweep.search.model import MOST_TRIALS, Model
from sweep.search.run_cache import ProblemSeed, RunCache, RunSummary
from sweep.search.samplers import Asker
from sweep.search.scoreboard import Scoreboard
from sweep.search.trials import EARLIER, Allowance, Stream, Trial
from sweep.store.schema import SEARCH_RUNS

FEWEST_TO_MODEL, NOISE_SPREAD = 8, 0.2
CAUTION = 0.5
"""A setting is ranked by its predicted loss plus this many standard deviations."""
MOST_REPEATS = 50
"""A search with no limit on trials ends after this many repeated settings in a row."""
LIKELY_LEAD, CERTAIN_LEAD = 2.0, 4.0
"""Leads over the defaults, in the model's standard deviations."""
SIGNIFICANCE, WITH_THE_MODEL = 0.1, 0.2


class _Race(NamedTuple):
    newcomers: list[Trial]
    elites: list[Trial]
    instances: list[ProblemSeed]
    request: Request
    is_complete: bool
    """False while only the elites run. Under capping, their times set the limit for the others."""


class Tuner:
    def __init__(
        self,
        name: str,
        search: Search,
        problems: Sequence[str],
        plan: Plan,
        run_cache: RunCache,
        earlier: Earlier,
    ) -> None:
        self.name = name
        self.search = search
        self.problems = problems
        self._plan = plan
        self._run_cache = run_cache
        self._options = plan.search
        self._effort = plan.effort
        defaults = plan.starting_values(search, problems)
        self._has_defaults = search.has_defaults(defaults) or bool(search.initial)
        first = search.first_settings(defaults)
        self.defaults = first[0]
        """The setting to beat."""
        if earlier.best:
            first = [earlier.best, *(each for each in first if each != earlier.best)]
        self.asker = Asker(name, plan.search, search.space, first, plan.own_sampler)
        self.trials: list[Trial] = []
        """The trials, in the order of their numbers."""
        self.ranking: list[Trial] = []
        """The first trial of each judged setting, from best to worst."""
        self.chosen: Trial | None = None
        self.scores = np.empty((0, 0))
        """The score of each distinct setting."""
        self.board = Scoreboard(plan.search.score, self.reference)
        self._entrants: dict[str, Trial] = {}
        self._points: list[Floats] = []
        self._model = Model(search.space.choice_counts, NOISE_SPREAD)
        self._modelled = list[Trial]()
        self._races: deque[_Race] = deque()
        self._stream = Stream(problems, plan.search_seeds.tolist(), (plan.search.seed, 0))
        self._allowance = Allowance(plan.search.runs, plan.search.seconds)
        self._asked: set[tuple[int, ProblemSeed]] = set()
        self._stops_runs = plan.search.score == "seconds" and plan.search.racing
        self._repeats = 0
        self._is_external = plan.targets[search.base.label].description.is_external
        self._recall(earlier)

    def _recall(self, earlier: Earlier) -> None:
        """Let an earlier search's runs inform the model and the sampler. They are no trials."""
        recalled = []
        runs = []
        for entrant, (parameters, own) in enumerate(earlier.runs):
            asked, _ = self.asker.ask(parameters)
            setting = self.search.trial_setting(f"before {self.name}", parameters)
            recalled.append(Trial(EARLIER, asked, parameters, setting, entrant, is_judged=True))
            self._entrants[setting.name] = recalled[-1]
            self._points.append(self.search.space.to_cube(parameters))
            runs += [(entrant, instance, run) for instance, run in own.items()]
        if recalled:
            self.board.add(runs)
            self._tell(recalled)

    @property
    def runs_done(self) -> int:
        return self._allowance.runs

    def best_trials(self, count: int) -> list[Trial]:
        """Return the chosen trial, and then the next best: the finalists, and then the others."""
        finalists = [trial for trial in self.ranking if trial.confirmed_score is not None]
        finalists.sort(key=lambda trial: trial.confirmed_score or 0.0)
        others = [
            trial
            for trial in (*finalists, *self.ranking)
            if self.state(trial) != "failed" and not self._is_rejected(trial)
        ]
        return list(dict.fromkeys(filter(None, [self.chosen, *others])))[:count]

    @property
    def runs_to_come(self) -> int:
        """An estimate of the runs that the study still needs."""
        if self.chosen:
            return 0
        effort = self._effort
        under_way = sum(race.request.unfinished for race in self._races)
        later = (effort.most_trials - len(self.trials)) * effort.runs_per_trial + effort.final_runs
        is_unknown = self._options.seconds and not self.ranking
        return int(
            under_way + (0 if is_unknown else max(0, min(later, self._allowance.runs_left())))
        )

    def state(self, trial: Trial) -> str:
        runs = self.board.runs_of(trial.entrant)
        if all(run.status == "failed" for run in runs):
            return "failed"
        is_whole = len(runs) >= self._stream.size or trial.confirmed_score is not None
        return "complete" if is_whole or trial is self.chosen else "pruned"

    def steps(self, on_step: Callable[[], None]) -> Job:
        yield from self._fill()
        while self._races:
            yield (race := self._races[0]).request
            self._races.popleft()
            if race.is_complete:
                self._judge(race.newcomers, race.elites, race.instances)
            else:
                request = self._request(race.newcomers, race.instances, self._cap(race))
                self._races.append(race._replace(request=request, is_complete=True))
                yield Ahead(request)
            yield from self._fill()
            on_step()
        yield from self._final_race()

    def _fill(self) -> Iterator[Ahead]:
        """Begin races, while there is room for them and a budget."""
        while len(self._races) < self._width() and (count := self._affordable_newcomers()):
            instances = self._stream.take(self._effort.race_length)
            elites = self._elites()
            proposals = partial(self._proposals, count) if self._modelled else None
            self.asker.sampler.prepare(len(self.trials), count, proposals)
            newcomers = [self._ask() for _ in range(count)]
            for trial in (*elites, *newcomers):
                new = {(trial.entrant, instance) for instance in instances} - self._asked
                self._allowance.runs += len(new)
                self._asked |= new
            is_whole = not (self._stops_runs and elites)
            request = self._request(elites + newcomers if is_whole else elites, instances)
            self._races.append(_Race(newcomers, elites, instances, request, is_whole))
            yield Ahead(request)

    def _width(self) -> int:
        """Return how many races to have under way. One learns nothing from the others."""
        if (self._stops_runs or self._options.seconds) and not self.ranking:
            return 1  # until something has been timed
        if self._options.parallel:
            return max(1, round(self._options.parallel / self._effort.newcomers))
        return 3 if len(self.trials) >= 100 else 2

    def _elites(self) -> list[Trial]:
        return self.ranking[: max(self._effort.elites, self._stops_runs)]

    def _affordable_newcomers(self) -> int:
        options = self._options
        own = self._effort
        if not self.trials and (self._stops_runs or options.seconds):
            return 1
        if not options.trials and self._repeats >= MOST_REPEATS:
            return 0
        share = 1 - effort.FINAL_SHARE if options.finalists > 1 else 1.0
        share = 1 - own.final_runs / options.runs if options.runs and not options.seconds else share
        runs = min(self._allowance.runs_left(share) + 1e-6, 1e18)
        room = runs // own.race_length - len(self._elites())
        return int(max(0, min(own.newcomers, own.most_trials - len(self.trials), room)))

    def _ask(self) -> Trial:
        asked, parameters = self.asker.ask()
        setting = self.search.trial_setting(self.name, parameters)
        twin = self._entrants.get(setting.name)
        entrant = twin.entrant if twin else len(self._entrants)
        self.trials.append(trial := Trial(len(self.trials), asked, parameters, setting, entrant))
        self._repeats = self._repeats + 1 if twin else 0
        if not twin:
            self._entrants[setting.name] = trial
            self._points.append(self.search.space.to_cube(parameters))
        return trial

    def _proposals(self, count: int, rng: np.random.Generator) -> Iterator[Drawn]:
        """Yield what the model proposes, as far as that is allowed and new."""
        is_active = [[value is not None for value in t.parameters.values()] for t in self._modelled]
        with threads():
            points = self._model.propose(count, np.array(is_active), rng)
        for drawn in filter(None, map(self.search.space.from_cube, points)):
            if self.search.trial_setting(self.name, drawn).name not in self._entrants:
                yield drawn

    def _cap(self, race: _Race) -> float:
        """Return the time past which one run loses the race for its setting.

        It then does so even if the setting's other runs take half of the best elite's mean time.
        """
        total = min(sum(self._seconds(t, each) for each in race.instances) for t in race.elites)
        return total * (1 + 1 / len(race.instances)) / 2

    def _seconds(self, trial: Trial, instance: ProblemSeed) -> float:
        """Return a run's time. One that failed, however soon, counts as the time-out."""
        run = self._run_cache.get(trial.setting, instance)
        is_timed = run.status == "stopped" or run.best_value is not None
        return (run.seconds or 0.0) if is_timed else self._plan.time_out(instance[0])

    def _request(
        self, trials: Sequence[Trial], instances: Sequence[ProblemSeed], cap: float | None = None
    ) -> Request:
        runs = ((trial.setting, instance) for trial in trials for instance in instances)
        return Request(
            SEARCH_RUNS, self._run_cache.claim(runs, self._plan.search_budgets, cap), urgent=True
        )

    def reference(
        self, problem: str, first: Sequence[RunSummary], others: Sequence[RunSummary]
    ) -> scores.Reference:
        plan = self._plan
        is_alone = len(self.problems) == 1
        found = scores.reference_for(
            plan.problems[problem], plan.search_budgets[problem], first, others, is_alone
        )
        return found._replace(time_out=plan.time_out(problem))

    def _judge(
        self, newcomers: Sequence[Trial], others: Sequence[Trial], instances: Sequence[ProblemSeed]
    ) -> None:
        runs = {
            (trial.entrant, each): self._run_cache.get(trial.setting, each)
            for trial in (*others, *newcomers)
            for each in instances
            if each not in self.board.of_setting.get(trial.entrant, ())
        }
        self._allowance.note_times([run.seconds or 0.0 for run in runs.values()])
        self.board.add([(*key, run) for key, run in runs.items()])
        self._tell(newcomers)

    def _tell(self, newcomers: Sequence[Trial]) -> None:
        """Give Optuna the new scores, and rank all the trials again."""
        self.scores = self.board.scores()
        for trial in newcomers:
            trial.is_judged = True
            self.asker.study.tell(trial.asked, self.scores[trial.entrant].tolist())
        ranked = (trial for trial in self._ranked() if trial.number != EARLIER)
        self.ranking = sorted(ranked, key=self._is_rejected)

    def _is_rejected(self, trial: Trial) -> bool:
        """Return whether a program has rejected the setting, by a cost of Inf on any instance."""
        return self._is_external and any(
            run.violation == math.inf for run in self.board.runs_of(trial.entrant)
        )

    def _ranked(self) -> list[Trial]:
        """Return the judged settings from best to worst: by the model, if there can be one."""
        known = [trial for trial in self._entrants.values() if trial.is_judged]
        if len(known) < FEWEST_TO_MODEL or self.scores.shape[1] > 1:
            return [known[k] for k in choice.by_fronts(self.scores[[t.entrant for t in known]])]
        if len(known) > MOST_TRIALS:  # the best so far, the latest, and the first
            kept = {self._baseline, *self.ranking[: MOST_TRIALS // 3]}
            latest = [trial for trial in reversed(known) if trial not in kept]
            kept.update(latest[: MOST_TRIALS - len(kept)])
            known = [trial for trial in known if trial in kept]
        self._modelled = known
        numbers = np.array([trial.entrant for trial in known])
        with threads():
            self._model.learn(
                np.array([self._points[k] for k in numbers]), *self.board.evidence(numbers)
            )
            mean, deviation = self._model.of_trials()
        has_failed = (self.scores[numbers, 0] == scores.FAILED) & (self._options.score != "seconds")
        return [known[k] for k in np.lexsort([np.round(mean + CAUTION * deviation, 6), has_failed])]

    @property
    def _baseline(self) -> Trial:
        """The trial of the defaults. It is the first, unless an earlier search's best is."""
        return next((t for t in self.trials[:2] if t.parameters == self.defaults), self.trials[0])

    def _final_race(self) -> Job:
        """Choose the winner.

        The best of many is partly lucky, so the best few meet again on new seeds, in rounds that
        each leave fewer. The defaults run in all of them, since they are the setting to beat.
        """
        first = self._baseline
        finalists = self._options.finalists
        stream = Stream(
            self.problems, self._plan.confirmation_seeds.tolist(), (self._options.seed, 1)
        )
        sizes = np.geomspace(effort.ENTRANTS_PER_FINALIST * finalists, finalists, effort.ROUNDS)
        field = self.ranking
        met = list[ProblemSeed]()
        start = self._allowance.runs
        for done, size in enumerate(sizes.round().astype(int).tolist() if finalists > 1 else ()):
            best = self._best_of(field, size, met)
            if self._has_defaults and first not in best and (first in field or not met):
                best += [first] if not (met and self._lead(best[0], first) > CERTAIN_LEAD) else []
            left = min(
                self._effort.final_runs - self._allowance.runs + start, self._allowance.runs_left()
            )
            count = min(int(left / (effort.ROUNDS - done) / len(best)), stream.size - len(met))
            if len(best) > 1 and count > 0:
                field = best
                instances = stream.take(count)
                self._allowance.runs += count * len(field)
                yield self._request(field, instances)
                self._judge([], field, instances)
                met += instances
        self.chosen = self._winner(field, met) if met else self.ranking[0]

    def _best_of(self, field: list[Trial], count: int, met: list[ProblemSeed]) -> list[Trial]:
        """Return the best settings by the model, which smooths cliffs, and the best by score."""

        def score(trial: Trial) -> float:
            losses = (
                self.board.losses_of(trial.entrant, met) if met else self.scores[[trial.entrant]]
            )
            return float(losses[:, 0].mean())

        ranked = [trial for trial in self.ranking if trial in field]
        return list(dict.fromkeys([ranked[0], min(ranked, key=score), *ranked]))[:count]

    def _lead(self, trial: Trial, rival: Trial) -> float:
        known = self._modelled
        is_known = trial in known and rival in known
        return self._model.lead(known.index(trial), known.index(rival)) if is_known else 0.0

    def _winner(self, field: list[Trial], met: list[ProblemSeed]) -> Trial:
        """Return the best in the final race. It takes more than luck to beat the defaults."""
        if not (field := [trial for trial in field if not self._is_rejected(trial)]):
            return self.ranking[0]
        losses = {trial: self.board.losses_of(trial.entrant, met) for trial in field}
        for trial, table in losses.items():
            trial.confirmed_score = float(table[:, 0].mean())
        best = field[choice.choose(list(losses.values()))]
        first = self._baseline
        if not (self._has_defaults and first in field and self.scores.shape[1] == 1):
            return best
        is_likely = self._lead(best, first) > LIKELY_LEAD
        level = WITH_THE_MODEL if is_likely else SIGNIFICANCE / (len(field) - 1)
        is_proven = choice.is_better_on_average(losses[best][:, 0], losses[first][:, 0], level)
        return best if is_proven else first
