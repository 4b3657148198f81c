"""The inner loop: make a level's nodes, and score the two children of each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.compiled import lanes
from faga.compiled.bits import ONE, Words
from faga.compiled.jit import entry_point, kernel
from faga.compiled.lanes import Lanes, load, multiply_add, positive_part
from faga.knapsack.beam import levels
from faga.knapsack.beam.levels import Singles

# Nodes go through each step in groups that stay in the fastest cache.
GROUP = 64
_NOTHING, _HALF = np.float32(0), np.float32(0.5)

Children = NDArray[np.uint32]


class Layer(NamedTuple):
    """Node k has the children 2k, which leaves the level's item out, and 2k + 1."""

    pulls: Singles
    trails: Words
    """Each node's latest decisions, the last in the lowest bit."""
    shifts: Singles
    """For each node: how far along the level's response the pull of child 2k lies."""
    costs: Singles
    scores: Singles
    """For each child: its cost with the corrections. Lower is better."""


class Workbench(NamedTuple):
    """The temporary arrays for one group of nodes."""

    terms: Singles
    totals: Singles
    inherited: Singles


class Expansion(NamedTuple):
    old: Layer
    old_vectors: Singles
    new: Layer
    vectors: Singles
    numbers: Singles
    bench: Workbench


def new_layer(nodes: int, constraints: int) -> Layer:
    singles = (np.zeros(count, np.float32) for count in (nodes, 2 * nodes, 2 * nodes))
    return Layer(lanes.zeros(nodes, constraints, np.float32), np.zeros(nodes, np.uint64), *singles)


def new_workbench() -> Workbench:
    terms = lanes.zeros(2 * GROUP, lanes.WIDTH, np.float32)
    return Workbench(terms, np.zeros(2 * GROUP, np.float32), np.zeros(GROUP, np.float32))


@entry_point
def select(scores: Singles, threshold: float, chosen: Children) -> int:
    count = np.uint64(0)
    limit = np.float32(threshold)
    for child in range(len(scores)):
        chosen[count] = child
        count += np.uint64(scores[child] <= limit)
    return int(np.int64(count))


@entry_point
def descend(step: Expansion, chosen: Children) -> None:
    """Make each chosen child of the old layer a node of the new."""
    # With a constant here, the compiler unrolls the loops over the constraints.
    columns = step.new.pulls.shape[1]
    if columns == 8:
        _descend(step, chosen, 8)
    elif columns == 16:
        _descend(step, chosen, 16)
    elif columns == 32:
        _descend(step, chosen, 32)
    else:
        _descend(step, chosen, columns)


@kernel
def _descend(step: Expansion, chosen: Children, columns: int) -> None:
    baseline = step.old.costs[chosen[0]]  # keeps the costs small, and so precise
    for first in range(0, len(chosen), GROUP):
        group = chosen[first : first + GROUP]
        _inherit(step, group, first, columns)
        _cost_children(step, len(group), first, baseline)
        _score_children(step, len(group), first, columns)


@kernel
def _inherit(step: Expansion, group: Children, first: int, columns: int) -> None:
    """Work out the nodes' pulls, and in the bench's totals their products with the level's
    weights.
    """
    old = step.old
    bench = step.bench
    pulls = step.new.pulls[first:]
    trails = step.new.trails[first:]
    for node in range(len(group)):
        child = np.uint64(group[node])
        parent = child >> ONE
        choice = child & ONE
        shift = lanes.spread(old.shifts[parent] - np.float32(np.int32(choice)))
        products = lanes.spread(_NOTHING)
        for column in range(0, columns, lanes.WIDTH):
            response = load(step.old_vectors, levels.RESPONSE, column)
            pull = multiply_add(response, shift, load(old.pulls, parent, column))
            lanes.store(pulls, node, column, pull)
            products = multiply_add(pull, load(step.vectors, levels.WEIGHTS, column), products)
        lanes.store(bench.terms, node, 0, products)
        bench.inherited[node], trails[node] = old.costs[child], old.trails[parent] << ONE | choice
    for node in range(0, len(group), lanes.WIDTH):
        lanes.total_rows(bench.terms, node, bench.totals)


@kernel
def _cost_children(step: Expansion, count: int, first: int, baseline: float) -> None:
    numbers = step.numbers
    costs = step.new.costs[2 * first :]
    shifts = step.new.shifts[first:]
    variance, probability = numbers[levels.VARIANCE], numbers[levels.CHANCE]
    cost_out = numbers[levels.COST_OUT] - baseline
    cost_in = numbers[levels.COST_IN] - baseline
    stiffness = numbers[levels.STIFFNESS]
    for node in range(count):
        demand = step.bench.totals[node]
        relief = stiffness * demand
        shared = step.bench.inherited[node] + relief * (_HALF * variance * demand + probability)
        costs[2 * node], costs[2 * node + 1] = shared + cost_out, shared + cost_in - relief
        shifts[node] = variance * demand + probability


@kernel
def _score_children(step: Expansion, count: int, first: int, columns: int) -> None:
    new = step.new
    vectors = step.vectors
    bench = step.bench
    pulls = new.pulls[first:]
    shifts = new.shifts[first:]
    for node in range(count):
        shift = lanes.spread(shifts[node])
        left_out = packed = lanes.spread(_NOTHING)
        for column in range(0, columns, lanes.WIDTH):
            response = load(vectors, levels.RESPONSE, column)
            pull = multiply_add(response, shift, load(pulls, node, column))
            left_out = _corrected(left_out, vectors, column, pull)
            packed = _corrected(packed, vectors, column, lanes.subtract(pull, response))
        lanes.store(bench.terms, 2 * node, 0, left_out)
        lanes.store(bench.terms, 2 * node + 1, 0, packed)
    for child in range(0, 2 * count, lanes.WIDTH):
        lanes.total_rows(bench.terms, child, bench.totals)
    costs = new.costs[2 * first :]
    scores = new.scores[2 * first :]
    for child in range(2 * count):
        scores[child] = costs[child] + bench.totals[child]


@kernel
def _corrected(terms: Lanes, vectors: Singles, column: int, pull: Lanes) -> Lanes:
    square = load(vectors, levels.SQUARE, column)
    linear = load(vectors, levels.LINEAR, column)
    slope = load(vectors, levels.WALL_SLOPE, column)
    wall = positive_part(multiply_add(slope, pull, load(vectors, levels.WALL_START, column)))
    return multiply_add(wall, wall, multiply_add(multiply_add(square, pull, linear), pull, terms))
