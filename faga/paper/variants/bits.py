"""The variants on 0/1 vectors."""

import math
from typing import NamedTuple

from faga.common import binary, operators
from faga.common.binary import BitGenes
from faga.common.user_operator import FIRST
from faga.compiled import bits
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import below, random_word, uniform, wait
from faga.paper.variants import choices as named
from faga.paper.variants import shared
from faga.paper.variants.choices import OWN, USUAL, Choices, call_own

STEEPNESS = 10.0


class VariedBits(NamedTuple):
    rows: Words
    items: int
    stream: Words
    usual: BitGenes
    choices: Choices


shared.register(VariedBits)


@kernel
def _bit(genes: VariedBits, i: int, k: int) -> float:
    return 1.0 if genes.rows[i, k >> 6] & bits.bit(k) else 0.0


@kernel
def _put(genes: VariedBits, i: int, k: int, is_set: bool) -> None:
    rest = genes.rows[i, k >> 6] & ~bits.bit(k)
    genes.rows[i, k >> 6] = rest | bits.bit(k) if is_set else rest


@kernel
def _by_own(genes: VariedBits, operator: int, target: int, first: int, second: int) -> None:
    """Write the target row by a user's operator.

    With no second row, the second array is left as it is.
    """
    inputs = genes.choices.inputs
    size = genes.items
    for k in range(size):
        inputs[FIRST + k] = _bit(genes, first, k)
        if second >= 0:
            inputs[FIRST + size + k] = _bit(genes, second, k)
    call_own(genes.choices, operator, size, genes.choices.mutation_rate)
    for k in range(size):
        _put(genes, target, k, genes.choices.output[k] >= 0.5)


@operators.move.register
def _move(genes: VariedBits, i: int, j: int) -> None:
    choices = genes.choices
    size = genes.items
    transfer = genes.choices.chosen[named.TRANSFER]
    if transfer == USUAL and choices.chosen[named.STEP] == USUAL:
        operators.move(genes.usual, i, j)
        return
    distance = 0
    for word in range(genes.rows.shape[1]):
        distance += bits.count_ones(genes.rows[i, word] ^ genes.rows[j, word])
    beta = choices.beta0 * math.exp(-choices.gamma * distance / size)
    shared.draw_steps(choices, genes.stream, size)
    for k in range(size):
        here = _bit(genes, i, k)
        shift = beta * (_bit(genes, j, k) - here) + choices.alpha * choices.output[k]  # Eq. 2.2
        if transfer == OWN:
            choices.inputs[FIRST + size + k] = shift
        elif transfer == USUAL:
            _put(genes, i, k, here + shift >= 0.5)
        elif transfer == named.S_SHAPED:
            probability = 1 / (1 + math.exp(-STEEPNESS * (here + shift - 0.5)))
            _put(genes, i, k, uniform(genes.stream) < probability)
        elif uniform(genes.stream) < abs(math.tanh(shift)):
            _put(genes, i, k, here == 0)
    if transfer == OWN:
        _by_own(genes, named.TRANSFER, i, i, -1)


@operators.cross.register
def _cross(genes: VariedBits, child: int, first: int, second: int) -> None:
    rows = genes.rows
    chosen = genes.choices.chosen[named.CROSSOVER]
    if chosen == USUAL:
        operators.cross(genes.usual, child, first, second)
    elif chosen == OWN:
        _by_own(genes, named.CROSSOVER, child, first, second)
    else:
        start, end = shared.cut_points(genes.stream, genes.items, 2)
        for word in range(rows.shape[1]):
            taken = bits.items_below(end, word) & ~bits.items_below(start, word)
            taken = taken if chosen == named.TWO_POINT else random_word(genes.stream)
            rows[child, word] = rows[first, word] & ~taken | rows[second, word] & taken


@operators.mutate.register
def _mutate(genes: VariedBits, i: int) -> None:
    chosen = genes.choices.chosen[named.MUTATION]
    mean_wait = genes.usual.mean_waits[binary.MUTATION]
    if chosen == USUAL:
        operators.mutate(genes.usual, i)
    elif chosen == OWN:
        _by_own(genes, named.MUTATION, i, i, -1)
    else:
        k = wait(genes.stream, mean_wait)
        while k < genes.items:
            other = below(genes.stream, genes.items)
            here = _bit(genes, i, k)
            there = _bit(genes, i, other)
            _put(genes, i, k, there == 1)
            _put(genes, i, other, here == 1)
            k += 1 + wait(genes.stream, mean_wait)
