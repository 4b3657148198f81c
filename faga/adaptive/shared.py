"""What the steps share: the problem as a unit cube, its evaluations, and the incumbent."""

import math
from typing import NamedTuple

import numpy as np

from faga.adaptive.memory import Memory, is_known, key_of, new_memory, recall, remember
from faga.common import callbacks, operators
from faga.common.callbacks import Callback
from faga.common.continuous import box_of
from faga.common.searched import SearchedProblem
from faga.common.tally import FAILED, Tally, count_evaluation, open_tally
from faga.compiled.bits import Words
from faga.compiled.jit import kernel, subroutine
from faga.compiled.rng import below, stream_for
from problems.base import Counts, Floats
from problems.budget import Budget

MOST_NUDGES = 5
LOW, HIGH, LOWER, WIDTH, WHOLE, UNORDERED, LIST_START, INCUMBENT, SOLUTION = range(9)
"""The rows of the table. They are one array, since each array more makes compiling slower."""


class SharedState(NamedTuple):
    """The state that all steps share.

    A point's coordinate is its gene divided by its WIDTH, and lies from LOWER to LOWER + 1. The
    cube is not moved to 0, so that a small value within wide bounds keeps all its digits.
    """

    table: Floats
    """A column for each variable."""
    listed: Floats
    stream: Words
    address: int
    sign: float
    xs: Floats
    """A row for each point of a batch, as the problem's variables."""
    answers: Floats
    """For each of those, its value and its violation."""
    best_cost: Floats
    """The incumbent's cost, as an array of one. A cost is Deb's feasibility rules as one number,
    and lower is better.
    """
    memory: Memory
    tally: Tally


def new_shared_state(
    problem: SearchedProblem, budget: Budget, seed: int, callback: Callback
) -> SharedState:
    box = box_of(problem)
    sign = 1.0 if problem.maximize else -1.0
    margin = 0.5 * box.whole  # so that rounding gives the ends their full share
    width = np.where(box.high > box.low, box.high - box.low + 2 * margin, 1.0)
    lower = (box.low - margin) / width
    kinds = (box.whole, box.is_unordered, box.list_start)
    return SharedState(
        np.array([box.low, box.high, lower, width, *kinds, lower + 0.5, 0 * lower]),
        box.listed,
        stream_for(problem, seed),
        *(callback.address, sign, callback.xs, callback.answers),
        np.full(1, math.inf),
        new_memory(bool(box.whole.all()) and not problem.noisy and problem.kind != "permutation"),
        open_tally(budget, problem, sign),
    )


def free_reals(shared: SharedState) -> Counts:
    """Return the places of the real variables whose bounds differ."""
    table = shared.table
    return np.flatnonzero((table[WHOLE] == 0) & (table[HIGH] > table[LOW]))


@subroutine
def write_x(shared: SharedState, point: Floats, x: Floats) -> None:
    for k in range(len(point)):
        gene = min(
            max(point[k] * shared.table[WIDTH, k], shared.table[LOW, k]), shared.table[HIGH, k]
        )
        x[k] = np.floor(gene + 0.5) if shared.table[WHOLE, k] else gene
    if len(shared.listed):
        for k in range(len(x)):
            if shared.table[LIST_START, k] >= 0:
                x[k] = shared.listed[int(shared.table[LIST_START, k] + x[k])]


@subroutine
def evaluate(shared: SharedState, points: Floats, costs: Floats) -> None:
    """Fill in the points' costs, a batch at a time. Once the run has stopped, they are infinite."""
    tally = shared.tally
    xs = shared.xs
    batch = len(shared.xs)
    for first in range(0, len(points), batch):
        count = min(batch, len(points) - first)
        for i in range(count):
            costs[first + i] = math.inf
        if tally.stop:
            continue
        count = min(count, tally.max_evaluations - tally.evaluations)
        for i in range(count):
            write_x(shared, points[first + i], xs[i])
        if len(shared.memory.keys):
            if batch > 1:
                _make_new(shared, points[first : first + count])
            else:
                costs[first] = recall(shared.memory, key_of(xs[0]))
                if not math.isnan(costs[first]):
                    continue
        shared.answers[0, 0] = math.nan
        shared.answers[0, 1] = count
        callbacks.call(shared.address, xs, shared.answers)
        if math.isnan(shared.answers[0, 0]):
            tally.stop = FAILED
            costs[first] = math.inf
            continue
        for i in range(count):
            costs[first + i] = book(shared, points[first + i], i)


@subroutine
def book(shared: SharedState, point: Floats, row: int) -> float:
    """Count the evaluation in a row of the batch, and return its cost."""
    merit = shared.sign * shared.answers[row, 0]
    violation = shared.answers[row, 1]
    shared.tally.failures += merit == -math.inf and violation == math.inf
    if count_evaluation(shared.tally, merit, violation):
        write_x(shared, point, shared.table[SOLUTION])
    cost = -operators.by_feasibility(merit, violation)
    if len(shared.memory.keys):
        write_x(shared, point, shared.xs[row])  # the objective may have written to it
        remember(shared.memory, key_of(shared.xs[row]), cost)
    if cost < shared.best_cost[0]:
        shared.best_cost[0] = cost
        assign(shared.table[INCUMBENT], point)
    return cost


@subroutine
def _make_new(shared: SharedState, points: Floats) -> None:
    """Change a gene of each point that is known already, which would waste its place in a batch."""
    for i in range(len(points)):
        for _ in range(MOST_NUDGES):
            if not is_known(shared.memory, key_of(shared.xs[i])):
                break
            k = below(shared.stream, points.shape[1])
            step = (2 * below(shared.stream, 2) - 1) / shared.table[WIDTH, k]
            points[i, k] = (
                shared.table[LOWER, k] + (points[i, k] + step - shared.table[LOWER, k]) % 1
            )
            write_x(shared, points[i], shared.xs[i])
        remember(shared.memory, key_of(shared.xs[i]), math.inf)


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


def in_batches(count: float, batch: int) -> int:
    """Return the nearest count that fills whole batches."""
    return batch * max(1, round(count / batch))
