"""HiGHS, the exact solver in SciPy, as a baseline under the same budget."""

import math
import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from faga.common import tally as tallies
from faga.common.greedy import filled
from faga.common.interface import Builtin, Parameters
from faga.common.relaxation import relaxation
from faga.compiled.rng import stream_for
from problems.base import Floats
from problems.budget import Budget
from problems.knapsack import Knapsack
from problems.lp import useful_items

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

T = TypeVar("T")
# With larger numbers, HiGHS's tolerances can hide a whole unit, so its proof is none.
LARGEST_TRUSTED = 1e6
# With more items, its presolve outlasts a limit of seconds and leaves no solution at all.
LARGEST_PRESOLVED = 2000


def run(problem: Knapsack, budget: Budget, seed: int, _: Parameters) -> tallies.Outcome:
    """Solve the knapsack with HiGHS.

    It has no evaluations or iterations: both count its branch-and-bound nodes.
    """
    whole = problem.whole
    pace = tallies.Pace(budget, problem.size)
    most_nodes = int(min(budget.evaluations or math.inf, budget.iterations or math.inf, 2**31 - 1))
    items = useful_items(whole)
    profits = whole.profits[items]
    weights = whole.weights[:, items]
    is_trusted = bool(max(profits.max(initial=0), weights.max(initial=0)) < LARGEST_TRUSTED)
    options = {
        "mip_rel_gap": 0,
        "mip_feasibility_tolerance": 1e-9,
        "threads": 1,
        "presolve": is_trusted and problem.size <= LARGEST_PRESOLVED,
        "random_seed": int(stream_for(problem, seed)[0]) % 2**31,
    }
    units = _unit(weights.max(axis=1, initial=1))
    rows = weights / units[:, None]
    limits = whole.capacities / units
    solution = np.zeros(problem.size)
    nodes = 0
    stop = tallies.RUNNING
    bound = math.inf
    while len(items) and not stop:
        allowed = {"node_limit": most_nodes - nodes, "time_limit": max(pace.seconds_left, 1e-3)}
        answer = _solve(profits / _unit(profits.max()), rows, limits, options | allowed)
        nodes += answer.get("mip_node_count") or 1
        chosen = np.zeros(len(items)) if answer.x is None else problem.nearest(answer.x)
        solution[items] = chosen
        if is_trusted and math.isfinite(least := answer.get("mip_dual_bound") or math.inf):
            bound = math.floor(-least * (1 + 1e-12) + 1e-6)
        if answer.status == 0 and not problem.evaluate(solution)[1]:
            stop = tallies.UNPROVEN
        elif "time limit" in answer.message.lower() or pace.seconds_left <= 0:
            stop = tallies.SECONDS
        elif nodes >= most_nodes or "limit" in answer.message.lower():
            stop = tallies.EVALUATIONS if most_nodes == budget.evaluations else tallies.ITERATIONS
        elif answer.status == 0:  # overfull, within its tolerance: forbid that choice
            rows = np.vstack([rows, chosen])
            limits = np.append(limits, chosen.sum() - 1)
        else:
            stop = tallies.UNPROVEN
            bound = math.inf

    lp = relaxation(problem)
    tally = tallies.open_tally(budget, problem, whole.profit_scale)
    solution = _within_capacity(problem, solution)
    if stop == tallies.UNPROVEN:  # an item below its tolerance may still fit
        solution = filled(whole, solution, items)
    merit = float(whole.profits @ solution)
    if bound < max(merit, float(whole.profits @ lp.greedy)) or bound > lp.bound:
        bound = lp.bound
    tally["iterations"] = max(1, min(nodes, most_nodes))
    tally["evaluations"] = tally["iterations"] - 1
    tallies.count_from_python(tally, merit, 0.0)
    tally["stop"] = tallies.OPTIMUM if merit >= bound else stop
    return tallies.Outcome(tally, whole.profit_scale, solution, bound / whole.profit_scale)


def _unit(largest: ArrayLike) -> Floats:
    """Return a power of two, so that dividing by it is exact: HiGHS refuses numbers from 10^15."""
    return 2.0 ** np.maximum(0, np.ceil(np.log2(largest)) - 20)


def _solve(
    profits: Floats, rows: Floats, limits: Floats, options: Mapping[str, object]
) -> "OptimizeResult":
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    warnings.filterwarnings("ignore", "Unrecognized options detected")  # SciPy passes them on
    return _interruptible(
        lambda: milp(
            -profits,
            constraints=LinearConstraint(rows, ub=limits),
            integrality=np.ones(len(profits)),
            bounds=Bounds(0, 1),
            options=options,
        )
    )


def _interruptible(call: Callable[[], T]) -> T:
    """Make the call in a thread of its own.

    So Ctrl-C is heard, and HiGHS's thread count is set afresh.
    """
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future.result()


def _within_capacity(problem: Knapsack, solution: Floats) -> Floats:
    """Return the solution without its cheapest items, until it fits.

    A run that is cut short can end overfull.
    """
    for item in np.argsort(problem.profits, kind="stable"):
        if not problem.evaluate(solution)[1]:
            break
        solution[item] = 0
    return solution


HIGHS = Builtin(
    "highs",
    2,
    run,
    {},
    {"knapsack": {}},
    summary="SciPy's exact solver, a baseline",
    counts="steps",
)
