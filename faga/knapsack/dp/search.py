"""dp: narrow passes that settle easy problems and find good answers, then one as wide as can be."""

from dataclasses import replace

import numpy as np

from faga.common import tally as tallies
from faga.common.interface import Builtin, Parameters
from faga.common.relaxation import Incumbent
from faga.knapsack.dp import states
from faga.knapsack.dp.items import Items, counting_bound, priced_bound
from problems.base import Floats
from problems.budget import Budget
from problems.errors import InputError
from problems.knapsack import Knapsack

# The widest takes 1.15 GB, and the archive 0.5 GB; both only as far as they are used.
WIDTHS = (2**12, 2**16, 12_000_000)
MAX_ARCHIVE = 2**26


def run(problem: Knapsack, budget: Budget, _: int, __: Parameters) -> tallies.Outcome:
    """Solve the knapsack exactly.

    Its work is the proof, so it does not stop at an optimum that is merely stated.
    """
    best = Incumbent(problem, replace(budget, stop_at_optimum=False))
    items = Items(problem)
    tally = best.tally
    pace = best.pace
    bound = best.lp.bound
    ceilings = np.full(len(items.profits), np.inf)
    if not tally["stop"] and items.profits[: items.split].sum() > tally["best"]:
        best.offer(items.solution([]))  # where every pass starts
    for number, width in enumerate(WIDTHS):
        if tally["best"] < bound and number < 2:
            found = counting_bound(items, tally["best"]) if number else priced_bound(items)
            bound = min(bound, max(tally["best"], found.value // items.step * items.step))
            ceilings = np.minimum(ceilings, found.value - found.regrets)
        if tally["stop"] or tally["best"] >= bound:
            break
        table = _new_table(items, ceilings, bound, width, tally)
        while (is_open := pace.step(states.expand, table, tally)) and not tally["stop"]:
            pass
        if table.marks[states.BEST_LEVEL]:
            best.solution = items.solution(states.flipped_items(table))
        if not is_open and table.marks[states.PRECISION] == states.ALL_BITS:
            bound = tally["best"]
        tallies.iterate_from_python(tally)
    tally["stop"] = tallies.OPTIMUM if tally["best"] >= bound else tally["stop"] or tallies.UNPROVEN
    return best.outcome()._replace(bound=float(bound / problem.whole.profit_scale))


def _new_table(
    items: Items, ceilings: Floats, bound: float, width: int, tally: tallies.Tally
) -> states.StateTable:
    count = len(items.profits)
    split = items.split
    rows = np.empty((2, 2 * width + 1), states.STATE)
    rows[0, 0] = items.weights[:split].sum() - items.capacity, items.profits[:split].sum(), 0
    blocks = count // states.BLOCK + 1
    return states.StateTable(
        *(items.profits, items.weights, ceilings, float(bound), items.step, float(items.margin)),
        width=width,
        states=rows,
        archive=np.empty(min(MAX_ARCHIVE, 1 + width * blocks), np.int64),
        archived_at=np.zeros(blocks, np.int64),
        entered=np.zeros(count, np.int64),
        marks=np.array([1, 0, split - 1, split, 1, states.ALL_BITS, 0, 0]),
        tally=tally,
    )


def _one_constraint_only(problem: Knapsack, _: Parameters) -> Parameters:
    if (count := len(problem.capacities)) > 1:
        raise InputError(
            f"dp takes one constraint, and {problem.name} has {count}; use beam or highs"
        )
    return {}


DP = Builtin(
    "dp",
    1,
    run,
    {},
    {"knapsack": {}},
    "an exact dynamic program, not a FAGA",
    _one_constraint_only,
    counts="steps",
)
