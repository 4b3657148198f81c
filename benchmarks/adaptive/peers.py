"""The peers, each as a user's algorithm, with the settings that its own users would choose."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize

from faga import Budget, MeteredProblem


def _start(problem: MeteredProblem, rng: Generator) -> Any:
    low, high = problem.bounds
    return low + (high - low) * rng.uniform(0.1, 0.9, problem.size)


def _strategy(problem: MeteredProblem, rng: Generator, **options: Any) -> Any:
    import cma

    low, high = problem.bounds
    options |= {"bounds": [low, high], "CMA_stds": high - low, "verbose": -9}
    return cma.CMAEvolutionStrategy(
        _start(problem, rng), 0.2, options | {"seed": rng.integers(1, 2**31)}
    )


def ipop(
    problem: MeteredProblem, budget: Budget, rng: Generator, size: int = 0, growth: int = 2
) -> None:
    """pycma, restarted with a population that grows."""
    size = size or 4 + int(3 * np.log(problem.size))
    while True:
        strategy, size = _strategy(problem, rng, popsize=size), growth * size
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, problem.cost(np.array(points)).tolist())


def final_mean(problem: MeteredProblem, budget: Budget, rng: Generator) -> Any:
    """pycma with a large population, whose answer under noise is its mean."""
    strategy = _strategy(problem, rng, popsize=100)
    for _ in range((budget.evaluations or 0) // 100 - 1):
        points = strategy.ask()
        strategy.tell(points, problem.cost(np.array(points)).tolist())
    return strategy.result.xfavorite


def differential_evolution(
    problem: MeteredProblem, budget: Budget, rng: Generator, size: int
) -> None:
    low, high = problem.bounds
    while True:
        options = {"updating": "deferred", "vectorized": True, "polish": False, "tol": 1e-12}
        first = rng.uniform(low, high, (size, problem.size))
        optimize.differential_evolution(
            lambda x: problem.cost(x.T),
            optimize.Bounds(low, high),
            init=first,
            maxiter=10**6,
            rng=rng,
            **options,
        )


def _restarted(
    method: str, options: dict[str, Any], problem: MeteredProblem, budget: Budget, rng: Generator
) -> None:
    warnings.simplefilter("ignore")
    while True:
        bounds = optimize.Bounds(*problem.bounds)
        optimize.minimize(
            problem.cost, _start(problem, rng), method=method, bounds=bounds, options=options
        )


cobyqa = partial(_restarted, "COBYQA", {"initial_tr_radius": 2, "final_tr_radius": 1e-8})
slsqp = partial(_restarted, "SLSQP", {"ftol": 1e-11, "maxiter": 1000})
lbfgsb = partial(
    _restarted, "L-BFGS-B", {"maxfun": 10**9, "maxiter": 10**9, "ftol": 0, "gtol": 1e-12}
)


def constrained_slsqp(slacks: Any, problem: MeteredProblem, budget: Budget, rng: Generator) -> None:
    """SLSQP in the unit cube, restarted. The constraints at a point come free with its value."""
    warnings.simplefilter("ignore")
    low, high = problem.bounds

    def value(u: Any, scale: float) -> float:
        return float(scale * problem.evaluate(low + (high - low) * u)[0])

    limits = {"type": "ineq", "fun": lambda u: slacks(low + (high - low) * u.clip(0, 1))}
    while True:
        start = rng.random(problem.size)
        scale = 1 / max(1, float(np.linalg.norm(optimize.approx_fprime(start, value, 1e-8, 1.0))))
        options = {"maxiter": 100, "ftol": 1e-13, "eps": 1e-8}
        optimize.minimize(
            value,
            start,
            (scale,),
            "SLSQP",
            bounds=[(0, 1)] * problem.size,
            constraints=limits,
            options=options,
        )


def one_plus_one(problem: MeteredProblem, budget: Budget, rng: Generator) -> None:
    """The (1+1) EA at the rate 1/n. It accepts ties, and never evaluates a copy of its parent."""
    counts, n = problem.bounds[1] + 1, problem.size
    cost = problem.cost(parent := np.floor(rng.random(n) * counts))
    while True:
        for changes in filter(None, rng.binomial(n, 1 / n, 1000).tolist()):
            child = parent.copy()
            for k, draw in zip(rng.integers(n, size=changes), rng.random(changes), strict=True):
                child[k] = (parent[k] + 1 + int(draw * (counts[k] - 1))) % counts[k]
            if (new := problem.cost(child)) <= cost:
                parent, cost = child, new
