"""What is measured. `Trial` says who runs, on which draws of the problems, and with which seeds."""

import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import faga
import problems
from benchmarks.adaptive import cases, peers
from benchmarks.common import note, on_each_core
from configs.rivals import minionpy
from sweep.analysis.per_problem import TARGETS

NAME = "faga-adaptive"
SEEN = range(61)
"""The draws that were in view when the defaults were chosen."""


class Trial(NamedTuple):
    draws: range = range(61, 64)
    has_peers: bool = True
    each: Callable[..., list[Any]] = on_each_core

    def runs(
        self, algorithm: Any, make: Any, keys: Iterable[Any], evaluations: int, **given: Any
    ) -> list[faga.Result]:
        """Run on `make(key, draw)`, for each key and draw, with the draw as the seed."""
        pairs = list(product(keys, self.draws))
        return self.each(partial(_run, algorithm, make, evaluations, given), pairs)

    def sides(self, **others: Any) -> Iterable[tuple[str, Any]]:
        return ({"ours": NAME} | (others if self.has_peers else {})).items()


def _run(algorithm: Any, make: Any, evaluations: int, given: Any, pair: Any) -> faga.Result:
    problem = make(*pair)
    if isinstance(problem, tuple):
        problem, algorithm = (
            problem[0],
            algorithm if algorithm == NAME else partial(algorithm, problem[1]),
        )
    return faga.solve(problem, algorithm, seed=pair[1], evaluations=evaluations, **given)


def score(runs: list[faga.Result]) -> str:
    """The share of the 51 targets, from 100 to 10^-8, that the runs reach."""
    errors = np.array([np.inf if run.shortfall is None else run.shortfall for run in runs])
    return f"{np.mean(errors[:, None] <= TARGETS):.3f}"


def hits(runs: list[faga.Result]) -> str:
    return f"{sum(bool(run.hit) for run in runs)} of {len(runs)}"


def bbob(trial: Trial, budgets: Iterable[int] = (200, 2000, 20_000)) -> None:
    """Take twice the draws, since luck on two functions moves the score of three by 0.02."""
    trial = trial._replace(draws=range(trial.draws[0], trial.draws.stop + len(trial.draws)))
    for budget in budgets:
        peer = {200: {"COBYQA": peers.cobyqa}, 2000: {"SLSQP": peers.slsqp}}.get(
            budget, {"IPOP": peers.ipop}
        )
        for name, algorithm in trial.sides(**peer):
            runs = trial.runs(algorithm, cases.bbob, range(1, 25), budget)
            note(f"BBOB, {budget:,}, {name}: {score(runs)}")


def unseen(trial: Trial) -> None:
    """Measure a suite that had no part in choosing the defaults. Keep it so."""
    for name, algorithm in trial.sides(IPOP=peers.ipop):
        runs = trial.runs(algorithm, cases.cec2014, range(1, 31), 20_000)
        note(f"CEC 2014, 20,000, {name}: {score(runs)}")


def batches(trial: Trial) -> None:
    others = {
        "pycma": partial(peers.ipop, size=16),
        "SciPy's DE": partial(peers.differential_evolution, size=16),
    }
    for budget, (name, algorithm) in product((2000, 20_000), trial.sides(**others)):
        given = {"batch": 16} if algorithm == NAME else {}
        runs = trial.runs(algorithm, cases.bbob, range(1, 25), budget, **given)
        note(f"BBOB, {budget:,}, 16 at a time, {name}: {score(runs)}")


def noise(trial: Trial) -> None:
    for kind, (name, algorithm) in product(cases.NOISES, trial.sides(pycma=peers.final_mean)):
        runs = trial.runs(algorithm, cases.noisy, [kind], 20_000)
        errors = [np.sum((run.solution - cases.centre(10, run.seed)) ** 2) for run in runs]
        note(f"{kind} noise, {name}: a true error of {np.median(errors):.2g}")


def _pbo(function: int, draw: int) -> Any:
    size = 100 if draw not in SEEN else 81 if function != 24 else 80
    return problems.load(f"pbo(dimensions={size}, functions={function})")


def _graph(number: int, draw: int) -> Any:
    return cases.graph(number + (draw in SEEN))


def discrete(trial: Trial) -> None:
    for name, algorithm in trial.sides(EA=peers.one_plus_one):
        note(f"PBO, {name}: {hits(trial.runs(algorithm, _pbo, range(1, 26), 20_000))}")
        for kind, number in (("max-cut", 2000), ("max-cut", 2003), ("max-coverage", 2100)):
            values = [
                run.best_value or 0 for run in trial.runs(algorithm, _graph, [number], 10_000)
            ]
            note(f"{kind} {number}, {name}: {np.mean(values):.1f}")
        kinds = ("table", "wide table", "match", "colouring")
        five = trial._replace(draws=range(trial.draws[0], trial.draws[0] + 5))
        runs = five.runs(algorithm, cases.with_categories, kinds, 10_000)
        note(f"categories, {name}: {hits(runs)}")


def _cec2006(number: int, _: int) -> Any:
    return cases.cec2006(number)


def constrained(trial: Trial) -> None:
    numbers = [k for k in range(1, 25) if k not in (20, 22)]
    for name, algorithm in trial.sides(SLSQP=peers.constrained_slsqp):
        runs = trial.runs(algorithm, _cec2006, numbers, 50_000)
        solved = np.array([run.shortfall is not None and run.shortfall <= 1e-4 for run in runs])
        missed = np.repeat(numbers, len(trial.draws))[~solved].tolist()
        note(f"CEC 2006, {name}: {solved.sum()} of {len(runs)}; it misses {missed}")


def _large(key: tuple[str, int], draw: int) -> Any:
    return cases.large(*key, draw)


def large(trial: Trial) -> None:
    kinds = [*product(("cigar", "Schwefel 1.2", "chain", "Rastrigin"), (200, 1000))]
    for name, algorithm in trial.sides(**{"L-BFGS-B": peers.lbfgsb}):
        runs = trial._replace(draws=trial.draws[:1]).runs(algorithm, _large, kinds, 100_000)
        note(
            f"{name}: "
            + ", ".join(
                f"{k} {n}: {r.best_value:.2g}" for (k, n), r in zip(kinds, runs, strict=True)
            )
        )
    for key in (("wide", 10), ("corner", 100)):
        worst = max(run.best_value or 0 for run in trial.runs(NAME, _large, [key], 20_000))
        note(f"{key[0]}: at worst {worst:.2g}")


def _cec2022(function: int, _: int) -> Any:
    return problems.load(f"cec2022(dimensions=10, functions={function})")


def cec2022(trial: Trial) -> None:
    rivals = {k: partial(minionpy, method=k) for k in ("ARRDE", "jSO", "LSHADE")}
    for name, algorithm in trial.sides(**rivals):
        note(f"CEC 2022, {name}: {score(trial.runs(algorithm, _cec2022, range(1, 13), 200_000))}")


_load = cache(problems.load)


def _design(name: str, _: int) -> Any:
    return _load(name)


def others(trial: Trial) -> None:
    """Measure mixed variables, and the engineering designs."""
    note(f"bbob-mixint: {score(trial.runs(NAME, cases.mixed_integer, range(1, 25), 10_000))}")
    thirty = trial._replace(
        draws=range(100 * (trial.draws[0] - 1), 100 * (trial.draws[0] - 1) + 30)
    )
    names = [problem.name for problem in problems.load_all("design")]
    runs = thirty.runs(NAME, _design, names, 20_000)
    note(", ".join(f"{k}: {hits([run for run in runs if run.problem == k])}" for k in names))


def ablation(trial: Trial) -> None:
    for steps in ("both", "no-firefly", "no-genetic", "no-walk", "no-descent", "no-surrogate"):
        scores = [
            score(trial.runs(NAME, cases.bbob, range(1, 25), n, steps=steps))
            for n in (2000, 20_000)
        ]
        mixed = score(trial.runs(NAME, cases.mixed_integer, range(1, 25), 10_000, steps=steps))
        bits = hits(trial.runs(NAME, _pbo, range(1, 26), 20_000, steps=steps))
        note(f"{steps}: BBOB {' and '.join(scores)}, bbob-mixint {mixed}, PBO {bits}")


def speed(_: Trial) -> None:
    """Run it on an earlier commit too, to compare."""
    for name, evaluations in (
        ("rastrigin", 500_000),
        ("rosenbrock", 500_000),
        ("spring", 500_000),
        ("rastrigin(dimensions=1000)", 50_000),
    ):
        times = []
        for seed in range(4):
            started = time.perf_counter()
            faga.solve(name, NAME, seed=seed, evaluations=evaluations, stop_at_optimum=False)
            times.append(time.perf_counter() - started)
        note(f"{name}: {1e6 * np.median(times[1:]) / evaluations:.2f} µs an evaluation")
