"""One run: an algorithm on a problem with a seed and a budget, its answer verified."""

import logging
import math
import statistics
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

import problems
from faga.algorithms import builtin
from faga.common import callbacks
from faga.common.budget import Budget
from faga.common.interface import Algorithm, Parameters, is_own_operator
from faga.common.relaxation import relaxation
from faga.common.tally import STOP_REASONS, Outcome
from faga.common.user_operator import UserOperator
from faga.compiled import clock
from faga.compiled.rng import stream_for
from faga.result import Result
from faga.user.algorithm import UserAlgorithm, load_algorithm
from faga.user.run_context import run_context
from problems.base import BaseProblem, once_per_problem
from problems.errors import InputError, located
from problems.user_code import loading
from problems.user_code.escaping import Boundary

DEFAULT_EVALUATIONS = 100_000
FRESH_EVALUATIONS = 30
MAX_SEED = 2**63 - 1
log = logging.getLogger(__name__)


class UnrepeatableError(ArithmeticError):
    """Not worth another try: one that succeeded would only have been lucky."""


def solve(
    problem: BaseProblem | str | Path,
    algorithm: str | Callable[..., object] | None = None,
    *,
    seed: int = 0,
    evaluations: int | None = None,
    iterations: int | None = None,
    seconds: float | None = None,
    stagnation: int | None = None,
    stop_at_optimum: bool = True,
    **parameters: object,
) -> Result:
    """Run one algorithm on one problem.

    Args:
        problem: A problem, or anything that `problems.load` takes.
        algorithm: A built-in name, `file.py:name` or a function. The default is `faga-repair` for
            a knapsack, `faga-pareto` for several objectives, and `faga` otherwise.
        seed: The same seed gives the same run.
        evaluations: The most evaluations. It is 100,000 if no other limit is given.
        iterations: The most iterations.
        seconds: The most time.
        stagnation: The most iterations in a row that do not improve the best solution.
        stop_at_optimum: Whether to stop on reaching the problem's proven optimum.
        **parameters: The algorithm's own. Each defaults to its tuned value.

    Returns:
        What the run found, with its solution checked again.

    Raises:
        InputError: An argument is unknown or out of range, or the algorithm cannot take the
            problem.

    Example:
        >>> faga.solve("weish01", "faga-repair", evaluations=5000).best_value
        4554.0
    """
    if not isinstance(problem, BaseProblem):
        problem = problems.load(problem)
    limits = {"evaluations": evaluations, "iterations": iterations}
    limits |= {"seconds": seconds, "stagnation": stagnation}  # type: ignore[dict-item]
    if not (limited := {key for key, limit in limits.items() if limit is not None}):
        evaluations = DEFAULT_EVALUATIONS
    if not (isinstance(seed, Integral) and 0 <= seed <= MAX_SEED):
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    chosen = find_algorithm(default_algorithm(problem) if algorithm is None else algorithm, Path())
    for key in sorted(limited & set(chosen.declared if isinstance(chosen, UserAlgorithm) else ())):
        log.warning(
            "solve(%s=) sets the budget, and not the parameter of %s with that name; "
            "set that with functools.partial, or rename it",
            *(key, chosen.name),
        )
    for key, value in parameters.items():
        with located(key):
            parameters[key] = chosen.check(key, value)
            if key in chosen.operators and is_own_operator(value):
                parameters[key] = UserOperator.find(value, Path()).check(key)
    resolved = chosen.resolve(problem, parameters)
    if idle := parameters.keys() - resolved.keys():
        raise InputError(f"{min(idle)}: has no effect on {problem.name}")
    budget = Budget(evaluations, iterations, seconds, stagnation, stop_at_optimum)
    result = run(chosen, problem, budget, int(seed), resolved)
    if result.bound is None and isinstance(problem, problems.Knapsack) and not problem.aims:
        return replace(result, bound=relaxation(problem).bound / problem.whole.profit_scale)
    return result


def default_algorithm(problem: BaseProblem) -> str:
    if problem.aims:
        return "faga-pareto"
    return "faga-repair" if isinstance(problem, problems.Knapsack) else "faga"


def find_algorithm(algorithm: object, folder: Path) -> Algorithm:
    """Return the algorithm for a built-in name, a text such as `file.py:name`, or a function."""
    if not isinstance(algorithm, str):
        named = getattr(algorithm, "func", algorithm)
        return UserAlgorithm(algorithm, getattr(named, "__name__", "algorithm"))
    if loading.is_reference(algorithm):
        return load_algorithm(algorithm, folder)[0]
    return builtin(algorithm)


def run(
    algorithm: Algorithm, problem: BaseProblem, budget: Budget, seed: int, parameters: Parameters
) -> Result:
    """Do one run, as `solve` does, for arguments that are already checked and complete."""
    warm_up(algorithm, problem)
    operators = {key: value for key, value in parameters.items() if type(value) is UserOperator}
    with _run_context(problem, [algorithm, *operators.values()], seed), clock.running(), Boundary():
        started = clock.now()
        outcome = algorithm.run(problem, budget, seed, parameters)
        seconds = clock.now() - started + outcome.shared_seconds
        judge = (
            _verified_volume if problem.aims else _fresh_mean if problem.noisy else _verified_value
        )
        value = judge(problem, outcome)
    tally, hit = outcome.tally, None
    length, to_optimum = tally["trace_length"], int(tally["evaluations_to_optimum"])
    if problem.optimum is not None:
        hit = value is not None and problem.hits(value) and (to_optimum > 0 or problem.noisy)
        to_optimum = hit and (to_optimum or int(tally["evaluations_to_best"]))
    return Result(
        algorithm=algorithm.name,
        problem=problem.name,
        seed=seed,
        parameters={**parameters, **{key: each.name for key, each in operators.items()}},
        best_value=value,
        feasible=value is not None,
        violation=float(tally["violation"]),
        optimum=problem.optimum,
        best_known=problem.best_known,
        bound=outcome.bound,
        gap=None if value is None else problem.gap(value),
        shortfall=None if value is None else problem.shortfall(value),
        hit=hit,
        evaluations=int(tally["evaluations"]),
        evaluations_to_best=int(tally["evaluations_to_best"]) or None,
        evaluations_to_optimum=to_optimum or None,
        iterations=int(tally["iterations"]),
        seconds=seconds,
        stop_reason=STOP_REASONS[tally["stop"]],
        solution=None if value is None or problem.aims else outcome.solution,
        front=outcome.front,
        front_solutions=outcome.solution if problem.aims else None,
        trace_evaluations=tally["trace_evaluations"][:length].copy(),
        trace_values=tally["trace_merits"][:length] / outcome.scale,
        failed_evaluations=int(tally["failures"])
        if getattr(problem, "on_failure", "") == "worst"
        else None,
        metrics=outcome.metrics or {},
    )


def warm_up(algorithm: Algorithm, problem: BaseProblem) -> None:
    if algorithm.name not in (warmed := _warmed(problem)):
        algorithm.warm_up(problem)
        if isinstance(problem, problems.Problem) and not problem.measured_by:
            with problem.activated():
                callbacks.compiled(problem)
        warmed.add(algorithm.name)


@once_per_problem
def _warmed(_: BaseProblem) -> set[str]:
    return set()


def _run_context(
    problem: BaseProblem, others: list[object], seed: int
) -> AbstractContextManager[None]:
    own = [each for each in others if isinstance(each, UserAlgorithm | UserOperator)]
    is_remote = getattr(problem, "measured_by", None)
    if not (sources := [each.source for each in (*(() if is_remote else problem.own_code), *own)]):
        return nullcontext()
    return run_context(sources, int(stream_for(problem, seed)[0]))


def _fresh_mean(problem: BaseProblem, outcome: Outcome) -> float | None:
    """Return the mean of fresh evaluations of the solution, or None if most find it infeasible.

    The best of many noisy values is a lucky one, and so is every point of its trace.
    """
    if not (tally := outcome.tally)["trace_length"]:
        return None
    assert isinstance(problem, problems.Problem)
    fresh = [
        each[:2] for each in problem.measure_rows(np.tile(outcome.solution, (FRESH_EVALUATIONS, 1)))
    ]
    if violation := statistics.median_high(violation for _, violation in fresh):
        tally["violation"], tally["trace_length"], tally["evaluations_to_best"] = violation, 0, 0
        return None
    value = statistics.fmean(value for value, _ in fresh)
    tally["trace_length"], tally["trace_merits"][0] = 1, value * outcome.scale
    tally["trace_evaluations"][0] = tally["evaluations_to_best"]
    return value


def _verified_value(problem: BaseProblem, outcome: Outcome) -> float | None:
    """Work the solution out again from the problem alone, and refuse it unless the two agree."""
    if not outcome.tally["trace_length"]:
        return None
    claimed = float(outcome.tally["best"] / outcome.scale)
    is_costly = isinstance(problem, problems.Problem) and (problem.expensive or problem.measured_by)
    value, violation = (claimed, 0.0) if is_costly else problem.evaluate(outcome.solution)
    if math.isinf(value):
        raise FloatingPointError(f"the objective is {value} at x = {outcome.solution.tolist()}")
    if violation or not math.isclose(value, claimed, rel_tol=1e-12):
        raise UnrepeatableError(
            f"the best solution scored {claimed!r} in the run, but {value!r} with violation "
            f"{violation!r} when checked; a problem must give the same answer for the same x, "
            "unless it is made with Problem(noisy=True)"
        )
    return value


def _verified_volume(problem: BaseProblem, outcome: Outcome) -> float | None:
    """Work out each point of the front again, and return its hypervolume."""
    assert problem.aims and outcome.front is not None
    if not len(front := outcome.front):
        return None
    values, violations = zip(*map(problem.evaluate, outcome.solution), strict=True)
    is_same = np.allclose(values, front, rtol=1e-12, atol=0) and not any(violations)
    if not (is_same and problem.aims.are_undominated(front).all()):
        raise UnrepeatableError(
            "a point of the front gave other values when it was checked; "
            "a problem must give the same answer for the same x"
        )
    if not outcome.tally["best"]:
        log.warning(
            "%s: no point is better than the reference point in every objective", problem.name
        )
    return float(outcome.tally["best"])
