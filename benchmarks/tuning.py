"""Our search against irace, and against Optuna's TPE with its WilcoxonPruner, at equal runs.

Each is judged by its chosen setting's mean gap on problems and seeds that it never saw.
"""

import subprocess
import tomllib
import warnings
from functools import cache, partial
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import optuna

import faga
import problems
import sweep
from benchmarks.common import CONFIGS, chosen_parts, note, on_each_core
from sweep.plan.planning import Plan, make_plan
from sweep.plan.space import Space
from sweep.search.samplers import suggest

TUNER_SEEDS = range(100, 112)
SEARCH_SEEDS, FIRST_SEED = 10, 10**9


def annealing(
    problem: Any,
    budget: faga.Budget,
    rng: np.random.Generator,
    move: str,
    accept: str,
    batch: int,
    penalty: float,
    flips: float = 1.0,
    heat: float = 1.0,
) -> None:
    """A user's local search, with choices and conditions."""
    x, cost, n = np.zeros(problem.size), 0.0, problem.size
    for spent in range(0, budget.evaluations or 0, batch):
        changes = rng.random((batch, n)) < (flips if move == "flip" else 0) / n
        for _ in range({"flip": 1, "pair": 2, "triple": 3}[move]):
            changes[np.arange(batch), rng.integers(n, size=batch)] = True
        costs = problem.cost(points := np.abs(x - changes), penalty)
        cooling = 1 - spent / (budget.evaluations or 1)
        allowance = {
            "better": 0,
            "always": np.inf,
            "metropolis": heat * cooling * rng.exponential(),
        }
        if costs.min() <= cost + allowance[accept]:
            x, cost = points[costs.argmin()], costs.min()


class Scenario(NamedTuple):
    tuned_on: list[Any]
    held_out: list[Any]
    entry: dict[str, Any]
    evaluations: int
    runs: int
    held_out_seeds: int


def in_digits(name: str) -> problems.Problem:
    """Its value is the digits that a run falls short of 1e-8, so that a mean says something."""
    import numba

    plain: Any = problems.load(name)
    objective = plain.objective
    digits = numba.njit(lambda x: 1 + np.log10(1 + 1e8 * objective(x)))
    return problems.Problem(digits, plain.variables, name=name, optimum=1)


@cache
def scenario(name: str) -> Scenario:
    weish = problems.load_all("weish")
    if name == "knapsack":
        entries = tomllib.loads((CONFIGS / "paper.toml").read_text())["algorithms"]
        entry = next(entry for entry in entries if entry["name"] == "faga")
        return Scenario(weish[::2], weish[1::2], entry, 10_000, 3650, 200)
    if name == "continuous":
        kinds = ("sphere", "ackley", "rosenbrock", "rastrigin")
        groups = ([in_digits(f"{k}(dimensions=5, shift={s})") for k in kinds] for s in (1, 2))
        ranges = {
            "population": {"low": 2, "high": 60, "log": True},
            "offspring": {"low": 1, "high": 200, "log": True},
            "alpha": {"low": 0.01, "high": 2.0, "log": True},
            "alpha_decay": {"low": 0.0, "high": 10.0},
            "sigma": {"low": 0.01, "high": 1.0, "log": True},
            "sigma_decay": {"low": 0.0, "high": 10.0},
            "mutation_rate": {"low": 0.01, "high": 0.5, "log": True},
            "beta0": {"low": 0.1, "high": 2.0},
        }
        return Scenario(*groups, {"name": "faga"} | ranges, 3000, 1000, 200)  # type: ignore[call-arg, arg-type]
    choices = {
        "move": {"choices": ["triple", "flip", "pair"]},
        "accept": {"choices": ["better", "always", "metropolis"]},
        "batch": {"low": 30, "high": 300, "log": True},
        "penalty": {"low": 0.5, "high": 100.0, "log": True},
        "flips": {"low": 0.1, "high": 10.0, "log": True, "when": {"move": ["flip"]}},
        "heat": {"low": 1.0, "high": 1000.0, "log": True, "when": {"accept": ["metropolis"]}},
    }
    return Scenario(weish[:20:2], weish[1:20:2], {"name": annealing} | choices, 2000, 1000, 40)


def config_of(case: Scenario, **search: Any) -> dict[str, Any]:
    budget = {"evaluations": case.evaluations, "stop_at_optimum": True}
    search = {"seeds": SEARCH_SEEDS, **search}
    return {
        "problems": case.tuned_on,
        "seeds": 1,
        "budget": budget,
        "search": search,
        "algorithms": case.entry,
    }


def gap(case: Scenario, problem: Any, seed: int, parameters: dict[str, Any]) -> float:
    given = {key: value for key, value in parameters.items() if value is not None}
    run = faga.solve(problem, case.entry["name"], seed=seed, evaluations=case.evaluations, **given)
    return 1.0 if run.gap is None else run.gap


def ours(case: Scenario, plan: Plan, seed: int, share: float = 1.0) -> dict[str, Any]:
    start = Space.start
    with (
        TemporaryDirectory() as out,
        # The defaults were tuned on these very problems, so start from the ranges' middles instead.
        mock.patch.object(Space, "start", lambda space, _: start(space, {})),
        mock.patch.object(sweep.Results, "write_report"),
    ):
        source = config_of(case, runs=int(share * case.runs), seed=seed)
        settings = sweep.run(source, out, inline=True, progress=False).manifest["settings"]
    return next(entry["parameters"] for entry in settings.values() if entry["role"] == "tuned")


def wilcoxon_pruner(case: Scenario, plan: Plan, seed: int) -> dict[str, Any]:
    """As Optuna's tutorial has it; the choice is the best trial that ran in full."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    instances = [(p, FIRST_SEED + s) for p in case.tuned_on for s in range(SEARCH_SEEDS)]
    space, rng, left, full = (
        Space(plan.searches[0].ranges, {}),
        np.random.default_rng(seed),
        case.runs,
        [],
    )
    sampler, pruner = optuna.samplers.TPESampler(seed=seed), optuna.pruners.WilcoxonPruner()
    study = optuna.create_study(sampler=sampler, pruner=pruner)
    while left:
        parameters, gaps = suggest(space, trial := study.ask()) or {}, []
        for k in rng.permutation(len(instances))[:left].tolist():
            gaps.append(gap(case, instances[k][0], instances[k][1], parameters))
            trial.report(gaps[-1], k)
            if trial.should_prune():
                break
        study.tell(trial, mean(gaps))
        left -= len(gaps)
        full += [(mean(gaps), parameters)] * (len(gaps) == len(instances))
    return min(full, key=lambda pair: pair[0])[1]


IRACE = """
suppressMessages(library(irace))
answers <- file("stdin", "r")
tell <- function(word, configuration)
  cat(word, unlist(lapply(configuration[parameters$names], as.character)), "\\n")
runner <- function(experiment, scenario) {{
  tell(paste("RUN", experiment$instance, experiment$seed), experiment$configuration)
  flush(stdout())
  list(cost = as.numeric(readLines(answers, 1)))
}}
parameters <- readParameters(text = '{parameters}', digits = 4)
scenario <- list(targetRunner = runner, instances = 1:{problems},
  maxExperiments = {runs}, seed = {seed}, logFile = "")
tell("BEST", irace(scenario, parameters)[1, ])
"""


def irace(case: Scenario, plan: Plan, seed: int) -> dict[str, Any]:
    """At its defaults. R asks for each run through a pipe."""
    ranges, lines = plan.searches[0].ranges, []
    for name, r in ranges.items():
        kind = "c" if r.choices else ("i" if r.is_whole else "r") + ",log" * r.log
        values = r.choices or (r.low - r.origin, r.high - r.origin)
        when = f" | {r.when}".replace("in [", "%in% c(").replace("]", ")") if r.when else ""
        lines.append(f'{name} "" {kind} ({", ".join(map(str, values))}){when}')

    def read(words: list[str]) -> dict[str, Any]:
        pairs = (
            (name, r, word)
            for (name, r), word in zip(ranges.items(), words, strict=True)
            if word != "NA"
        )
        return {
            k: word if r.choices else type(r.low)(float(word) + r.origin) for k, r, word in pairs
        }

    with TemporaryDirectory() as folder:
        facts = {"parameters": "\n".join(lines), "problems": len(case.tuned_on), "runs": case.runs}
        (script := Path(folder, "race.R")).write_text(IRACE.format(seed=seed, **facts))
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(["Rscript", script], cwd=folder, **pipes) as process:
            assert process.stdout
            for word, *words in (line.split() or [""] for line in process.stdout):
                if word == "RUN":
                    cost = gap(
                        case, case.tuned_on[int(words[0]) - 1], int(words[1]), read(words[2:])
                    )
                    print(cost, file=process.stdin, flush=True)
                elif word == "BEST":
                    return read(words)
    raise RuntimeError("irace gave no answer")


TUNERS: dict[str, Any] = {
    "faga-sweep": ours,
    "faga-sweep, half the runs": partial(ours, share=0.5),
    "irace": irace,
    "TPE with WilcoxonPruner": wilcoxon_pruner,
}


def held_out_gap(name: str, tuner: str, seed: int) -> float:
    case = scenario(name)
    chosen = TUNERS[tuner](case, make_plan(config_of(case)), seed)
    return mean(gap(case, p, s, chosen) for p in case.held_out for s in range(case.held_out_seeds))


def compare(name: str, tuners: list[str]) -> None:
    for tuner in tuners:
        gaps = on_each_core(partial(held_out_gap, name, tuner), TUNER_SEEDS)
        note(f"{name}, {tuner}: median {median(gaps):.3%}, from {min(gaps):.3%} to {max(gaps):.3%}")


if __name__ == "__main__":
    sides = {"ours": list(TUNERS)[:2], "peers": list(TUNERS)[2:]}
    names = ("knapsack", "continuous", "choices")
    chosen_parts(__doc__, {f"{k}-{s}": partial(compare, k, sides[s]) for k in names for s in sides})
