"""faga-pareto on problems with variables.

A small population, with a member for each direction as in MOEA/D, finds the front. Later, most
parents come from the archive, which fills the front in. With constraints, a second population
ignores them, as in Tian and others' CCMO, and its children can cross the gaps between feasible
regions.
"""

import math
from typing import NamedTuple

import numpy as np

from faga.common import callbacks, permutations
from faga.common.archive import Archive, is_full, offer
from faga.common.callbacks import Callback
from faga.common.continuous import box_of
from faga.common.interface import Parameters
from faga.common.searched import SearchedProblem
from faga.common.tally import FAILED, Tally, count_iteration, progress
from faga.compiled.bits import Words
from faga.compiled.jit import entry_point, subroutine
from faga.compiled.rng import below, normal, uniform
from faga.pareto.directions import attractive_row, least_visited, spread_directions
from problems.base import Counts, Floats

LOW, HIGH, WHOLE, UNORDERED, LIST_START, CHILD = range(6)
"""The rows of the table."""
SIGNS, IDEAL, SCALES, COSTS, WEIGHTS = range(5)
"""The rows of the figures."""
NEIGHBOURS, MOST_REPLACED, FROM_ANYWHERE = 10, 2, 0.3
SPREAD_INDEX, MUTATION_INDEX = 15.0, 20.0
LEAST_SPREAD = 1e-3
FEWEST_IN_ARCHIVE = 100
"""The archive supplies parents once it has this many points for each objective past the first."""
HELPER_UNTIL = 0.8
"""The share of the budget for which the second population has children."""
HELPER_SHARES, FADING = (0.1, 0.6), 0.99
"""That population's share of the children lies in this range, by how often they join the front."""


class Population(NamedTuple):
    table: Floats
    listed: Floats
    figures: Floats
    directions: Floats
    neighbours: Counts
    """For each direction, all the others from the nearest on."""
    members: Floats
    """A row for each member, in the problem's own variables."""
    costs: Floats
    """For each member, its objectives and then its violation."""
    orders: Counts
    """Where each permutation starts and ends."""
    places: Counts
    firefly_rate: float
    mutations: float
    archive_from: float


class Offspring(NamedTuple):
    """The points that are evaluated together."""

    address: int
    xs: Floats
    answers: Floats
    kept: Floats
    """A copy of `xs`, which the objective may write to."""
    has_helper: bool
    origins: Counts
    """For each point: 1 if it is a child of the second population, and else 0."""
    successes: Floats
    """For both origins: a moving average of how often a child joins the front."""


def new_batch(callback: Callback, has_helper: bool) -> Offspring:
    return Offspring(
        callback.address,
        callback.xs,
        callback.answers,
        callback.xs.copy(),
        has_helper,
        np.zeros(len(callback.xs), np.int64),
        np.full(2, 0.1),
    )


def new_population(problem: SearchedProblem, parameters: Parameters, size: int) -> Population:
    """Return an empty population with at most `size` directions."""
    assert problem.aims
    box = box_of(problem)
    count = problem.objectives
    directions = spread_directions(count, size)
    figures = np.ones((5, count))
    blank = np.zeros(problem.size)
    figures[SIGNS], figures[IDEAL] = problem.aims.signs, np.inf
    distances = ((directions[:, None] - directions) ** 2).sum(axis=2)
    return Population(
        np.array([box.low, box.high, box.whole, box.is_unordered, box.list_start, blank]),
        box.listed,
        figures,
        np.maximum(directions, 1e-4),
        np.argsort(np.round(distances, 9), axis=1, kind="stable"),
        np.zeros((len(directions), problem.size)),
        np.full((len(directions), count + 1), np.inf),
        problem.space.orders,
        np.zeros(problem.size, np.int64),
        *(parameters[name] for name in ("firefly_rate", "mutations", "archive_from")),
    )


@entry_point
def advance(
    run: Population,
    helper: Population,
    batch: Offspring,
    archive: Archive,
    stream: Words,
    tally: Tally,
    until: int,
) -> None:
    while tally.evaluations < until and not (tally.stop or is_full(archive)):
        count = min(len(batch.xs), tally.max_evaluations - tally.evaluations)
        for row in range(count):
            batch.origins[row] = _breed(
                run, helper, batch, archive, stream, tally, tally.evaluations + row
            )
            _write_child(run, batch, row)
        batch.answers[0, 0] = math.nan
        batch.answers[0, 1] = count
        callbacks.call(batch.address, batch.xs, batch.answers)
        if math.isnan(batch.answers[0, 0]):
            tally.stop = FAILED
            return
        for row in range(count):
            violation = _read_answer(run, batch, row)
            tally.failures += batch.answers[row, 1] == np.inf
            slot = offer(archive, run.figures[COSTS], violation, tally)
            origin = batch.origins[row]
            batch.successes[origin] += (1 - FADING) * ((slot >= 0) + 1e-3 - batch.successes[origin])
            for k in range(batch.kept.shape[1] if slot >= 0 else 0):
                archive.solutions[slot, k] = batch.kept[row, k]
            _place(run, helper, batch, row, violation, tally.evaluations - 1)


@entry_point
def admit(run: Population, helper: Population, batch: Offspring, number: int) -> None:
    """Offer both populations the batch's first point, which was evaluated earlier."""
    _place(run, helper, batch, 0, _read_answer(run, batch, 0), number)


@subroutine
def _breed(
    run: Population,
    helper: Population,
    batch: Offspring,
    archive: Archive,
    stream: Words,
    tally: Tally,
    number: int,
) -> int:
    """Make the child for the evaluation of this number, and return its origin."""
    size = len(run.members)
    spent = progress(tally)
    if number < size or tally.evaluations < size:
        _scatter(run, stream)
        return 0
    if number % size == 0:
        _rescale(run, archive.costs[: archive.size[0]])
        _rescale(helper, archive.costs[:0])
        count_iteration(tally)
    lateness = (spent - run.archive_from) / max(1 - run.archive_from, 1e-9)
    if archive.size[0] > FEWEST_IN_ARCHIVE * (run.figures.shape[1] - 1) and uniform(stream) < min(
        0.8, 2 * lateness
    ):
        _from_the_archive(run, archive, stream)
    elif batch.has_helper and spent < HELPER_UNTIL and uniform(stream) < _helpers_share(batch):
        _from_the_members(helper, number % size, stream)
        return 1
    else:
        _from_the_members(run, number % size, stream)
    return 0


@subroutine
def _helpers_share(batch: Offspring) -> float:
    share = batch.successes[1] / (batch.successes[0] + batch.successes[1])
    return float(min(max(share, HELPER_SHARES[0]), HELPER_SHARES[1]))


@subroutine
def _scatter(run: Population, stream: Words) -> None:
    child = run.table[CHILD]
    for k in range(len(child)):
        margin = 0.5 * run.table[WHOLE, k]
        span = run.table[HIGH, k] - run.table[LOW, k] + 2 * margin
        child[k] = run.table[LOW, k] - margin + span * uniform(stream)
    for row in range(len(run.orders)):
        permutations.shuffle(child[run.orders[row, 0] : run.orders[row, 1]], stream)


@subroutine
def _rescale(run: Population, front: Floats) -> None:
    """Measure each objective by its spread among the members.

    On a concave front they can all gather at one end, and with no spread would never leave it. So
    it is at least a small share of the spread in the front's first rows.
    """
    for k in range(run.figures.shape[1]):
        highest = -np.inf
        for i in range(len(run.members)):
            highest = max(highest, run.costs[i, k]) if run.costs[i, k] < np.inf else highest
        spread = highest - run.figures[IDEAL, k]
        for i in range(min(len(front), 5 * len(run.members))):
            spread = max(spread, LEAST_SPREAD * (front[i, k] - run.figures[IDEAL, k]))
        run.figures[SCALES, k] = 1 / spread if spread > 1e-300 else run.figures[SCALES, k]


@subroutine
def _dimness(run: Population, direction: int, costs: Floats) -> float:
    """Return the augmented achievement function: how far along the direction the point lies."""
    farthest = total = 0.0
    for k in range(run.figures.shape[1]):
        behind = (costs[k] - run.figures[IDEAL, k]) * run.figures[SCALES, k]
        farthest = max(farthest, behind / run.directions[direction, k])
        total = total + behind
    return farthest + 0.05 * total


@subroutine
def _neighbour(run: Population, own: int, stream: Words) -> int:
    size = len(run.members)
    reach = size if uniform(stream) < FROM_ANYWHERE else min(size, NEIGHBOURS)
    return int(run.neighbours[own, 1 + below(stream, reach - 1)])


@subroutine
def _from_the_members(run: Population, own: int, stream: Words) -> None:
    one = _neighbour(run, own, stream)
    other = _neighbour(run, own, stream)
    is_firefly = uniform(stream) < run.firefly_rate
    if is_firefly and _dimness(run, own, run.costs[other]) < _dimness(run, own, run.costs[one]):
        one, other = other, one
    _make_child(
        run, run.members[own], run.members[one], run.members[other], is_firefly, 1.0, stream
    )


@subroutine
def _from_the_archive(run: Population, archive: Archive, stream: Words) -> None:
    own = least_visited(archive, stream, 1)
    weights = run.figures[WEIGHTS]
    scales = run.figures[SCALES]
    solutions = archive.solutions
    slots = archive.slots
    one = attractive_row(archive, own, weights, scales, stream)
    for _ in range(2):  # the loneliest of three
        rival = least_visited(archive, stream, 1)
        near = attractive_row(archive, rival, weights, scales, stream)
        if _apart(archive, rival, near, scales) > _apart(archive, own, one, scales):
            own = rival
            one = near
    other = below(stream, archive.size[0])
    is_firefly = uniform(stream) < 2 * run.firefly_rate
    one = one if is_firefly else other
    parents = (
        solutions[slots[own]],
        solutions[slots[one]],
        solutions[slots[attractive_row(archive, own, weights, scales, stream)]],
    )
    _make_child(run, parents[0], parents[1], parents[2], is_firefly, 0.3, stream)


@subroutine
def _apart(archive: Archive, one: int, other: int, scales: Floats) -> float:
    total = 0.0
    for k in range(len(scales)):
        total += ((archive.costs[one, k] - archive.costs[other, k]) * scales[k]) ** 2
    return total


@subroutine
def _make_child(
    run: Population,
    own: Floats,
    one: Floats,
    other: Floats,
    is_firefly: bool,
    daring: float,
    stream: Words,
) -> None:
    """Fly toward `one`, with a random step as long as the neighbours are apart; or cross with it.

    The crossover is Deb's simulated binary one, and the mutation his polynomial one.
    """
    pull = uniform(stream)
    stride = 0.5 * normal(stream)
    n = len(own)
    for k in range(n):
        low, high = run.table[LOW, k], run.table[HIGH, k]
        gene = _gene(run, k, own[k])
        toward = _gene(run, k, one[k])
        if run.table[UNORDERED, k]:
            gene = toward if uniform(stream) < 0.5 else gene
        elif is_firefly:
            gene += pull * (toward - gene) + stride * (toward - _gene(run, k, other[k]))
        elif uniform(stream) < 0.5:
            draw = uniform(stream)
            side = math.copysign(0.5, uniform(stream) - 0.5)
            spread = (2 * draw if draw <= 0.5 else 0.5 / (1 - draw)) ** (1 / (SPREAD_INDEX + 1))
            gene = (gene + toward) / 2 + side * spread * (gene - toward)
        if uniform(stream) * n < run.mutations * (daring / 2 if is_firefly else 1):
            draw = 2 * uniform(stream) - 1
            step = (1 - (1 - abs(draw)) ** (1 / (MUTATION_INDEX + 1))) * (high - low)
            step *= 1 if uniform(stream) < 0.8 else 10 ** (-3 * uniform(stream))
            step = 0.15 * (high - low) * uniform(stream) if uniform(stream) < 0.3 else step
            gene += math.copysign(max(step, run.table[WHOLE, k]), draw)
            gene = float(below(stream, int(high) + 1)) if run.table[UNORDERED, k] else gene
        run.table[CHILD, k] = gene
    for row in range(len(run.orders)):
        start, end = run.orders[row, 0], run.orders[row, 1]
        _reorder(
            run, run.table[CHILD, start:end], own[start:end], one[start:end], is_firefly, stream
        )


@subroutine
def _reorder(
    run: Population, child: Floats, own: Floats, one: Floats, is_firefly: bool, stream: Words
) -> None:
    """Make a child's permutation by swaps toward the other parent, or else by one move."""
    for k in range(len(child)):
        child[k] = own[k]
    if is_firefly:
        start, end = permutations.any_stretch(len(child), stream)
        permutations.swap_toward(child, one, start, end, 1.0, run.places, stream)
    if uniform(stream) < (0.5 if is_firefly else 1) * min(1, 2 * len(child) / len(run.places)):
        permutations.apply_anywhere(child, below(stream, 3), stream)


@subroutine
def _gene(run: Population, k: int, value: float) -> float:
    """Return a variable's value, or its position in its list."""
    start = int(run.table[LIST_START, k])
    position = 0
    while start >= 0 and run.listed[start + position] != value:
        position += 1
    return value if start < 0 else float(position)


@subroutine
def _write_child(run: Population, batch: Offspring, row: int) -> None:
    table = run.table
    for k in range(table.shape[1]):
        gene = min(max(table[CHILD, k], table[LOW, k]), table[HIGH, k])
        gene = np.floor(gene + 0.5) if table[WHOLE, k] else gene
        is_listed = table[LIST_START, k] >= 0
        batch.xs[row, k] = run.listed[int(table[LIST_START, k] + gene)] if is_listed else gene
        batch.kept[row, k] = batch.xs[row, k]


@subroutine
def _read_answer(run: Population, batch: Offspring, row: int) -> float:
    """Put a point's objectives among the figures, and return its violation."""
    costs = run.figures[COSTS]
    violation = batch.answers[row, 1]
    for k in range(len(costs)):
        costs[k] = run.figures[SIGNS, k] * batch.answers[row, 2 + k]
        violation = violation if abs(costs[k]) < np.inf else np.inf
    return float(violation)


@subroutine
def _place(
    run: Population, helper: Population, batch: Offspring, row: int, violation: float, number: int
) -> None:
    costs = run.figures[COSTS]
    _replace(run, batch.kept[row], costs, violation, number)
    if batch.has_helper:
        _replace(helper, batch.kept[row], costs, 0.0 if violation < np.inf else np.inf, number)


@subroutine
def _replace(run: Population, x: Floats, costs: Floats, violation: float, number: int) -> None:
    """Let a point replace a few members that it outshines, from the direction that suits it.

    The first points each take the place that has their number.
    """
    size = len(run.members)
    replaced = 0
    least = np.inf
    own = number % size
    is_first = number < size
    for k in range(len(costs) if violation == 0 else 0):
        run.figures[IDEAL, k] = min(run.figures[IDEAL, k], costs[k])
    for direction in range(size if violation == 0 and not is_first else 0):
        farthest = 0.0
        for k in range(len(costs)):
            behind = (costs[k] - run.figures[IDEAL, k]) * run.figures[SCALES, k]
            farthest = max(farthest, behind / run.directions[direction, k])
        if farthest < least:
            own = direction
            least = farthest
    for place in range(1 if is_first else min(size, NEIGHBOURS)):
        i = run.neighbours[own, place]
        is_brighter = is_first or violation < run.costs[i, -1]
        if violation == run.costs[i, -1] == 0:
            is_brighter = _dimness(run, i, costs) <= _dimness(run, i, run.costs[i])
        if is_brighter and replaced < (1 if violation else MOST_REPLACED):
            replaced = replaced + 1
            run.costs[i, -1] = violation
            for k in range(len(costs)):
                run.costs[i, k] = costs[k]
            for k in range(len(x)):
                run.members[i, k] = x[k]
