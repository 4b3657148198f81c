"""Scores packed bits as a knapsack: profit less θ times the excess (Eq. 6.2.4, corrected)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.common import operators
from faga.common.binary import BitGenes
from faga.common.tally import Tally
from faga.compiled import bits, lanes
from faga.compiled.bits import Words
from problems.base import Floats, once_per_problem
from problems.knapsack import Knapsack


class KnapsackEvaluator(NamedTuple):
    """Keeps the totals of the last row that it saw, and updates them by the items that differ."""

    changes: Floats
    """Row 2k takes item k out and row 2k + 1 puts it in: its profit, then its weights."""
    seen: Words
    totals: Floats
    """The profit, then each load less its capacity."""
    units: Floats
    """Turns each whole-number excess back into the problem's own unit."""
    penalty: float


class _Tables(NamedTuple):
    order: NDArray[np.intp]
    changes: Floats
    empty: Floats
    units: Floats


def knapsack_evaluator(
    problem: Knapsack, penalty: float
) -> tuple[KnapsackEvaluator, NDArray[np.intp]]:
    """Return the evaluator, and which of the problem's items each bit stands for."""
    order, changes, empty, units = _tables(problem)
    seen = np.zeros(bits.word_count(len(order)), np.uint64)
    scaled_penalty = penalty * problem.whole.profit_scale
    return KnapsackEvaluator(changes, seen, empty.copy(), units, scaled_penalty), order


@once_per_problem
def _tables(problem: Knapsack) -> _Tables:
    whole = problem.whole
    # Sect. 6.2 step 2, with weights summed as shares of their capacities.
    shares = (whole.weights / np.maximum(whole.capacities, 0.5)[:, None]).sum(axis=0)
    order = np.argsort(-whole.profits / np.maximum(shares, 1e-100), kind="stable")
    items = np.vstack([whole.profits, whole.weights]).T[order]
    return _Tables(
        order,
        lanes.padded(np.stack([-items, items], axis=1).reshape(2 * len(items), -1)),
        lanes.padded(np.array([[0, *-whole.capacities]])),
        lanes.padded(np.array([[0, *1 / whole.weight_scales]])),
    )


@operators.assess.register
def _assess(
    evaluator: KnapsackEvaluator, genes: BitGenes, i: int, tally: Tally
) -> tuple[float, float, float]:
    violation = 0.0
    for column in range(0, evaluator.totals.shape[1], lanes.WIDTH):
        totals = lanes.load(evaluator.totals, 0, column)
        for word in range(len(evaluator.seen)):
            chosen = genes.rows[i, word]
            changed = chosen ^ evaluator.seen[word]
            while changed:
                position = bits.lowest_position(changed)
                row = 2 * (64 * word + position) + (chosen & bits.bit(position) != 0)
                totals = lanes.add(totals, lanes.load(evaluator.changes, row, column))
                changed = bits.without_lowest(changed)
        lanes.store(evaluator.totals, 0, column, totals)
        units = lanes.load(evaluator.units, 0, column)
        violation += lanes.total(lanes.multiply(lanes.positive_part(totals), units))
    for word in range(len(evaluator.seen)):
        evaluator.seen[word] = genes.rows[i, word]
    return evaluator.totals[0, 0], violation, evaluator.penalty * violation
