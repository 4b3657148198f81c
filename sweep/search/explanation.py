"""Why a search's choice is better than the defaults: an ablation path, and a sensitivity analysis.

The path follows Fawcett and Hoos (2016). From the defaults, each step gives one more parameter its
chosen value: the one that helps most, by a race on the tuning problems. The settings on the path,
and the choice's neighbours, are then measured on the held-out problems. All of this takes no more
runs than the search did, unless it takes more to run each setting once.
"""

import json
import math
from collections.abc import Generator, Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

from sweep.engine.backlog import Request
from sweep.engine.scheduler import Job
from sweep.formats import Row
from sweep.plan.planning import Plan
from sweep.plan.ranges import Range
from sweep.plan.settings import Setting
from sweep.plan.space import Drawn
from sweep.search.run_cache import ProblemSeed, RunCache
from sweep.search.scoreboard import Scoreboard
from sweep.search.trials import Stream, Trial
from sweep.search.tuner import Tuner
from sweep.store.schema import EXPLANATION_RUNS

RACE_SHARE, PATH_SHARE = 0.45, 0.3
"""The shares of the runs for the races and for the path. The sensitivity analysis has the rest."""
STEP_SHARE = 0.4
"""Each step's race has this share of the races' runs that are left: the first steps matter most."""
RUNS_PER_CANDIDATE, RUNS_PER_NEIGHBOUR = 3, 4
"""Fewer candidates are raced, and fewer neighbours run, if each could not have so many runs."""
MOST_STEPS, MOST_PAIRS = 25, 200
MOVES = (-2, 2, -1, 1, -4, 4)
"""From the choice to its neighbours, in tenths of a range, the most telling first."""
RACE_SEEDS, MEASURING_SEEDS = 2_000_000_000, 3_000_000_000
Names = tuple[str, ...]


class AblationStep(NamedTuple):
    """A setting, and the parameters in which it differs from another."""

    names: Names
    before: Drawn
    after: Drawn


class Explainer:
    def __init__(self, tuner: Tuner, chosen: Trial, plan: Plan, run_cache: RunCache) -> None:
        self._tuner = tuner
        self._chosen = chosen
        self._plan = plan
        self._run_cache = run_cache
        self._space = tuner.search.space
        self._goal = chosen.parameters
        self.runs_left = tuner.field.allowance.runs
        self._board = Scoreboard(plan.search.score, tuner.field.reference)
        self._entrants = dict[str, int]()
        self._raced_on = self._instances(tuner.problems, RACE_SEEDS)
        self.rows: list[Row] = []
        """For explanation.parquet, once the runs are in."""

    def steps(self) -> Job:
        total = self.runs_left
        plan = self._plan
        tuner = self._tuner
        path = yield from self._find_path(int(RACE_SHARE * total))
        held_out = [name for name in plan.final_problems if name not in plan.tuning_problems]
        instances = self._instances(held_out or tuner.problems, MEASURING_SEEDS)
        on_path = [self._setting(each) for each in (tuner.defaults, *(c.after for c in path))]
        count = max(1, int(PATH_SHARE * total) // len(on_path)) if path else 0
        runs = [(setting, each) for setting in on_path for each in instances[:count]]
        neighbours = self._neighbours(
            [name for c in path for name in c.names], self.runs_left - len(runs)
        )
        around = [self._setting(each) for each in (self._goal, *(c.after for c in neighbours))]
        count = max(1, (self.runs_left - len(runs)) // len(around))
        runs += [(setting, each) for setting in around for each in instances[:count]]
        yield Request(EXPLANATION_RUNS, plan.interleaved(self._run_cache.claim(runs, plan.budgets)))
        self.runs_left = 0
        self.rows = [
            *self._rows("ablation", tuner.defaults, path),
            *self._rows("sensitivity", self._goal, neighbours),
        ]

    def _instances(self, problems: Sequence[str], first_seed: int) -> list[ProblemSeed]:
        """Return instances on seeds that neither the search nor the final runs have used."""
        count = min(max(len(self._plan.seeds), self._plan.effort.seeds), self.runs_left)
        stream = Stream(
            problems, range(first_seed, first_seed + count), (self._plan.search.seed, 2)
        )
        return stream.take(min(stream.size, self.runs_left))

    def _setting(self, parameters: Drawn, purpose: str = "measured") -> Setting:
        return self._tuner.search.trial_setting(f"{self._tuner.name}, {purpose}", parameters)

    def _find_path(self, runs: int) -> Generator[Request, None, list[AblationStep]]:
        """Return the steps. Each race starts from the order that the one before it ended with."""
        current = self._tuner.defaults
        path = list[AblationStep]()
        order = list[Names]()
        left_open = {name: None for name in self._space.optional if current[name] is None}
        values = _active(self._goal) | _active(current) | left_open
        while current != self._goal:
            changes = self._changes(current, values, is_last=len(path) + 1 == MOST_STEPS)
            order = [k for k in changes if k not in order] + [k for k in order if k in changes]
            share = int(STEP_SHARE * runs)
            size = share // RUNS_PER_CANDIDATE if path else runs
            if len(field := [changes[names] for names in order[:size]]) > 1:
                before = self.runs_left
                order[:size] = yield from self._race(field, share)
                runs -= before - self.runs_left
            path.append(changes[order[0]])
            current = path[-1].after
            values = values | {k: self._goal[k] for k in order[0]}
        return path

    def _changes(self, current: Drawn, values: Drawn, is_last: bool) -> dict[Names, AblationStep]:
        """Return the allowed steps: of one parameter, or else of two, or else of all that are left.

        `values` has one for the inactive parameters too, which they take once they are active.
        """
        left = tuple(name for name, value in _active(self._goal).items() if values[name] != value)
        all_at_once = {left: AblationStep(left, current, self._goal)}
        if is_last:
            return all_at_once
        pairs = islice(combinations(left, 2), MOST_PAIRS)
        for groups in (list[Names](zip(left)), list[Names](pairs)):
            settings = {
                names: self._space.exactly(values | {name: self._goal[name] for name in names})
                for names in groups
            }
            if found := {
                k: AblationStep(k, current, v) for k, v in settings.items() if v and v != current
            }:
                return found
        return all_at_once

    def _race(self, field: list[AblationStep], runs: int) -> Generator[Request, None, list[Names]]:
        """Return the steps from best to worst, by successive halving."""
        out = list[AblationStep]()
        count = 0
        for rounds in range(math.ceil(math.log2(len(field))), 0, -1):
            more = max(runs // rounds // len(field), 0 if count else 1)
            more = min(more, len(self._raced_on) - count)
            count = count + more
            runs = runs - more * len(field)
            self.runs_left -= more * len(field)
            losses = yield from self._mean_losses(field, self._raced_on[:count])
            field = [field[k] for k in sorted(range(len(field)), key=losses.__getitem__)]
            kept = math.ceil(len(field) / 2)
            field, out = field[:kept], field[kept:] + out
        return [change.names for change in field + out]

    def _mean_losses(
        self, field: list[AblationStep], instances: list[ProblemSeed]
    ) -> Generator[Request, None, list[float]]:
        settings = [self._setting(change.after, "raced") for change in field]
        runs = [(setting, each) for setting in settings for each in instances]
        cells = self._run_cache.claim(runs, self._plan.search_budgets)
        yield Request(EXPLANATION_RUNS, self._plan.interleaved(cells), urgent=True)
        numbers = {s: self._entrants.setdefault(s.name, len(self._entrants)) for s in settings}
        self._board.add([(numbers[s], each, self._run_cache.get(s, each)) for s, each in runs])
        return [float(self._board.losses_of(numbers[s], instances)[:, 0].mean()) for s in settings]

    def _neighbours(self, first: list[str], runs: int) -> list[AblationStep]:
        """Return settings that differ from the choice in one parameter, as far as runs allow."""
        chosen = _active(self._goal)
        names = list(dict.fromkeys([*first, *chosen]))
        each = 2 * max(1, runs // (RUNS_PER_NEIGHBOUR * 2 * max(1, len(names))))
        found: list[AblationStep] = []
        for name in names:
            if len(found) >= max(runs - 1, 2):
                break
            span = self._space.ranges[name].given({**self._space.fixed, **chosen})
            values = _values_near(span, chosen[name]) if span else []
            settings = filter(None, (self._space.exactly(chosen | {name: v}) for v in values))
            found += [AblationStep((name,), self._goal, other) for other in islice(settings, each)]
        return found[: max(runs - 1, 2)]

    def _rows(self, kind: str, origin: Drawn, changes: list[AblationStep]) -> Iterator[Row]:
        """Yield a row for the setting that the changes start from, as step 0, and one for each."""
        for step, (names, before, after) in enumerate([AblationStep((), origin, origin), *changes]):
            yield {
                "search": self._tuner.name,
                "label": self._chosen.setting.label,
                "chosen": self._chosen.setting.name,
                "kind": kind,
                "step": step,
                "parameter": " + ".join(names) if len(names) <= 3 else f"the other {len(names)}",
                "before": json.dumps([before[name] for name in names]),
                "after": json.dumps([after[name] for name in names]),
                "setting": self._setting(after).name,
            }


def _active(parameters: Drawn) -> Drawn:
    return {name: value for name, value in parameters.items() if value is not None}


def _values_near(span: Range, value: object) -> list[Any]:
    if span.choices and not span.ordered:
        return [choice for choice in span.choices if choice != value]
    if span.choices:
        smallest = 1 / len(span.choices)
    else:
        smallest = (span.step or span.is_whole) / ((span.high - span.low) or 1)
    shares = [span.share_of(value) + move * max(0.1, smallest / 2) for move in MOVES]
    values = dict.fromkeys(span.at(min(max(share, 0), 1)) for share in shares)
    return [other for other in values if other != value]
