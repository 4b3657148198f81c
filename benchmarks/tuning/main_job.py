"""The main job's own space: `faga` tuned with 1,000 runs, and judged on all 50 knapsacks."""

import tomllib
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np
import optuna

import faga
import problems
import sweep
from benchmarks.common import note, on_each_core
from benchmarks.tuning import tuners
from benchmarks.tuning.measurements import RUNS, SEEDS, against
from benchmarks.tuning.solvers import Setting
from sweep.driver import _Sweep
from sweep.plan.planning import make_plan
from sweep.plan.space import SearchSpace
from sweep.search.distributions import suggest

PAPER = tomllib.loads((Path(__file__).parents[2] / "configs/paper.toml").read_text())
TUNED_ON, EVALUATIONS = PAPER["search"]["problems"], PAPER["budget"]["evaluations"]
FAGA: dict[str, dict[str, Any]] = {
    "population": {"low": 2, "high": 60, "log": True, "default": 30},
    "alpha": {"low": 1.002, "high": 1.5, "log": True, "origin": 1, "default": 1.2},
    "beta0": {"low": 0.3, "high": 2.0, "default": 1.0},
    "gamma": {"low": 0.05, "high": 20.0, "log": True, "default": 1.0},
    "crossover_rate": {"low": 0.6, "high": 0.9, "default": 0.75},
    "mutation_rate": {"low": 0.01, "high": 0.1, "log": True, "default": 0.05},
    "offspring": {"low": 1, "high": 200, "log": True, "default": 30},
    "tournament_size": {"low": 1, "high": 6, "default": 2},
    "penalty": {"low": 2.0, "high": 50.0, "log": True, "default": 10.0},
}
PLAIN = {name: table["default"] for name, table in FAGA.items()}
JUDGED_ON = range(5000, 5010)
"""The seeds on which every choice is judged."""
load = cache(problems.load)


def config(seed: int) -> dict[str, Any]:
    return {
        "problems": TUNED_ON,
        "seeds": 1,
        "budget": PAPER["budget"],
        "search": {"runs": RUNS, "seed": seed, "compare": False},
        "algorithms": {"name": "faga"} | FAGA,
    }


@cache
def space() -> SearchSpace:
    return make_plan(config(0)).searches[0].space


def gap(name: str, seed: int, setting: Setting) -> float:
    """Return a run's gap in per cent. One that finds nothing feasible has 100."""
    found = faga.solve(load(name), "faga", seed=seed, evaluations=EVALUATIONS, **setting).gap
    return 100.0 if found is None else 100 * found


def judged(setting: Setting) -> float:
    names = [each.name for suite in PAPER["problems"] for each in problems.load_all(suite)]
    return mean(gap(name, seed, setting) for name in names for seed in JUDGED_ON)


def ours(seed: int) -> Setting:
    with TemporaryDirectory() as out, mock.patch.object(_Sweep, "finish"):
        return tuners.chosen_by(sweep.run(config(seed), out, inline=True, progress=False))


def by_optuna(sampler: Callable[..., optuna.samplers.BaseSampler], seed: int) -> Setting:
    """Each trial has a run on every tuning problem, and the best trial is chosen."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(trial: optuna.Trial) -> float:
        setting = suggest(space(), trial) or {}
        return mean(gap(name, 10**9 + seed, setting) for name in TUNED_ON)

    study = optuna.create_study(sampler=sampler(seed=seed))
    study.enqueue_trial(PLAIN)
    study.optimize(objective, RUNS // len(TUNED_ON))
    return study.best_params


def irace(seed: int) -> Setting:
    def cost(instance: int, own_seed: int, setting: Setting, _: float) -> float:
        return gap(TUNED_ON[instance], own_seed, setting)

    options = f"maxExperiments = {RUNS}, testType = 't-test'"
    return tuners.race_in_r(space(), PLAIN, len(TUNED_ON), seed, options, cost)


TUNERS: dict[str, Callable[[int], Setting]] = {
    "ours": ours,
    "TPE": partial(by_optuna, optuna.samplers.TPESampler),
    "irace": irace,
    "random": partial(by_optuna, optuna.samplers.RandomSampler),
}


def tuned(tuner: str, seed: int) -> float:
    return judged(TUNERS[tuner](seed))


def main_job() -> None:
    found = {name: np.array(on_each_core(partial(tuned, name), SEEDS)) for name in TUNERS}
    for name, gaps in found.items():
        note(f"{name}: {against(found['ours'], gaps)}")
    hindsight = judged(PLAIN | {"penalty": 4.2})
    note(f"the plain start: {judged(PLAIN):.4g}; with a penalty of 4.2: {hindsight:.4g}")
