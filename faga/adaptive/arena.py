"""What the two steps share: the problem as a unit cube, and the best that either has seen."""

import math
from typing import NamedTuple

import numpy as np

from faga.adaptive.memory import Memory, key_of, recall, remember
from faga.common import operators
from faga.common.continuous import RealGenes, allowed
from faga.common.function_judge import FunctionJudge
from faga.common.tally import Tally, count_evaluation
from faga.compiled.bits import Words
from faga.compiled.jit import kernel, subroutine
from problems.base import Counts, Floats

BENCH, BEST = 0, 1


class Arena(NamedTuple):
    genes: RealGenes
    judge: FunctionJudge
    stream: Words
    best_point: Floats
    best_cost: Floats
    """Of one entry. A cost is the feasibility rules as one number; lower is better."""
    memory: Memory
    tally: Tally


@subroutine
def cost_of(arena: Arena, point: Floats) -> float:
    genes, box = arena.genes, arena.genes.box
    if arena.tally.stop:
        return math.inf
    for k in range(len(point)):
        margin = 0.5 if box.whole[k] else 0.0  # so that rounding gives the ends their full share
        gene = box.low[k] - margin + (box.high[k] - box.low[k] + 2 * margin) * point[k]
        genes.rows[BENCH, k] = allowed(box, k, gene)
    remembers = len(arena.memory.keys) > 0
    key = key_of(genes.rows[BENCH]) if remembers else np.uint64(0)
    cost = recall(arena.memory, key) if remembers else math.nan
    if not math.isnan(cost):
        return cost
    merit, violation, _ = operators.assess(arena.judge, genes, BENCH, arena.tally)
    if count_evaluation(arena.tally, merit, violation):
        operators.copy(genes, BEST, BENCH)
    cost = -operators.by_feasibility(merit, violation)
    if remembers:
        remember(arena.memory, key, cost)
    if cost < arena.best_cost[0]:
        arena.best_cost[0] = cost
        assign(arena.best_point, point)
    return cost


@kernel
def assign(target: Floats, source: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@subroutine
def rank(costs: Floats, order: Counts, count: int) -> None:
    """The first `count` places of `order`, from the lowest cost up."""
    for member in range(count):
        place = member
        while place and costs[order[place - 1]] > costs[member]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = member


@kernel
def has_settled(arena: Arena, best: float, spread: float) -> bool:
    """Its costs agree to the last digits, or so closely that it cannot catch up with the best."""
    return spread <= 1e-13 * abs(best) or spread < 1e-3 * (best - arena.best_cost[0])
