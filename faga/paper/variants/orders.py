"""The operators on permutations, which are our extension of the FAGA paper.

Any other variables beside them are handled by the usual operators.
"""

import math
from typing import NamedTuple

import numpy as np

from faga.common import operators, permutations
from faga.common.continuous import ALPHA, RealGenes
from faga.common.interface import Parameters
from faga.common.searched import SearchedProblem
from faga.common.tally import Tally
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import below, uniform
from faga.paper.variants import choices as named
from faga.paper.variants import shared
from faga.paper.variants.choices import OWN, USUAL, Choices
from problems.base import Counts, Floats
from problems.errors import InputError

ANY_MOVE = USUAL


class OrderGenes(NamedTuple):
    rows: Floats
    stream: Words
    usual: RealGenes
    choices: Choices
    orders: Counts
    share: float
    """The share of a point's entries that belong to permutations."""
    made: Floats
    """The permutations of a row that is being made."""
    places: Counts


def order_genes(
    usual: RealGenes, problem: SearchedProblem, parameters: Parameters, tally: Tally
) -> OrderGenes:
    chosen = named.choices(problem, parameters, tally)
    orders = problem.space.orders
    if OWN in chosen.chosen[[named.CROSSOVER, named.MUTATION, named.STEP]]:
        raise InputError("your own crossover, mutation or step cannot work on a permutation")
    share = float(np.diff(orders).sum() / problem.size)
    scratch = np.zeros(problem.size), np.zeros(problem.size, np.int64)
    return OrderGenes(usual.rows, usual.stream, usual, chosen, orders, share, *scratch)


shared.register(OrderGenes)


@kernel
def _take(genes: OrderGenes, i: int) -> None:
    for k in range(len(genes.made)):
        genes.made[k] = genes.rows[i, k]


@kernel
def _put(genes: OrderGenes, i: int) -> None:
    for row in range(len(genes.orders)):
        for k in range(genes.orders[row, 0], genes.orders[row, 1]):
            genes.rows[i, k] = genes.made[k]


@kernel
def _make_a_move(genes: OrderGenes) -> None:
    start, end = permutations.any_order(genes.orders, genes.stream)
    chosen = genes.choices.chosen[named.MUTATION]
    move = below(genes.stream, 3) if chosen == ANY_MOVE else chosen - 1
    permutations.apply_anywhere(genes.made[start:end], move, genes.stream)


@operators.scatter.register
def _scatter(genes: OrderGenes, i: int) -> None:
    operators.scatter(genes.usual, i)
    for row in range(len(genes.orders)):
        permutations.shuffle(
            genes.rows[i, genes.orders[row, 0] : genes.orders[row, 1]], genes.stream
        )


@operators.move.register
def _move(genes: OrderGenes, i: int, j: int) -> None:
    """Swap toward the brighter firefly, with a pull that fades with the share of differing places.

    Then make a random move: with α as its chance, and always if there is none brighter.
    """
    _take(genes, i)
    for row in range(len(genes.orders)):
        start, end = genes.orders[row, 0], genes.orders[row, 1]
        own = genes.made[start:end]
        other = genes.rows[j, start:end]
        differing = 0
        for k in range(len(own)):
            differing += own[k] != other[k]
        beta = genes.usual.beta0 * math.exp(-genes.usual.gamma * differing / len(own))
        permutations.swap_toward(own, other, 0, len(own), beta, genes.places, genes.stream)
    if uniform(genes.stream) < genes.share * (1 if i == j else genes.usual.steps[ALPHA]):
        _make_a_move(genes)
    if genes.share < 1:
        operators.move(genes.usual, i, j)
    _put(genes, i)


@operators.cross.register
def _cross(genes: OrderGenes, child: int, first: int, second: int) -> None:
    _take(genes, second)
    for row in range(len(genes.orders)):
        start, end = genes.orders[row, 0], genes.orders[row, 1]
        made = genes.made[start:end]
        one = genes.rows[first, start:end]
        low, high = permutations.any_stretch(len(made), genes.stream)
        if genes.choices.chosen[named.CROSSOVER] == USUAL:
            other = genes.rows[second, start:end]
            permutations.cross_in_order(made, one, other, low, high, genes.places)
        else:
            permutations.swap_toward(made, one, low, high, 1.0, genes.places, genes.stream)
    if genes.share < 1:
        operators.cross(genes.usual, child, first, second)
    _put(genes, child)


@operators.mutate.register
def _mutate(genes: OrderGenes, i: int) -> None:
    """Make one move, and then each further one with the mutation rate as its chance."""
    _take(genes, i)
    chance = genes.share
    for _ in range(len(genes.made)):
        if uniform(genes.stream) >= chance:
            break
        _make_a_move(genes)
        chance = genes.choices.mutation_rate
    if genes.share < 1:
        operators.mutate(genes.usual, i)
    _put(genes, i)
