"""Algorithms of your own: the usual rivals, from four libraries. rivals.toml compares them with
FAGA.

None counts anything or returns anything. `problem.cost` counts each evaluation, keeps the best
solution, and ends the function when the budget is spent.
"""

from numpy import ndarray, where
from numpy.random import Generator

from faga import Budget, MeteredProblem


def differential_evolution(
    problem: MeteredProblem,
    budget: Budget,
    rng: Generator,
    popsize: int = 5,
    recombination: float = 0.7,
) -> None:
    from scipy import optimize

    optimize.differential_evolution(
        problem.cost,
        optimize.Bounds(*problem.bounds),
        popsize=popsize,
        recombination=recombination,
        maxiter=10**9,
        tol=0,
        polish=False,
        rng=rng,
        callback=lambda intermediate_result: problem.end_iteration(),
    )


def particle_swarm(
    problem: MeteredProblem,
    budget: Budget,
    rng: Generator,
    population: int = 25,
    inertia: float = 0.73,
) -> None:
    from niapy.algorithms.basic import ParticleSwarmAlgorithm
    from niapy.problems import Problem
    from niapy.task import Task

    class Costs(Problem):
        def _evaluate(self, x: ndarray) -> float:
            return problem.cost(x)

    class Iterations(Task):
        def next_iter(self) -> None:
            super().next_iter()
            problem.end_iteration()

    low, high = problem.bounds
    speed = (high - low) / 5
    swarm = ParticleSwarmAlgorithm(
        population, c1=1.5, c2=1.5, w=inertia, min_velocity=-speed, max_velocity=speed, seed=rng
    )
    swarm.run(Iterations(Costs(problem.size, low, high)))
    if swarm.exception:  # outside the main thread, NiaPy keeps an exception instead of raising it
        raise swarm.exception


def cma_es(problem: MeteredProblem, budget: Budget, rng: Generator, sigma: float = 0.2) -> None:
    """pycma's CMA-ES, restarted with twice the population each time (IPOP)"""
    import cma

    low, high = problem.bounds
    options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    while True:  # in the unit cube, so that one sigma suits all variables
        strategy = cma.CMAEvolutionStrategy(rng.random(max(2, problem.size)), sigma, options)
        while not strategy.stop():
            points = strategy.ask()
            costs = [problem.cost(low + (high - low) * x[: problem.size]) for x in points]
            strategy.tell(points, costs)
            problem.end_iteration()
        options |= {"popsize": 2 * strategy.popsize, "seed": int(rng.integers(1, 2**31))}


def genetic_algorithm(
    problem: MeteredProblem, budget: Budget, rng: Generator, population: int = 100
) -> None:
    """pymoo's genetic algorithm, with its own handling of constraints"""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem

    class Rows(Problem):
        def _evaluate(self, x: ndarray, out: dict[str, ndarray], *_: object, **__: object) -> None:
            values, out["G"] = problem.evaluate(x)
            out["F"] = -values if problem.maximize else values

    low, high = problem.bounds
    search = GA(population).setup(
        Rows(n_var=problem.size, n_ieq_constr=1, xl=low, xu=high),
        termination=("n_gen", 10**9),
        seed=int(rng.integers(2**31)),
    )
    while search.has_next():
        search.next()
        problem.end_iteration()


def nsga2(problem: MeteredProblem, budget: Budget, rng: Generator, population: int = 100) -> None:
    """pymoo's NSGA-II, for several objectives"""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem

    class Rows(Problem):
        def _evaluate(self, x: ndarray, out: dict[str, ndarray], *_: object, **__: object) -> None:
            values, out["G"] = problem.evaluate(x)
            out["F"] = where(problem.maximize, -values, values)

    low, high = problem.bounds
    search = NSGA2(population).setup(
        Rows(n_var=problem.size, n_obj=problem.objectives, n_ieq_constr=1, xl=low, xu=high),
        termination=("n_gen", 10**9),
        seed=int(rng.integers(2**31)),
    )
    while search.has_next():
        search.next()
        problem.end_iteration()
