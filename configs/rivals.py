"""Algorithms of your own: two of the paper's rivals. rivals.toml compares them with FAGA.

Neither counts anything or returns anything. `problem.cost` counts each evaluation, keeps the best
solution, and ends the function when the budget is spent.
"""

from numpy import ndarray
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
