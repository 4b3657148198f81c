"""One run: an algorithm on a problem with a seed and a budget, its answer verified."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from pathlib import Path
from typing import Any

import problems
from faga.algorithms import builtin
from faga.budget import Budget
from faga.interface import Algorithm, Parameters
from faga.knapsack.relaxation import relaxation
from faga.result import Result
from faga.tally import STOP_REASONS, Outcome
from faga.user import callbacks
from faga.user.algorithm import UserAlgorithm
from problems import user_code
from problems.base import BaseProblem
from problems.errors import InputError, located

DEFAULT_EVALUATIONS = 100_000
MAX_SEED = 2**63 - 1


def solve(
    problem: BaseProblem | str | Path,
    algorithm: str | Callable[..., Any] | None = None,
    *,
    seed: int = 0,
    evaluations: int | None = None,
    iterations: int | None = None,
    seconds: float | None = None,
    stagnation: int | None = None,
    stop_at_optimum: bool = True,
    **parameters: Any,
) -> Result:
    """Run one algorithm on one problem.

    The algorithm defaults to `faga-repair` for a knapsack and `faga` otherwise, the budget to
    100,000 evaluations, and each parameter to its tuned value.
    """
    if not isinstance(problem, BaseProblem):
        problem = problems.load(problem)
    if algorithm is None:
        algorithm = "faga-repair" if isinstance(problem, problems.Knapsack) else "faga"
    if all(limit is None for limit in (evaluations, iterations, seconds, stagnation)):
        evaluations = DEFAULT_EVALUATIONS
    if not (isinstance(seed, Integral) and 0 <= seed <= MAX_SEED):
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    chosen = find_algorithm(algorithm, Path())
    for key, value in parameters.items():
        with located(key):
            parameters[key] = chosen.check(key, value)
    resolved = chosen.resolve(problem, parameters)
    if idle := parameters.keys() - resolved.keys():
        raise InputError(f"{min(idle)}: has no effect on {problem.name}")
    budget = Budget(evaluations, iterations, seconds, stagnation, stop_at_optimum)
    result = run(chosen, problem, budget, int(seed), resolved)
    if result.bound is None and isinstance(problem, problems.Knapsack):
        return replace(result, bound=relaxation(problem).bound / problem.whole.profit_scale)
    return result


def find_algorithm(algorithm: str | Callable[..., Any], folder: Path) -> Algorithm:
    if callable(algorithm):
        return UserAlgorithm(algorithm, getattr(algorithm, "__name__", "algorithm"))
    if not user_code.is_reference(algorithm):
        return builtin(algorithm)
    with located(algorithm):
        code = user_code.load(algorithm, folder)
        return UserAlgorithm(code.value, Path(algorithm).name, code.digest)


def run(
    algorithm: Algorithm, problem: BaseProblem, budget: Budget, seed: int, parameters: Parameters
) -> Result:
    """As `solve`, for arguments that are already checked and complete."""
    warm_up(algorithm, problem)
    started = time.perf_counter()
    outcome = algorithm.run(problem, budget, seed, parameters)
    seconds = time.perf_counter() - started + outcome.shared_seconds
    tally, value = outcome.tally, _verified_value(problem, outcome)
    length, to_optimum = tally["trace_length"], int(tally["evaluations_to_optimum"])
    return Result(
        algorithm=algorithm.name,
        problem=problem.name,
        seed=seed,
        parameters=dict(parameters),
        best_value=value,
        feasible=value is not None,
        violation=float(tally["violation"]),
        optimum=problem.optimum,
        best_known=problem.best_known,
        bound=outcome.bound,
        gap=None if value is None else problem.gap(value),
        hit=None if problem.optimum is None else to_optimum > 0,
        evaluations=int(tally["evaluations"]),
        evaluations_to_best=int(tally["evaluations_to_best"]) or None,
        evaluations_to_optimum=to_optimum or None,
        iterations=int(tally["iterations"]),
        seconds=seconds,
        stop_reason=STOP_REASONS[tally["stop"]],
        solution=None if value is None else outcome.solution,
        trace_evaluations=tally["trace_evaluations"][:length].copy(),
        trace_values=tally["trace_merits"][:length] / outcome.scale,
    )


@lru_cache(maxsize=4096)
def warm_up(algorithm: Algorithm, problem: BaseProblem) -> None:
    algorithm.warm_up(problem)
    if isinstance(problem, problems.Problem):
        callbacks.compiled(problem)


def _verified_value(problem: BaseProblem, outcome: Outcome) -> float | None:
    """Work the solution out again from the problem alone, and refuse it unless the two agree."""
    if not outcome.tally["trace_length"]:
        return None
    claimed = float(outcome.tally["best"] / outcome.scale)
    value, violation = problem.evaluate(outcome.solution)
    if math.isinf(value):
        raise FloatingPointError(f"the objective is {value} at x = {outcome.solution.tolist()}")
    if violation or not math.isclose(value, claimed, rel_tol=1e-12):
        raise ArithmeticError(
            f"the best solution scored {claimed!r} in the run, but {value!r} with violation "
            f"{violation!r} when checked; a problem must give the same answer for the same x"
        )
    return value
