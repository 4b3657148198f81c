"""`faga-adaptive` on BBOB beside pycma and pygmo, its ablation, the designs, and its speed."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import faga
import problems
from benchmarks.common import SEEDS, chosen_parts, note, on_each_core
from problems.suites import published
from sweep import signed_rank
from sweep.analysis.per_problem import TARGETS

NAME, BBOB_SEEDS = "faga-adaptive", range(5)


def ipop(problem: faga.MeteredProblem, budget: faga.Budget, rng: np.random.Generator) -> None:
    import cma

    options = {"bounds": [-5, 5], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    cma.fmin2(problem.cost, lambda: rng.uniform(-4, 4, problem.size), 2, options, restarts=50)


def pygmos(
    kind: str, problem: faga.MeteredProblem, budget: faga.Budget, rng: np.random.Generator
) -> None:
    import pygmo

    class Costs:
        def fitness(self, x: Any) -> list[float]:
            return [problem.cost(x)]

        def get_bounds(self) -> Any:
            return problem.bounds

    while True:
        seed = int(rng.integers(2**31))
        algorithm = pygmo.algorithm(
            getattr(pygmo, kind)(gen=10**6, ftol=1e-12, xtol=1e-12, seed=seed)
        )
        algorithm.evolve(pygmo.population(Costs(), 3 * problem.size, seed=seed))


CONTENDERS: dict[str, tuple[str | Callable[..., None], dict[str, Any]]] = {
    NAME: (NAME, {}),
    "its firefly step": (NAME, {"steps": "firefly"}),
    "its genetic step": (NAME, {"steps": "genetic"}),
    "faga": ("faga", {}),
    "IPOP-CMA-ES": (ipop, {}),
    **{f"pygmo's {kind}": (partial(pygmos, kind), {}) for kind in ("de", "sade", "de1220")},
}


def shares_of_targets(contender: str, name: str) -> list[float]:
    (algorithm, given), problem = CONTENDERS[contender], problems.load(name)
    runs = (
        faga.solve(problem, algorithm, seed=s, evaluations=2000 * problem.size, **given)
        for s in BBOB_SEEDS
    )
    return [float(np.mean((run.shortfall or 0) <= TARGETS)) for run in runs]


def bbob(dimensions: int, contenders: list[str]) -> None:
    names = [p.name for p in problems.load_all(f"bbob(dimensions={dimensions}, instances=1-2)")]
    shares = {}
    for each in contenders:
        shares[each] = np.array(on_each_core(shares_of_targets, [each] * 48, names))
        leads = shares[NAME] - shares[each]  # by problem and seed
        error = np.sqrt(leads.var(axis=1, ddof=1).mean() / leads.size)
        note(
            f"{dimensions} dimensions, {each}: {shares[each].mean():.3f}, behind by "
            f"{leads.mean():.3f} ± {error:.3f}, p = {signed_rank.two_sided(leads.mean(axis=1)):.2g}"
        )


def hits(name: str) -> str:
    problem = problems.load(name)
    runs = [faga.solve(problem, NAME, seed=seed, evaluations=20_000) for seed in SEEDS]
    return f"{name}: {sum(r.feasible for r in runs)} feasible, {sum(bool(r.hit) for r in runs)} hit"


def shifted_median(name: str) -> str:
    budget, problem = (
        int(published.faga_figures("evaluations")[name]),
        problems.load(f"{name}(shift=1)"),
    )
    values = [
        faga.solve(problem, NAME, seed=seed, evaluations=budget).best_value or 0 for seed in SEEDS
    ]
    return f"{name}, shifted: median {median(values):.2g}, {sum(v <= 1e-8 for v in values)} hit"


def papers() -> None:
    for function, suite in ((hits, "design"), (shifted_median, "functions")):
        note("\n".join(on_each_core(function, [p.name for p in problems.load_all(suite)])))


def speed() -> None:
    import cma
    import pygmo

    def ours(algorithm: str, name: str, evaluations: int) -> Callable[[], int]:
        solve = partial(faga.solve, problems.load(name), algorithm, stop_at_optimum=False)
        return lambda: solve(evaluations=evaluations).evaluations

    def de() -> int:
        population = pygmo.population(pygmo.rastrigin(30), 50, seed=0)
        return (
            pygmo.algorithm(pygmo.de(gen=2000, ftol=0, xtol=0))
            .evolve(population)
            .problem.get_fevals()
        )

    def pycma() -> int:
        options = {"verbose": -9, "maxfevals": 5000}
        return cma.fmin2(rastrigin.objective, np.ones(30), 2, options)[1].countevals

    rastrigin: Any = problems.load("rastrigin")
    contenders = {
        "faga": ours("faga", "rastrigin", 100_000),
        "pygmo's de": de,
        NAME: ours(NAME, "rastrigin", 100_000),
        "pycma": pycma,
        f"{NAME}, 1,000 variables": ours(NAME, "rastrigin(dimensions=1000)", 10_000),
    }
    costs: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(6):
        for name, contender in contenders.items():
            started = time.perf_counter()
            evaluations = contender()
            costs[name].append((time.perf_counter() - started) / evaluations)
    cost = {name: median(times[1:]) for name, times in costs.items()}
    note(", ".join(f"{name}: {seconds * 1e6:.2f} µs" for name, seconds in cost.items()))
    for own, peer in (("faga", "pygmo's de"), (NAME, "pycma")):
        note(f"{own} takes 1/{cost[peer] / cost[own]:.1f} of the time of {peer}")


if __name__ == "__main__":
    pair = [NAME, "IPOP-CMA-ES"]
    parts = {str(n): partial(bbob, n, list(CONTENDERS) if n == 10 else pair) for n in (10, 5, 20)}
    chosen_parts(__doc__, {**parts, "paper": papers, "speed": speed})
