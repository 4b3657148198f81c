"""The last race of a search, which chooses its setting.

The best of many is partly lucky, so the best few meet again on new seeds, in rounds that each leave
fewer. They enter with their idle changes put back. The setting to beat runs in every round.
"""

from collections.abc import Generator

import numpy as np

from problems.base import Floats
from sweep.engine.backlog import Request
from sweep.plan import effort
from sweep.plan.planning import Plan
from sweep.plan.space import Drawn
from sweep.search import choice
from sweep.search.field import Field
from sweep.search.put_back import put_back
from sweep.search.run_cache import ProblemSeed
from sweep.search.trials import Stream, Trial

LIKELY_LEAD, CERTAIN_LEAD = 2.0, 4.0
"""Leads over the setting to beat, in the model's standard deviations."""
SIGNIFICANCE, WITH_THE_MODEL = 0.1, 0.2
"""The level at which a finalist must beat it, alone and with a likely lead."""
BEYOND_DOUBT = 0.005
"""If it is beaten at this level, it leaves the race early, and the others have its runs."""


class FinalRace:
    def __init__(self, field: Field, plan: Plan, defaults: Drawn, to_beat: Drawn | None) -> None:
        self._field = field
        self._plan = plan
        self._defaults = defaults
        self._holder = field.trial_of(to_beat) if to_beat else None
        self._unsimplified: list[Trial] = []
        """The best settings as the search found them, which run to check the putting back."""
        self._late: list[Trial] = []
        """New trials, in the places that putting back has left free."""
        self._weights = field.weights()
        self._met: list[ProblemSeed] = []

    def steps(self) -> Generator[Request, None, Trial]:
        field = self._field
        plan = self._plan
        finalists = plan.search.finalists
        stream = Stream(field.problems, plan.confirmation_seeds.tolist(), (plan.search.seed, 1))
        left = min(plan.effort.final_runs, field.allowance.runs_left())
        sizes = np.geomspace(effort.ENTRANTS_PER_FINALIST * finalists, finalists, effort.ROUNDS)
        runners: list[Trial] = []
        for done, size in enumerate(sizes.round().astype(int).tolist() if finalists > 1 else ()):
            share = left / (effort.ROUNDS - done)
            best = self._survivors(runners, size) if runners else self._entrants(size, share)
            count = min(int(share / len(best)), stream.size - len(self._met))
            if len(best) > 1 and count > 0:
                runners = best
                instances = stream.take(count, self._weights)
                instances = [each for each in instances if each not in self._met]
                field.charge(runners, instances)
                yield field.request(runners, instances)
                field.judge(runners, instances)
                self._met += instances
                left = min(left - len(runners) * len(instances), field.allowance.runs_left())
        return self._winner(runners) if runners else field.ranking[0]

    def _entrants(self, count: int, runs: float) -> list[Trial]:
        """Return the best settings by the model, which smooths cliffs, and the best by score."""
        field = self._field
        by_score = min(field.ranking, key=lambda trial: field.scores[trial.entrant, 0])
        best = list(dict.fromkeys([field.ranking[0], by_score, *field.ranking]))[:count]
        if self._defaults and field.study.model.ranking and runs >= len(best) + 1:
            simpler = [*dict.fromkeys(filter(None, map(self._simplified, best[: count - 1])))]
            if simpler:
                self._unsimplified = [trial for trial in best[:1] if trial not in simpler]
                best = simpler + self._unsimplified
        spare = (self._plan.search.trials or 0) - len(field.trials)
        if 0 < spare <= self._plan.search.finalists and runs >= len(best) + spare + 1:
            self._late = [*filter(None, (field.draw() for _ in range(spare)))]
        return list(dict.fromkeys(filter(None, [*best, self._holder, *self._late])))

    def _simplified(self, trial: Trial) -> Trial | None:
        field = self._field
        setting = put_back(trial.parameters, self._defaults, field.space, field.study.model)
        if (known := field.trial_of(setting)) or len(field.trials) >= self._plan.effort.most_trials:
            return known
        return field.enter(setting, "put back")

    def _survivors(self, runners: list[Trial], count: int) -> list[Trial]:
        ranked = [trial for trial in self._field.ranking if trial in runners]
        simplified = [trial for trial in runners if trial not in self._late] or runners
        ranked = [trial for trial in ranked if trial in simplified]
        by_score = min(simplified, key=lambda trial: self._losses(trial)[:, 0].mean())
        simple = [trial for trial in ranked if trial not in self._unsimplified]
        checks = [trial for trial in self._unsimplified if trial in runners]
        best = list(dict.fromkeys([*simple[:1], by_score, *checks, *ranked]))[:count]
        holder = self._holder
        if holder and holder in runners and holder not in best:
            is_outrun = len(self._met) >= choice.FEWEST_PAIRS
            is_outrun = is_outrun and self._beats(best[0], holder, BEYOND_DOUBT)
            best += [] if is_outrun or self._lead(best[0], holder) > CERTAIN_LEAD else [holder]
        return best

    def _beats(self, trial: Trial, rival: Trial, level: float) -> bool:
        ours, theirs = (self._losses(each)[:, 0] for each in (trial, rival))
        return choice.is_better_on_average(ours, theirs, level)

    def _losses(self, trial: Trial) -> Floats:
        """Return its losses in this race, each scaled for the turns that its problem has missed."""
        stands_for = np.array([1 / self._weights.get(problem, 1) for problem, _ in self._met])
        scales = stands_for / stands_for.mean()
        return self._field.board.losses_of(trial.entrant, self._met) * scales[:, None]

    def _lead(self, trial: Trial, rival: Trial) -> float:
        if self._field.space.leaves_open(rival.parameters):
            return 0.0
        (gain,), (deviation,) = self._field.study.model.gains(trial.parameters, [rival.parameters])
        return float(gain / deviation)

    def _winner(self, runners: list[Trial]) -> Trial:
        """Return the best. It takes more than luck to beat a setting with fewer changes."""
        if not (runners := [trial for trial in runners if not self._field.is_rejected(trial)]):
            return self._field.ranking[0]
        losses = {trial: self._losses(trial) for trial in runners}
        for trial, table in losses.items():
            trial.confirmed_score = float(table[:, 0].mean())
        simple = [trial for trial in runners if trial not in self._unsimplified + self._late]
        simple = simple or runners
        best = simple[choice.choose([losses[trial] for trial in simple])]
        for trial in runners:
            if trial not in simple and self._beats(trial, best, SIGNIFICANCE / 2):
                best = trial
        holder = self._holder
        if not (holder and holder in runners and self._field.scores.shape[1] == 1):
            return best
        is_likely = self._lead(best, holder) > LIKELY_LEAD
        level = WITH_THE_MODEL if is_likely else SIGNIFICANCE / max(1, len(runners) - 1)
        return best if self._beats(best, holder, level) else holder
