"""One search, from its first trial to its final race.

In a race, some new trials and the best so far run on the same few instances. Several races are
under way at once, but they are judged in the order in which they began, and each verdict begins the
next. The search therefore depends on the config and the runs' results alone, on any number of
workers. Resuming replays it, since stored runs answer at once.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sweep.engine.backlog import Ahead, Request
from sweep.engine.scheduler import Job
from sweep.plan import effort
from sweep.plan.planning import Plan, Search
from sweep.search.earlier import Earlier
from sweep.search.field import Field
from sweep.search.final_race import FinalRace
from sweep.search.put_back import put_back
from sweep.search.run_cache import ProblemSeed, RunCache
from sweep.search.trials import Stream, Trial

MOST_REPEATS = 50
"""A search with no limit on trials ends after this many repeated settings in a row."""
PUT_BACK_FROM, PUT_BACK_PER_RACE, PUT_BACK_AMONG = 24, 1, 3
"""After so many trials, so many of a race's newcomers are made from one of the best few."""
TRIALS_PER_SPARE = 10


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
        self.field = Field(name, search, problems, plan, run_cache)
        defaults = plan.starting_values(search, problems)
        first = search.first_settings(defaults)
        self.defaults = first[0]
        self._known_defaults = {} if plan.own_sampler else search.known_defaults(defaults)
        is_simplified = self._known_defaults and plan.search.finalists > 1
        spare = min(plan.search.finalists, self._effort.most_trials // TRIALS_PER_SPARE)
        self._most_trials = self._effort.most_trials - (spare if is_simplified else 0)
        """The final race has the rest, for the settings that it makes by putting back."""
        self._to_beat = self.defaults if search.has_defaults(defaults) or search.initial else None
        self.field.recall(earlier)
        if earlier.best:
            elites = [earlier.best, *self.field.best_recalled(self._effort.elites + 1)]
            first = [earlier.best, *first[:1], *elites, *first[1:]]
            self._to_beat = earlier.best if earlier.runs else self._to_beat
        self._given = deque({tuple(each.values()): each for each in first}.values())
        self.chosen: Trial | None = None
        self._races: deque[_Race] = deque()
        self._stream = Stream(problems, plan.search_seeds.tolist(), (plan.search.seed, 0))
        self._stops_runs = plan.search.score == "seconds" and plan.search.racing
        self._repeats = 0

    def best_trials(self, count: int) -> list[Trial]:
        """Return the chosen trial, and then the next best: the finalists, and then the others."""
        field = self.field
        finalists = [trial for trial in field.trials if trial.confirmed_score is not None]
        finalists.sort(key=lambda trial: trial.confirmed_score or 0.0)
        others = [trial for trial in (*finalists, *field.ranking) if field.is_sound(trial)]
        return list(dict.fromkeys(filter(None, [self.chosen, *others])))[:count]

    @property
    def runs_to_come(self) -> int:
        """An estimate of the runs that the search still needs."""
        if self.chosen:
            return 0
        own = self._effort
        under_way = sum(race.request.unfinished for race in self._races)
        if self._options.seconds and not self.field.ranking:
            return under_way
        later = (own.most_trials - len(self.field.trials)) * own.runs_per_trial + own.final_runs
        return int(under_way + max(0, min(later, self.field.allowance.runs_left())))

    def steps(self, on_step: Callable[[], None]) -> Job:
        yield from self._fill()
        while self._races:
            yield (race := self._races[0]).request
            self._races.popleft()
            if race.is_complete:
                self.field.judge([*race.elites, *race.newcomers], race.instances)
            else:
                request = self.field.request(race.newcomers, race.instances, self._cap(race))
                self._races.append(race._replace(request=request, is_complete=True))
                yield Ahead(request)
            yield from self._fill()
            on_step()
        final = FinalRace(self.field, self._plan, self._known_defaults, self._to_beat)
        chosen = yield from final.steps()
        self.field.end(chosen)
        self.chosen = chosen

    def _fill(self) -> Iterator[Ahead]:
        """Begin races, while there is room for them and a budget."""
        field = self.field
        while len(self._races) < self._width() and (newcomers := self._newcomers()):
            instances = self._stream.take(self._effort.race_length, field.weights())
            elites = self._elites()
            field.charge([*elites, *newcomers], instances)
            is_whole = not (self._stops_runs and elites)
            request = field.request(elites + newcomers if is_whole else elites, instances)
            self._races.append(_Race(newcomers, elites, instances, request, is_whole))
            yield Ahead(request)

    def _width(self) -> int:
        """Return how many races to have under way. One learns nothing from the others."""
        if (self._stops_runs or self._options.seconds) and not self.field.ranking:
            return 1  # until something has been timed
        if self._options.parallel:
            return max(1, round(self._options.parallel / self._effort.newcomers))
        if (other := self.field.study.other) and other.learns_by_generation:
            return 1
        return 3 if len(self.field.trials) >= 100 else 2

    def _elites(self) -> list[Trial]:
        return self.field.ranking[: max(self._effort.elites, self._stops_runs)]

    def _newcomers(self) -> list[Trial]:
        found: list[Trial] = []
        for place in range(self._affordable_newcomers()):
            trial: Trial | None
            if self._given:
                trial = self.field.enter(self._given.popleft())
            else:
                trial = (place < PUT_BACK_PER_RACE and self._put_back()) or self.field.draw()
            if not trial:
                break
            self._repeats = self._repeats + 1 if self.field.first_of(trial) is not trial else 0
            found.append(trial)
        return found

    def _put_back(self) -> Trial | None:
        """Try one of the best settings without its idle changes. The model learns what they do."""
        field = self.field
        if field.study.other or not self._known_defaults or len(field.ranking) < PUT_BACK_FROM:
            return None
        for trial in field.ranking[:PUT_BACK_AMONG]:
            setting = put_back(
                trial.parameters, self._known_defaults, field.space, field.study.model
            )
            if not field.trial_of(setting):
                return field.enter(setting, "put back")
        return None

    def _affordable_newcomers(self) -> int:
        options = self._options
        own = self._effort
        trials = len(self.field.trials)
        if not trials and (self._stops_runs or options.seconds):
            return 1
        if not options.trials and self._repeats >= MOST_REPEATS:
            return 0
        share = 1 - effort.FINAL_SHARE if options.finalists > 1 else 1.0
        if options.runs and not options.seconds:
            share = 1 - own.final_runs / options.runs
        runs = min(self.field.allowance.runs_left(share) + 1e-6, 1e18)
        room = runs // own.race_length - len(self._elites())
        return int(max(0 if trials else 1, min(own.newcomers, self._most_trials - trials, room)))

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
