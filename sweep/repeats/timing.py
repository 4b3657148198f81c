"""`check --time`: what a plan will cost, going by a few of its runs. Nothing is stored."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from problems.budget import Budget
from problems.errors import InputError
from sweep.engine import rows
from sweep.engine.worker import WorkerOptions
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Setting
from sweep.repeats.repeating import replies

SAMPLE_SECONDS, MOST_RUNS = 6.0, 3000
"""Timing ends after so many seconds or runs, once each kind of run has been timed."""
FEW_EVALUATIONS = 3
"""A run on an expensive problem is cut to so many, and its time is scaled up."""
START_AND_REPORT_SECONDS, SECONDS_PER_TRIAL = 12.0, 0.012
"""What a sweep takes besides its runs, as measured on the shipped configs on two cores."""
log = logging.getLogger(__name__)


class Forecast(NamedTuple):
    core_seconds: float
    longest_run: float
    trials: int
    timed: int
    """How many runs were timed."""

    def seconds_on(self, workers: int) -> float:
        besides = START_AND_REPORT_SECONDS + SECONDS_PER_TRIAL * self.trials
        return besides + max(self.core_seconds / workers, self.longest_run)


class _Kind(NamedTuple):
    """Some of the planned runs: how many they are, and an endless random sample of them."""

    runs: float
    sample: Iterator[Cell]


def forecast(plan: Plan) -> Forecast:
    if any(map(plan.is_users, plan.owners)):
        log.warning("timing runs your code and programs in their folder, as a sweep would")
    kinds = list(_kinds(plan))
    rounds = max(1, MOST_RUNS // len(kinds))
    cells = [next(kind.sample) for _ in range(rounds) for kind in kinds]
    seconds: list[float] = []
    for taken in _timed(cells, plan):
        seconds.append(taken)
        if len(seconds) == 1:  # the start of a process, and compiling, are behind us
            started = time.monotonic()
        if len(seconds) >= len(kinds) and time.monotonic() > started + SAMPLE_SECONDS:
            break
    cores = [plan.targets[cell.setting.label].cores for cell in islice(cells, len(kinds))]
    means = [np.mean(seconds[place :: len(kinds)]) for place in range(len(kinds))]
    total = sum(kind.runs * mean * n for kind, mean, n in zip(kinds, means, cores, strict=True))
    if not plan.size.search_runs:
        total += len(plan.searches) * (plan.search.seconds or 0)
    longest = 0.0 if plan.expensive else max(seconds)
    return Forecast(float(total), longest, plan.size.trials, len(seconds))


def _kinds(plan: Plan) -> Iterator[_Kind]:
    """Yield each label's final runs, and each search's runs."""
    rng = np.random.default_rng(0)
    per_setting = len(plan.final_problems) * len(plan.seeds)

    def cells(
        settings: Iterator[Setting], problems: list[str], budgets: Mapping[str, Budget]
    ) -> Iterator[Cell]:
        order = rng.permutation(len(problems))
        for turn, setting in enumerate(settings):
            problem = problems[order[turn % len(order)]]
            yield Cell(setting, problem, rng.choice(plan.seeds, 1), budget=budgets[problem])

    for label in plan.targets:
        if own := [setting for setting in plan.settings if setting.label == label]:
            drawn = map(own.__getitem__, map(rng.integers, repeat(len(own))))
            yield _Kind(len(own) * per_setting, cells(drawn, plan.final_problems, plan.budgets))
    for search in plan.searches:
        final_runs = per_setting * (plan.search.elites + plan.search.compare)
        defaults = repeat(plan.defaults_of(search))
        yield _Kind(final_runs, cells(defaults, plan.final_problems, plan.budgets))
        points = map(search.space.random, repeat(rng))
        trials = map(partial(search.trial_setting, ""), points)
        runs = plan.size.search_runs / len(plan.searches)
        yield _Kind(runs, cells(trials, plan.tuning_problems, plan.search_budgets))


def _timed(cells: list[Cell], plan: Plan) -> Iterator[float]:
    """Yield the seconds that each cell's run takes."""
    scales = np.ones(len(cells))
    for place, cell in enumerate(cells):
        budget = plan.budget_of(cell)
        if cell.problem in plan.expensive and (budget.evaluations or 0) > FEW_EVALUATIONS:
            scales[place] = (budget.evaluations or 0) / FEW_EVALUATIONS
            cells[place] = cell._replace(budget=replace(budget, evaluations=FEW_EVALUATIONS))
    options = WorkerOptions.unstored(plan)
    for cell, scale, reply in zip(cells, scales, replies(cells, plan, options), strict=True):
        if reply is None:
            raise InputError(f"a run of {cell.setting.name} on {cell.problem} crashed or timed out")
        yield scale * (rows.unpack(reply.rows, options.schema)["seconds"][0].as_py() or 0.0)
