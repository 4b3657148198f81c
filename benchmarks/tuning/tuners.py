"""The three tuners. Each starts from the same setting, and sees only the training instances."""

import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import optuna

import sweep
from benchmarks.tuning.solvers import SCENARIOS, Setting
from benchmarks.tuning.stand_in import TRAINING, active, space_of, stand_in
from problems.budget import Budget
from problems.observation import Observation
from sweep.boundary import Description, Instance, Parameters, Run, Target, within_cap
from sweep.driver import _Sweep
from sweep.isolation.site import Site
from sweep.plan.space import SearchSpace
from sweep.search.distributions import for_optuna, suggest
from sweep.targets import KINDS


class Task(NamedTuple):
    name: str
    seed: int
    start: Setting
    runs: int | None = None
    seconds: float | None = None
    """A budget in time. Then the solver's work is its time, and a run's limit is `limit`."""
    limit: float = 0.0


def time_of(name: str, work: float) -> float:
    """Count the work of the best recorded run as a second."""
    return work / stand_in(name).best.mean()


class Simulated(Target):
    description = Description("solver", "a stand-in", "1", is_external=True)

    def __init__(self, written: object, *_: object) -> None:
        self._scenario = str(written)

    def as_written(self, home: Path | None) -> dict[str, object]:
        return {}

    def bind(self, instance: Instance, parameters: Parameters, site: Site) -> Run:
        def run(seed: int, budget: Budget) -> Observation:
            cost = stand_in(self._scenario).solve(int(instance.name), seed, dict(parameters))
            seconds = min(time_of(self._scenario, cost), budget.seconds) if budget.seconds else 1.0
            return Observation(cost, seconds)

        return within_cap(run)


def search(task: Task, out: str, **options: Any) -> sweep.Results:
    config = {
        "problems": {"instances": list(TRAINING)},
        "seeds": 1,
        "budget": {"seconds": task.limit or None},
        "search": {"runs": task.runs, "seconds": task.seconds, "seed": task.seed} | options,
        "algorithms": {"stand_in": task.name, "initial": active(task.start)}
        | SCENARIOS[task.name].space,
    }
    if task.limit:
        config["search"]["score"] = "seconds"  # type: ignore[index]
    with mock.patch.dict(KINDS, stand_in=Simulated), mock.patch.object(_Sweep, "finish"):
        return sweep.run(config, out, inline=True, progress=False)


def chosen_by(results: sweep.Results) -> Setting:
    settings = results.manifest["settings"].values()
    return next(entry["parameters"] for entry in settings if entry["role"] == "tuned")


def ours(task: Task, **options: Any) -> Setting:
    with TemporaryDirectory() as out:
        return chosen_by(search(task, out, **options))


def wilcoxon_pruner(task: Task) -> Setting:
    """As Optuna's tutorial has it; the choice is the best trial that ran on every instance."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    solver, space, rng = stand_in(task.name), space_of(task.name), np.random.default_rng(task.seed)
    sampler = optuna.samplers.TPESampler(seed=task.seed)
    study = optuna.create_study(
        sampler=sampler, pruner=optuna.pruners.WilcoxonPruner(p_threshold=0.1)
    )
    study.enqueue_trial(for_optuna(space, task.start))
    left, full = task.runs or 0, []
    while left:
        setting, costs = suggest(space, trial := study.ask()) or {}, []
        for k in rng.permutation(TRAINING)[:left].tolist():
            # Its users would bring the instances to one scale, or a partial mean would mislead.
            costs.append(solver.solve(k, 10**9 + task.seed, setting) / abs(solver.best[k]))
            trial.report(costs[-1], k)
            if trial.should_prune():
                break
        study.tell(trial, mean(costs))
        left -= len(costs)
        full += [(mean(costs), setting)] * (len(costs) == len(TRAINING))
    return min(full, key=lambda pair: pair[0])[1]


_IRACE = """
suppressMessages(library(irace))
answers <- file("stdin", "r")
parameters <- readParameters("parameters.txt")
tell <- function(words, configuration)
  cat(words, unlist(lapply(configuration[parameters$names], as.character)), "\\n")
runner <- function(experiment, scenario) {{
  bound <- if (is.null(experiment$bound) || is.na(experiment$bound)) 0 else experiment$bound
  tell(c("RUN", experiment$instance, experiment$seed, bound), experiment$configuration)
  flush(stdout())
  cost <- as.numeric(readLines(answers, 1))
  if (bound > 0) list(cost = cost, time = cost) else list(cost = cost)
}}
best <- irace(list(targetRunner = runner, parameters = parameters, instances = 0:{last},
  configurationsFile = "first.txt", seed = {seed}, logFile = "", quiet = TRUE, {options}))
tell("BEST", best[1, ])
"""


def parameter_file(space: SearchSpace) -> str:
    lines = []
    for key, r in space.ranges.items():
        kind = "c" if r.choices else ("i" if r.is_whole else "r") + ",log" * r.log
        values = ", ".join(map(str, r.choices or (r.low, r.high)))
        lines.append(f'{key} "--{key} " {kind} ({values})' + (f" | {r.when}" if r.when else ""))
    return "\n".join(lines) + "\n"


def irace(task: Task) -> Setting:
    """With the t-test where the cost is work, or else the F-test."""
    solver = stand_in(task.name)
    options = (
        f"maxExperiments = {task.runs}, testType = '{'t' if solver.counts_work else 'F'}-test'"
    )
    if task.seconds:
        options = (
            f"maxTime = {task.seconds}, boundMax = {task.limit}, boundPar = 10, boundDigits = 2"
        )

    def cost(instance: int, seed: int, setting: Setting, bound: float) -> float:
        work = solver.solve(instance, seed, setting)
        return min(time_of(task.name, work), bound) if task.seconds else work

    return race_in_r(space_of(task.name), task.start, len(TRAINING), task.seed, options, cost)


def race_in_r(
    space: SearchSpace,
    start: Setting,
    instances: int,
    seed: int,
    options: str,
    cost: Callable[[int, int, Setting, float], float],
) -> Setting:
    """Return irace's choice. R asks by a pipe for the cost of an instance, a seed and a setting."""
    ranges = space.ranges

    def read(words: list[str]) -> Setting:
        pairs = zip(ranges.items(), words, strict=True)
        return {k: w if r.choices else type(r.low)(float(w)) for (k, r), w in pairs if w != "NA"}

    with TemporaryDirectory() as folder:
        first = ("NA" if start.get(key) is None else str(start[key]) for key in ranges)
        Path(folder, "first.txt").write_text(f"{' '.join(ranges)}\n{' '.join(first)}\n")
        Path(folder, "parameters.txt").write_text(parameter_file(space))
        Path(folder, "race.R").write_text(
            _IRACE.format(last=instances - 1, seed=seed, options=options)
        )
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(["Rscript", "race.R"], cwd=folder, **pipes) as process:
            for word, *words in (line.split() or [""] for line in process.stdout or ()):
                if word == "BEST":
                    return read(words)
                if word == "RUN":
                    run = int(words[0]), int(float(words[1])), read(words[3:]), float(words[2])
                    print(cost(*run), file=process.stdin, flush=True)
    raise RuntimeError("irace gave no answer")
