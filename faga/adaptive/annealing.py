"""faga-adaptive on permutations: simulated annealing that learns its moves and its temperature.

It favours the kind of move that is accepted most, among reversing a stretch, moving an item and
swapping two. It also remembers what each move cost, by the pairs of items that the move made
neighbours or the places that it gave them, and tries the most promising of a few moves.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.shared import INCUMBENT, LOWER, WHOLE, WIDTH, SharedState, assign, evaluate
from faga.adaptive.walk import change
from faga.common import permutations
from faga.common.operators import DIMMEST_FEASIBLE
from faga.common.permutations import MOVE, REVERSE, SWAP
from faga.common.searched import SearchedProblem
from faga.common.tally import count_iteration, progress
from faga.compiled.bits import Words
from faga.compiled.jit import entry_point, kernel, subroutine
from faga.compiled.records import NumpyRecord, new_record
from faga.compiled.rng import below, normal, uniform
from problems.base import Counts, Floats

# These were chosen on other instances than the suite's.
FIRST_ACCEPTANCE, LAST_ACCEPTANCE, STEERING = 0.15, 0.001, 0.1
"""The temperature is steered so that this share of the worse points is accepted."""
EVALUATIONS_PER_PAIR = 2.0
"""With fewer evaluations than this for each pair of items, the first acceptance rate is lower."""
MOST_COMPARED, LEARNING_RATE, LEAST_SHARE, CREDIT_RATE, GREED = 20, 0.7, 0.02, 0.002, 2
PATIENCE_PER_PAIR = 12
"""The annealer restarts after this many evaluations per pair of items without a new best."""
MOST_REMEMBERED = 2**20
ROUND = 32
"""The evaluations of one iteration, at least."""
OTHER = 3
"""The kind of move that changes a variable which is no permutation."""
KIND, FIRST_KEY, SECOND_KEY, LENGTH = range(4)


class AnnealerState(NumpyRecord, Protocol):
    is_over: int
    cost: float
    lowest: float
    """The best cost since the last restart."""
    gained_at: int
    patience: int
    temperature: float
    first_acceptance: float
    memory_span: float
    """The evaluations over which a remembered cost fades by a factor of e."""
    share_of_others: float


class Annealer(NamedTuple):
    state: AnnealerState
    point: Floats
    orders: Counts
    others: Counts
    """The places of the variables that are no permutations."""
    credits: Floats
    """For each kind of move: how often it has lately been accepted."""
    memory: Floats
    """For each pair: the rise in cost that it brought, and the evaluation at which it did."""
    mutants: Floats
    moves: Counts
    costs: Floats


def new_annealer(problem: SearchedProblem, shared: SharedState) -> Annealer:
    """Return an annealer that starts at the best known design, or else at a random point."""
    batch, size = shared.xs.shape
    orders = problem.space.orders
    state = new_record(AnnealerState)
    table = shared.table
    rng = np.random.default_rng(shared.stream)
    point = table[LOWER] + rng.random(size)
    is_other = np.ones(size, bool)
    for start, end in orders:
        point[start:end] = rng.permutation(end - start) / table[WIDTH, start]
        is_other[start:end] = False
    pairs = int((np.diff(orders) ** 2).sum())
    budget = min(shared.tally["max_evaluations"], 10**6) / batch
    state["first_acceptance"] = max(
        LAST_ACCEPTANCE, FIRST_ACCEPTANCE * min(1, budget / pairs / EVALUATIONS_PER_PAIR)
    )
    state["memory_span"], state["share_of_others"] = 0.7 * pairs, min(0.5, 2 * is_other.mean())
    state["cost"], state["lowest"] = shared.best_cost[0], math.inf
    state["patience"] = PATIENCE_PER_PAIR * pairs * batch + 1000 * is_other.sum()
    point = table[INCUMBENT].copy() if state["cost"] < math.inf else point
    memory = np.zeros((min(3 * size**2, MOST_REMEMBERED), 2))
    batches = np.zeros((batch, size)), np.zeros((batch, 4), np.int64), np.zeros(batch)
    return Annealer(
        state, point, orders, np.flatnonzero(is_other), np.full(3, 0.3), memory, *batches
    )


@entry_point
def advance(annealer: Annealer, shared: SharedState, until: int) -> None:
    while shared.tally.evaluations < until and not shared.tally.stop:
        for _ in range(0, ROUND, len(annealer.mutants)):
            _step(annealer, shared)
        count_iteration(shared.tally)
        _restart_if_stuck(annealer, shared)


@subroutine
def _restart_if_stuck(annealer: Annealer, shared: SharedState) -> None:
    state = annealer.state
    if state.cost < state.lowest:
        state.lowest = state.cost
        state.gained_at = shared.tally.evaluations
    elif shared.tally.evaluations - state.gained_at > state.patience:
        state.cost = state.lowest = math.inf
        for row in range(len(annealer.orders)):
            start, end = annealer.orders[row, 0], annealer.orders[row, 1]
            for _ in range(2 * (end - start)):
                permutations.apply_anywhere(annealer.point[start:end], SWAP, shared.stream)
        for key in range(len(annealer.memory)):
            annealer.memory[key, 0] = 0.0


@subroutine
def _step(annealer: Annealer, shared: SharedState) -> None:
    """Evaluate a batch of neighbours, and go to the best of those that are accepted."""
    for i in range(len(annealer.mutants)):
        assign(annealer.mutants[i], annealer.point)
        if uniform(shared.stream) < annealer.state.share_of_others:
            annealer.moves[i, KIND] = OTHER
            _change_another(annealer, shared, annealer.mutants[i])
        else:
            _reorder(annealer, shared, annealer.mutants[i], annealer.moves[i])
    evaluate(shared, annealer.mutants, annealer.costs)
    best = -1
    for i in range(0 if shared.tally.stop else len(annealer.mutants)):
        is_accepted = _judge(annealer, shared, annealer.costs[i], annealer.moves[i])
        if is_accepted and (best < 0 or annealer.costs[i] < annealer.costs[best]):
            best = i
    if best >= 0:
        assign(annealer.point, annealer.mutants[best])
        annealer.state.cost = annealer.costs[best]


@kernel
def _change_another(annealer: Annealer, shared: SharedState, point: Floats) -> None:
    k = annealer.others[below(shared.stream, len(annealer.others))]
    if shared.table[WHOLE, k]:
        change(shared, point, k)
    else:
        step = normal(shared.stream) * 10 ** (
            -0.5 - 5 * progress(shared.tally) * uniform(shared.stream)
        )
        point[k] = min(max(point[k] + step, shared.table[LOWER, k]), shared.table[LOWER, k] + 1)


@kernel
def _kind_of_move(credits: Floats, stream: Words) -> int:
    if uniform(stream) < 3 * LEAST_SHARE:
        return below(stream, 3)
    first = credits[0] ** GREED
    second = credits[1] ** GREED
    draw = uniform(stream) * (first + second + credits[2] ** GREED)
    return int(draw >= first) + int(draw >= first + second)


@subroutine
def _reorder(annealer: Annealer, shared: SharedState, point: Floats, move: Counts) -> None:
    """Apply the most promising of a few moves of one kind, and note it in `move`."""
    stream = shared.stream
    memory = annealer.memory
    size = len(point)
    start, end = permutations.any_order(annealer.orders, stream)
    order = point[start:end]
    kind = _kind_of_move(annealer.credits, stream)
    least = math.inf
    n = end - start
    source = 0
    target = 0
    for _ in range(1 + below(stream, MOST_COMPARED)):
        i = below(stream, n)
        j = (i + 1 + below(stream, n - 1)) % n
        a, b, c, d = _pairs(order, kind, i, j)
        first = ((kind * size + start + a) * size + b) % len(memory)
        second = ((kind * size + start + c) * size + d) % len(memory)
        promise = _recalled(annealer, shared, first) + _recalled(annealer, shared, second)
        if promise < least:
            least = promise
            source = i
            target = j
            move[FIRST_KEY] = first
            move[SECOND_KEY] = second
    move[KIND], move[LENGTH] = kind, abs(source - target)
    permutations.apply(order, kind, source, target)


@kernel
def _pairs(order: Floats, kind: int, i: int, j: int) -> tuple[int, int, int, int]:
    """Return the two pairs of items that a move makes neighbours, or each swapped item's place."""
    if kind == REVERSE:
        low = min(i, j)
        high = max(i, j)
        a = _item(order, low - 1)
        b = _item(order, high)
        c = _item(order, low)
        d = _item(order, high + 1)
        return min(a, b), max(a, b), min(c, d), max(c, d)
    if kind == MOVE:
        left = j if i < j else j - 1
        return _item(order, left), _item(order, i), _item(order, i), _item(order, left + 1)
    return _item(order, i), j, _item(order, j), i


@kernel
def _item(order: Floats, place: int) -> int:
    return int(order[place % len(order)] * len(order) + 0.5)


@kernel
def _recalled(annealer: Annealer, shared: SharedState, key: int) -> float:
    age = shared.tally.evaluations - annealer.memory[key, 1]
    return annealer.memory[key, 0] * math.exp(-age / annealer.state.memory_span)


@subroutine
def _judge(annealer: Annealer, shared: SharedState, cost: float, move: Counts) -> bool:
    """Return whether a neighbour is accepted, by Metropolis's rule, and learn from it."""
    state = annealer.state
    now = annealer.state.cost
    edge = -DIMMEST_FEASIBLE
    if now == math.inf or (now >= edge) != (cost >= edge):  # feasibility outweighs any temperature
        if cost < now:
            state.temperature = 0.0
            for key in range(len(annealer.memory) if now < math.inf else 0):
                annealer.memory[key, 0] = 0.0
        return cost <= now
    rise = min(cost - now, 100 * now) if now >= edge else cost - now
    is_accepted = rise <= 0 or (
        state.temperature > 0 and uniform(shared.stream) < math.exp(-rise / state.temperature)
    )
    if move[KIND] != OTHER:
        _remember(annealer, shared, move, max(rise, 0.0) + state.temperature / 2)
        if move[LENGTH] > 2:  # on near neighbours, the three kinds are alike
            credit = annealer.credits[move[KIND]]
            annealer.credits[move[KIND]] += (
                CREDIT_RATE * ((is_accepted and rise != 0) - credit) + 1e-9
            )
        if rise > 0:
            first = state.first_acceptance
            wanted = first * (LAST_ACCEPTANCE / first) ** progress(shared.tally)
            state.temperature = (state.temperature or rise / 10) * math.exp(
                STEERING * (wanted - is_accepted)
            )
    return is_accepted


@kernel
def _remember(annealer: Annealer, shared: SharedState, move: Counts, rise: float) -> None:
    for key in (move[FIRST_KEY], move[SECOND_KEY]):
        rate = LEARNING_RATE if annealer.memory[key, 1] else 1.0
        annealer.memory[key, 0] += rate * (rise - annealer.memory[key, 0])
        annealer.memory[key, 1] = shared.tally.evaluations
