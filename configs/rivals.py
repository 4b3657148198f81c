"""The usual rivals: an adapter for each of five libraries. rivals.toml compares them with FAGA.

Each adapter takes the `method`'s name and any of its parameters, so a rival is one entry, and its
parameters can be searched like those of any algorithm:

    { name = "rivals.py:niapy", method = "GreyWolfOptimizer", population_size = 30 }

No adapter counts or returns anything. `problem.cost` counts each evaluation, keeps the best
solution, and ends the function when the budget is spent. Each refuses a parameter that its method
does not have, since a search would tune that for nothing.
"""

import re
import warnings
from importlib import import_module
from inspect import signature
from pkgutil import walk_packages
from typing import Any

from numpy import array, ndarray, where
from numpy.random import Generator

from faga import Budget, MeteredProblem
from problems import ParameterError

ENDLESS = 10**9


def scipy(
    problem: MeteredProblem, budget: Budget, rng: Generator, method: str, **options: Any
) -> None:
    """A global optimiser of SciPy, or a method of `minimize` with restarts"""
    from scipy import optimize

    bounds = optimize.Bounds(*problem.bounds)
    usual: dict[str, dict[str, Any]] = {
        "differential_evolution": {  # its F is `mutation`, and its CR `recombination`
            "maxiter": ENDLESS,
            "tol": 0,
            "polish": False,
            "rng": rng,
            "callback": lambda intermediate_result: problem.end_iteration(),
        },
        "dual_annealing": {"maxiter": ENDLESS, "rng": rng},
        "direct": {"maxfun": budget.evaluations or 10**6, "maxiter": 10**6},
        "shgo": {},
    }
    if method in usual:
        _refuse_unknown(method, options, {*signature(getattr(optimize, method)).parameters})
        getattr(optimize, method)(problem.cost, bounds, **usual[method] | options)
        return
    while True:
        start = rng.uniform(*problem.bounds)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Unknown solver options")
                optimize.minimize(
                    problem.cost, start, method=method, bounds=bounds, options=options
                )
        except optimize.OptimizeWarning as unknown:
            raise ParameterError(f"{method}: {unknown}") from None
        problem.end_iteration()


def niapy(
    problem: MeteredProblem, budget: Budget, rng: Generator, method: str, **options: Any
) -> None:
    """An algorithm of NiaPy, by the name of its class"""
    from niapy.problems import Problem
    from niapy.task import Task
    from niapy.util.factory import get_algorithm

    class Costs(Problem):
        def _evaluate(self, x: ndarray) -> float:
            return problem.cost(x)

    class Iterations(Task):
        def next_iter(self) -> None:
            super().next_iter()
            problem.end_iteration()

    search = get_algorithm(method, seed=rng, **options)
    _refuse_unknown(method, options, _keywords(search))
    limits = {"max_evals": budget.evaluations, "max_iters": budget.iterations}  # some plan by them
    search.run(
        Iterations(Costs(problem.size, *problem.bounds), **{k: v for k, v in limits.items() if v})
    )
    if search.exception:  # outside the main thread, NiaPy keeps an exception instead of raising it
        raise search.exception


def _keywords(*objects: object) -> set[str]:
    """Return the parameters that the objects' classes take, with those of their base classes."""
    kinds = (kind for each in objects for kind in type(each).__mro__)
    return {name for kind in kinds for name in signature(vars(kind).get("__init__", id)).parameters}


def _refuse_unknown(method: str, options: dict[str, Any], known: set[str]) -> None:
    if unknown := options.keys() - known:
        raise ParameterError(f"{method} has no parameter {min(unknown)}")


def pymoo(
    problem: MeteredProblem, budget: Budget, rng: Generator, method: str, **options: Any
) -> None:
    """An algorithm of pymoo, such as GA, DE or NSGA2, with its own handling of constraints"""
    from pymoo.core.problem import Problem

    class Rows(Problem):
        def _evaluate(self, x: ndarray, out: dict[str, ndarray], *_: object, **__: object) -> None:
            values, out["G"] = problem.evaluate(x)
            out["F"] = where(problem.maximize, -values, values)

    low, high = problem.bounds
    rows = Rows(n_var=problem.size, n_obj=problem.objectives, n_ieq_constr=1, xl=low, xu=high)
    search = _in_pymoo(method)(**options)
    _refuse_unknown(method, options, _keywords(search, getattr(search, "mating", None)))
    search.setup(rows, termination=("n_gen", ENDLESS), seed=int(rng.integers(2**31)))
    while search.has_next():
        search.next()
        problem.end_iteration()


def _in_pymoo(name: str) -> Any:
    """Return the algorithm of this name, from the module whose name is most like it."""
    package = import_module("pymoo.algorithms")
    modules = [each.name for each in walk_packages(package.__path__, "pymoo.algorithms.")]
    for module in sorted(modules, key=lambda each: not each.endswith(f".{name.lower()}")):
        if found := getattr(import_module(module), name, None):
            return found
    raise ValueError(f"pymoo has no algorithm {name}")


def minionpy(
    problem: MeteredProblem, budget: Budget, rng: Generator, method: str, **options: Any
) -> None:
    """An algorithm of minionpy, such as LSHADE, jSO or ARRDE"""
    library = import_module("minionpy")
    # Only its docstrings list the options. A short name such as DE is that of no class.
    kinds = [vars(library)[method]] if method in vars(library) else vars(library).values()
    docs = " ".join(kind.__init__.__doc__ or "" for kind in kinds)
    _refuse_unknown(method, options, set(re.findall(r'"(\w+)"\s*:', docs)))
    library.Minimizer(
        lambda points: problem.cost(array(points)).tolist(),
        list(zip(*problem.bounds, strict=True)),
        x0=[rng.uniform(*problem.bounds).tolist()],
        algo=method,
        maxevals=budget.evaluations or ENDLESS,
        seed=int(rng.integers(2**31)),
        options=options,
    ).optimize()


def pycma(
    problem: MeteredProblem,
    budget: Budget,
    rng: Generator,
    method: str = "IPOP",
    sigma: float = 0.2,
    **options: Any,
) -> None:
    """pycma's CMA-ES, with restarts by the method IPOP, BIPOP or plain"""
    import cma

    low, high = problem.bounds
    if (kind := method.lower()) not in ("ipop", "bipop", "plain"):
        raise ValueError(f"the method must be IPOP, BIPOP or plain, not {method}")
    _refuse_unknown(method, options, {*cma.CMAOptions.defaults()})
    cma.fmin2(  # in the unit cube, so that one sigma suits all variables
        lambda x: problem.cost(low + (high - low) * x[: problem.size]),
        lambda: rng.random(max(2, problem.size)),
        sigma,
        {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**30))} | options,
        restarts=1000,
        callback=lambda _: problem.end_iteration(),
        bipop=kind == "bipop",
        incpopsize=1 if kind == "plain" else 2,
    )


# Five rivals with the settings that their users would choose.


def differential_evolution(
    problem: MeteredProblem,
    budget: Budget,
    rng: Generator,
    popsize: int = 5,
    recombination: float = 0.7,
    mutation: float | tuple[float, float] = (0.5, 1.0),
) -> None:
    """SciPy's differential evolution"""
    rates = {"recombination": recombination, "mutation": mutation}
    scipy(problem, budget, rng, "differential_evolution", popsize=popsize, **rates)


def particle_swarm(
    problem: MeteredProblem,
    budget: Budget,
    rng: Generator,
    population: int = 25,
    inertia: float = 0.73,
) -> None:
    """NiaPy's particle swarm, with Clerc's constants"""
    speed = (problem.bounds[1] - problem.bounds[0]) / 5
    options = {"c1": 1.5, "c2": 1.5, "w": inertia, "min_velocity": -speed, "max_velocity": speed}
    niapy(problem, budget, rng, "ParticleSwarmAlgorithm", population_size=population, **options)


def cma_es(problem: MeteredProblem, budget: Budget, rng: Generator, sigma: float = 0.2) -> None:
    """pycma's CMA-ES, restarted with twice the population each time (IPOP)"""
    pycma(problem, budget, rng, "IPOP", sigma)


def genetic_algorithm(
    problem: MeteredProblem, budget: Budget, rng: Generator, population: int = 100
) -> None:
    """pymoo's genetic algorithm"""
    pymoo(problem, budget, rng, "GA", pop_size=population)


def nsga2(problem: MeteredProblem, budget: Budget, rng: Generator, population: int = 100) -> None:
    """pymoo's NSGA-II, for several objectives"""
    pymoo(problem, budget, rng, "NSGA2", pop_size=population)
