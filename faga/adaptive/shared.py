"""What the two steps share: the problem as a unit cube, and the best that either has seen."""

import math
from typing import NamedTuple

import numpy as np

from faga.adaptive.memory import Memory, key_of, recall, remember
from faga.common import operators
from faga.common.continuous import RealGenes, allowed
from faga.common.function_evaluator import FunctionEvaluator
from faga.common.tally import Tally, count_evaluation
from faga.compiled.bits import Words
from faga.compiled.jit import kernel, subroutine
from problems.base import Counts, Floats

SCRATCH, BEST = 0, 1


class SharedState(NamedTuple):
    genes: RealGenes
    evaluator: FunctionEvaluator
    stream: Words
    best_point: Floats
    best_cost: Floats
    """Of one entry. A cost is the feasibility rules as one number; lower is better."""
    memory: Memory
    tally: Tally


@subroutine
def cost_of(shared: SharedState, point: Floats) -> float:
    genes, box = shared.genes, shared.genes.box
    if shared.tally.stop:
        return math.inf
    for k in range(len(point)):
        margin = 0.5 if box.whole[k] else 0.0  # so that rounding gives the ends their full share
        gene = box.low[k] - margin + (box.high[k] - box.low[k] + 2 * margin) * point[k]
        genes.rows[SCRATCH, k] = allowed(box, k, gene)
    remembers = len(shared.memory.keys) > 0
    key = key_of(genes.rows[SCRATCH]) if remembers else np.uint64(0)
    cost = recall(shared.memory, key) if remembers else math.nan
    if not math.isnan(cost):
        return cost
    merit, violation, _ = operators.assess(shared.evaluator, genes, SCRATCH, shared.tally)
    if count_evaluation(shared.tally, merit, violation):
        operators.copy(genes, BEST, SCRATCH)
    cost = -operators.by_feasibility(merit, violation)
    if remembers:
        remember(shared.memory, key, cost)
    if cost < shared.best_cost[0]:
        shared.best_cost[0] = cost
        assign(shared.best_point, point)
    return cost


@kernel
def assign(target: Floats, source: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@subroutine
def rank(costs: Floats, order: Counts, count: int) -> None:
    """Fill the first `count` places of `order`, from the lowest cost up."""
    for member in range(count):
        place = member
        while place and costs[order[place - 1]] > costs[member]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = member


@kernel
def has_settled(shared: SharedState, best: float, spread: float) -> bool:
    """Return whether a population has converged.

    Its costs then agree to the last digits, or so closely that it cannot catch up with the best.
    """
    return spread <= 1e-13 * abs(best) or spread < 1e-3 * (best - shared.best_cost[0])
