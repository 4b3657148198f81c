"""Our algorithm and its peers on a task. Each has the settings that its own users would choose."""

import importlib.util
import math
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import faga
import problems
from benchmarks.small_budgets.tasks import Task
from problems.base import Floats


class SpentError(BaseException):
    pass


class Counted:
    """A task with a budget. A repeated point is free for every method."""

    def __init__(self, task: Task, budget: int) -> None:
        self._task, self.budget, self._repeats = task, budget, 0
        self.lo, self.hi, self.n, self.whole = task.low, task.high, len(task.low), 0
        self.m = len(task.function((task.low + task.high) / 2)[1])
        self.values: list[float] = []
        """Infinite where a point is infeasible."""
        self._seen: dict[bytes, tuple[float, Floats]] = {}

    def at(self, x: Floats) -> tuple[float, Floats]:
        key = (x := np.clip(x, self.lo, self.hi)).tobytes()
        self._repeats += key in self._seen
        if (
            len(self.values) == self.budget and key not in self._seen
        ) or self._repeats > 10 * self.budget:
            raise SpentError
        if key not in self._seen:
            value, terms = self._task.function(x)
            self._seen[key] = value, np.array(terms)
            self.values.append(value if max(terms, default=0) <= 0 else math.inf)
        return self._seen[key]

    def in_cube(self, u: Floats) -> tuple[float, Floats]:
        return self.at(self.lo + np.asarray(u) * (self.hi - self.lo))


def ours(task: Counted, seed: int, **parameters: Any) -> None:
    def simulate(x: Floats) -> dict[str, object]:
        return dict(zip(("value", "inequalities"), task.at(x), strict=True))

    problem = problems.Problem(simulate, [*map(problems.Real, task.lo, task.hi)])
    faga.solve(problem, "faga-adaptive", seed=seed, evaluations=task.budget, **parameters)


def cobyqa(task: Counted, seed: int) -> None:
    from scipy import optimize

    rng = np.random.default_rng(seed)
    inside = optimize.NonlinearConstraint(lambda u: task.in_cube(u)[1], -np.inf, -1e-6)
    start = rng.uniform(0.4, 0.6, task.n)
    while True:
        optimize.minimize(
            lambda u: task.in_cube(u)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * task.n,
            constraints=[inside] if task.m else [],
            options={"initial_tr_radius": 0.2, "final_tr_radius": 1e-7},
        )
        start = rng.uniform(0.1, 0.9, task.n)


def lq_cma(task: Counted, seed: int) -> None:
    import cma

    def by_feasibility(u: Floats) -> float:
        value, terms = task.in_cube(u)
        return 1e9 * (1 + excess) if (excess := np.maximum(terms, 0).sum()) else value

    start = np.random.default_rng(seed).uniform(0.4, 0.6, task.n)
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    cma.fmin_lq_surr2(by_feasibility, start, 0.2, options, restarts=9)


def by_optuna(sampler: str, task: Counted, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    while True:
        trial = study.ask()
        value, terms = task.in_cube(
            np.array([trial.suggest_float(str(k), 0, 1) for k in range(task.n)])
        )
        for k, term in enumerate(terms):
            trial.set_constraint(str(k), float(term))
        study.tell(trial, value)


def plain_rbf(task: Counted, seed: int) -> None:
    """Run `dycors(task, seed)` from the file that the variable PLAIN_RBF names."""
    spec = importlib.util.spec_from_file_location("plain_rbf", os.environ["PLAIN_RBF"])
    assert spec and spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.dycors(task, seed)


METHODS: dict[str, Callable[[Counted, int], None]] = {
    "faga-adaptive": ours,
    "in batches of 8": partial(ours, batch=8),
    "no surrogate": partial(ours, steps="no-surrogate"),
    "no descent": partial(ours, steps="no-descent"),
    "COBYQA": cobyqa,
    "lq-CMA-ES": lq_cma,
    "TPE": partial(by_optuna, "TPESampler"),
    "GPSampler": partial(by_optuna, "GPSampler"),
    "a plain RBF": plain_rbf,
}


def values_of(method: str, task: Task, budget: int, seed: int) -> list[float]:
    counted = Counted(task, budget)
    with suppress(SpentError), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        METHODS[method](counted, seed)
    return counted.values
