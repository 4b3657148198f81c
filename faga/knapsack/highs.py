"""HiGHS, the exact solver in SciPy, as a baseline under the same budget."""

import math
import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import numpy as np

from faga import tally as books
from faga.budget import Budget
from faga.compiled.chance import stream_for
from faga.interface import Builtin
from faga.knapsack.relaxation import relaxation
from problems.base import Floats
from problems.knapsack import Knapsack

# HiGHS lets a variable stray 1e-6 from 0 or 1. With numbers this large, that is a whole unit.
LARGEST_TRUSTED = 1e6
# With more items, its presolve outlasts a limit of seconds and leaves no solution at all.
LARGEST_PRESOLVED = 2000


def run(problem: Knapsack, budget: Budget, seed: int, _: Mapping[str, Any]) -> books.Outcome:
    """It has no evaluations or iterations: both count its branch-and-bound nodes."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    whole = problem.whole
    nodes = min(budget.evaluations or math.inf, budget.iterations or math.inf, 2**31 - 1)
    options = {
        "mip_rel_gap": 0,
        "node_limit": int(nodes),
        "time_limit": budget.seconds or math.inf,
        "threads": 1,
        "presolve": problem.size <= LARGEST_PRESOLVED,
        "random_seed": int(stream_for(problem, seed)[0]) % 2**31,
    }
    warnings.filterwarnings("ignore", "Unrecognized options detected")  # SciPy passes them on
    answer = _interruptible(
        lambda: milp(
            -whole.profits,
            constraints=LinearConstraint(whole.weights, ub=whole.capacities),
            integrality=np.ones(problem.size),
            bounds=Bounds(0, 1),
            options=options,
        )
    )
    solution = _within_capacity(problem, np.zeros(problem.size) if answer.x is None else answer.x)
    merit, explored = float(whole.profits @ solution), answer.get("mip_node_count") or 1

    tally = books.open_tally(budget, problem, whole.profit_scale)
    tally["iterations"] = min(explored, nodes)
    tally["evaluations"] = tally["iterations"] - 1
    books.count_from_python(tally, merit, 0.0)
    bound = answer.get("mip_dual_bound")
    trusted = max(whole.profits.max(), whole.weights.max()) < LARGEST_TRUSTED
    if trusted and bound is not None and math.isfinite(bound):
        bound = max(merit, math.floor(-bound * (1 + 1e-12) + 1e-6))
    else:
        bound = relaxation(problem).bound
    if answer.status == 0:
        tally["stop"] = books.OPTIMUM if merit >= bound else books.FINISHED
    elif "time limit" in answer.message.lower():
        tally["stop"] = books.SECONDS
    elif explored >= nodes or "limit" in answer.message.lower():
        tally["stop"] = books.EVALUATIONS if nodes == budget.evaluations else books.ITERATIONS
    else:
        raise RuntimeError(f"HiGHS gave up: {answer.message}")
    return books.Outcome(tally, whole.profit_scale, solution, bound / whole.profit_scale)


def _interruptible(call: Callable[[], Any]) -> Any:
    """In a thread of its own: Ctrl-C is heard, and HiGHS's thread count is set afresh."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future.result()


def _within_capacity(problem: Knapsack, x: Floats) -> Floats:
    """HiGHS's tolerances can overfill a knapsack; drop the cheapest items until it is exact."""
    solution = problem.nearest(x)
    for item in np.argsort(problem.profits, kind="stable"):
        if not problem.evaluate(solution)[1]:
            break
        solution[item] = 0
    return solution


HIGHS = Builtin("highs", 1, run, {}, {"knapsack": {}})
