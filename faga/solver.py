"""One run: an algorithm on a problem with a seed and a budget, its answer verified."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

import problems
from faga.algorithms import builtin
from faga.common.interface import Algorithm, Parameters, is_own_operator
from faga.common.relaxation import relaxation
from faga.common.searched import Earlier, SearchedProblem
from faga.common.tally import STOP_REASONS, Tally
from faga.common.user_operator import UserOperator
from faga.compiled import clock
from faga.compiled.rng import stream_for
from faga.judging import FRESH_EVALUATIONS, judge
from faga.result import Result
from faga.user.algorithm import UserAlgorithm, load_algorithm
from faga.user.run_context import run_context
from problems.base import BaseProblem, Floats, once_per_problem
from problems.budget import Budget
from problems.errors import InputError, located
from problems.known import Known, with_known
from problems.space import Design
from problems.user_code import loading
from problems.user_code.escaping import Boundary

DEFAULT_EVALUATIONS = 100_000
FRESH_SHARE = 0.2
MAX_SEED = 2**63 - 1
log = logging.getLogger(__name__)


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
    start: Design | Sequence[Design] | None = None,
    known: Known = None,
    **parameters: object,
) -> Result:
    """Run one algorithm on one problem.

    Args:
        problem: A problem, or anything that `problems.load` takes.
        algorithm: A built-in name, `file.py:name` or a function. The default is `faga-repair` for
            a knapsack, `faga-pareto` for several objectives, and `faga-adaptive` otherwise.
        seed: The same seed gives the same run.
        evaluations: The most evaluations. It is 100,000 if no other limit is given.
        iterations: The most iterations.
        seconds: The most time.
        stagnation: The most iterations in a row that do not improve the best solution.
        stop_at_optimum: Whether to stop on reaching the problem's proven optimum.
        start: Known designs, each a dict by name or a list of values. They are evaluated first,
            within the budget, so the answer is no worse than the best of them.
        known: Results that are never evaluated again, and cost no budget: a table's file, an output
            folder, a DataFrame, or dicts with each variable and the `value`.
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
    if known is not None:
        problem = with_known(problem, known)
    chosen = find_algorithm(default_algorithm(problem) if algorithm is None else algorithm, Path())
    limits = {"evaluations": evaluations, "iterations": iterations}
    limits |= {"seconds": seconds, "stagnation": stagnation}  # type: ignore[dict-item]
    if not (limited := {key for key, limit in limits.items() if limit is not None}):
        evaluations = DEFAULT_EVALUATIONS
    declared = chosen.declared if isinstance(chosen, UserAlgorithm) else {}
    for key in sorted({*limited, *(["start"] if start is not None else [])} & declared.keys()):
        raise InputError(
            f"solve({key}=) is solve's own, and {chosen.name} has a parameter of that name too; "
            "rename that one"
        )
    if getattr(problem, "expensive", False) and not limited:
        raise InputError(f"{problem.name} is expensive, so give evaluations= or seconds=")
    resolved = resolved_for(problem, chosen, parameters)
    designs = read_start(problem, start)
    budget = Budget(evaluations, iterations, seconds, stagnation, stop_at_optimum)
    result = run(chosen, problem, budget, checked_seed(seed), resolved, designs)
    note_reference_point(problem, result.reference_point)
    return result if result.bound is not None else replace(result, bound=upper_bound(problem))


def upper_bound(problem: BaseProblem) -> float | None:
    """Return what no solution of a knapsack can beat, by its LP relaxation."""
    if not isinstance(problem, problems.Knapsack) or problem.aims:
        return None
    return relaxation(problem).bound / problem.whole.profit_scale


def default_algorithm(problem: BaseProblem) -> str:
    if problem.aims:
        return "faga-pareto"
    return "faga-adaptive" if isinstance(problem, problems.Problem) else "faga-repair"


def note_reference_point(problem: BaseProblem, chosen: Sequence[float] | None) -> None:
    if problem.aims and not problem.aims.reference_point and chosen:
        corner = ", ".join(f"{value:.6g}" for value in chosen)
        log.warning(
            "%s has no reference_point, so its hypervolume is from (%s)", problem.name, corner
        )


def checked_seed(seed: int) -> int:
    if not (isinstance(seed, Integral) and 0 <= seed <= MAX_SEED):
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    return int(seed)


def read_start(problem: BaseProblem, start: Design | Sequence[Design] | None) -> list[Floats]:
    """Return the points of the known designs."""
    if start is None:
        return []
    with located("start"):
        if not isinstance(problem, problems.Problem):
            raise InputError(
                f"this is for problems with variables, and {problem.name} is a knapsack"
            )
        return problem.space.read_all(start)


def resolved_for(problem: BaseProblem, algorithm: Algorithm, given: Parameters) -> Parameters:
    """Check the given parameters, and return them with the defaults of the others."""
    checked = {}
    for key, value in given.items():
        with located(key):
            checked[key] = algorithm.check(key, value)
            if key in algorithm.operators and is_own_operator(value):
                checked[key] = UserOperator.find(value, Path()).check(key)
    resolved = algorithm.resolve(problem, checked)
    if idle := checked.keys() - resolved.keys():
        raise InputError(f"{min(idle)}: has no effect on {problem.name}")
    return resolved


def find_algorithm(algorithm: object, folder: Path) -> Algorithm:
    """Return the algorithm for a built-in name, a text such as `file.py:name`, or a function."""
    if not isinstance(algorithm, str):
        named = getattr(algorithm, "func", algorithm)
        return UserAlgorithm(algorithm, getattr(named, "__name__", "algorithm"))
    if loading.is_reference(algorithm):
        return load_algorithm(algorithm, folder)[0]
    return builtin(algorithm)


def run(
    algorithm: Algorithm,
    problem: BaseProblem,
    budget: Budget,
    seed: int,
    parameters: Parameters,
    start: Sequence[Floats] = (),
    earlier: Earlier = (),
) -> Result:
    """Do one run, as `solve` does, for arguments that are already checked and complete.

    The `earlier` evaluations count as its first ones, and are not made again.
    """
    warm_up(algorithm, problem)
    searched = problem
    fresh = FRESH_EVALUATIONS
    if isinstance(problem, problems.Problem):
        searched = SearchedProblem(problem, start, earlier)
        budget, fresh = _shared_out(searched, budget)
    operators = {key: value for key, value in parameters.items() if type(value) is UserOperator}
    with _run_context(problem, [algorithm, *operators.values()], seed), clock.running(), Boundary():
        started = clock.now()
        outcome = algorithm.run(searched, budget, seed, parameters)
        seconds = clock.now() - started + outcome.shared_seconds
        value, solution, closest, metrics = judge(searched, outcome, fresh)
    objectives = problem.aims
    answer = closest if solution is None else solution
    if isinstance(problem, problems.Problem) and problem.space.is_whole and solution is not None:
        solution = solution.astype(np.int64)
    tally = outcome.tally
    if isinstance(searched, SearchedProblem) and searched.uncounted:
        _count_from(tally, searched.uncounted)
    hit = None
    length = tally["trace_length"]
    to_optimum = int(tally["evaluations_to_optimum"])
    if problem.optimum is not None:
        hit = value is not None and problem.hits(value) and (to_optimum > 0 or problem.noisy)
        to_optimum = hit and (to_optimum or int(tally["evaluations_to_best"]))
    front_solutions = reference_point = None
    if objectives:
        front_solutions = np.empty((0, problem.size)) if solution is None else solution
        reference_point = objectives.settled_by(outcome.front).reference_point or None
    counts_failures = getattr(problem, "on_failure", "") == "worst"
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
        solution=None if objectives else solution,
        closest=closest,
        point=None if answer is None else _presented(problem, answer),
        front=outcome.front,
        front_solutions=front_solutions,
        reference_point=reference_point,
        continued_from=len(earlier) or None,
        trace_evaluations=tally["trace_evaluations"][:length].copy(),
        trace_values=tally["trace_merits"][:length] / outcome.scale,
        failed_evaluations=int(tally["failures"]) if counts_failures else None,
        metrics={**metrics, **(outcome.metrics or {})},
    )


def _count_from(tally: Tally, uncounted: int) -> None:
    """Make a tally count only what the budget pays for. What was known is found at the first."""
    tally["evaluations"] = max(0, tally["evaluations"] - uncounted)
    for name in ("evaluations_to_best", "evaluations_to_optimum"):
        tally[name] = tally[name] and max(1, tally[name] - uncounted)
    length = tally["trace_length"]
    moments = np.maximum(1, tally["trace_evaluations"][:length] - uncounted)
    first = max(0, int((moments == 1).sum()) - 1)
    tally["trace_length"] = length - first
    tally["trace_evaluations"][: length - first] = moments[first:]
    tally["trace_merits"][: length - first] = tally["trace_merits"][first:length].copy()


def _shared_out(problem: SearchedProblem, budget: Budget) -> tuple[Budget, int]:
    """Return the algorithm's budget, and the fresh evaluations that judge a noisy problem's answer.

    Where evaluations are costly, those come out of the budget.
    """
    if budget.evaluations and problem.uncounted:
        budget = replace(budget, evaluations=max(1, budget.evaluations + problem.uncounted))
    if budget.evaluations and len(problem.start) > budget.evaluations:
        raise InputError(
            f"start: {len(problem.start):,} designs need a budget of as many evaluations, "
            f"and it is {budget.evaluations:,}"
        )
    if not (problem.noisy and problem.is_costly and budget.evaluations):
        return budget, FRESH_EVALUATIONS
    room = budget.evaluations - max(1, len(problem.start))
    fresh = min(
        FRESH_EVALUATIONS, math.ceil(FRESH_SHARE * (budget.evaluations - problem.uncounted)), room
    )
    return replace(budget, evaluations=budget.evaluations - fresh), fresh


def _presented(problem: BaseProblem, x: Floats) -> Any:
    """Return a point as the problem's functions take it, or a list of them for a front."""
    if not isinstance(problem, problems.Problem):
        return x
    return problem.space.present(x) if x.ndim == 1 else [*map(problem.space.present, x)]


def warm_up(algorithm: Algorithm, problem: BaseProblem) -> None:
    if algorithm.name not in (warmed := _warmed(problem)):
        algorithm.warm_up(problem)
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
