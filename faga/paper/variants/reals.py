"""The variants on real, integer and listed variables."""

import math
from typing import NamedTuple

from faga.common import continuous, operators
from faga.common.continuous import ALPHA, RealGenes, allowed, attraction
from faga.common.user_operator import FIRST
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import uniform, wait
from faga.paper.variants import choices as named
from faga.paper.variants import shared
from faga.paper.variants.choices import OWN, USUAL, Choices, call_own
from problems.base import Floats

# Deb's distribution indices: the higher, the nearer a child stays.
SBX_INDEX, POLYNOMIAL_INDEX = 15.0, 20.0
UNIFORM = 4


class VariedReals(NamedTuple):
    rows: Floats
    stream: Words
    usual: RealGenes
    choices: Choices


shared.register(VariedReals)


@kernel
def _by_own(genes: VariedReals, operator: int, target: int, first: int, second: int) -> None:
    rows = genes.rows
    inputs = genes.choices.inputs
    size = genes.rows.shape[1]
    for k in range(size):
        inputs[FIRST + k], inputs[FIRST + size + k] = rows[first, k], rows[second, k]
    call_own(genes.choices, operator, size, genes.choices.mutation_rate)
    for k in range(size):
        rows[target, k] = allowed(genes.usual.box, k, genes.choices.output[k])


@operators.move.register
def _move(genes: VariedReals, i: int, j: int) -> None:
    if genes.choices.chosen[named.STEP] == USUAL:
        operators.move(genes.usual, i, j)
        return
    rows = genes.rows
    box = genes.usual.box
    beta = attraction(genes.usual, i, j)
    shared.draw_steps(genes.choices, genes.stream, rows.shape[1])
    continuous.pick_categories(genes.usual, i, j, beta, genes.usual.steps[ALPHA] / 4)
    for k in range(rows.shape[1]):
        noise = genes.usual.steps[ALPHA] * (box.high[k] - box.low[k]) * genes.choices.output[k]
        rows[i, k] = allowed(box, k, rows[i, k] + beta * (rows[j, k] - rows[i, k]) + noise)
    continuous.put_categories(genes.usual, i)


@operators.cross.register
def _cross(genes: VariedReals, child: int, first: int, second: int) -> None:
    rows = genes.rows
    stream = genes.stream
    chosen = genes.choices.chosen[named.CROSSOVER]
    if chosen == USUAL:
        operators.cross(genes.usual, child, first, second)
    elif chosen == OWN:
        _by_own(genes, named.CROSSOVER, child, first, second)
    elif chosen == named.SBX:
        continuous.pick_categories(genes.usual, first, second, 0.5, 0.0)
        for k in range(rows.shape[1]):
            draw = uniform(stream)
            side = math.copysign(0.5, uniform(stream) - 0.5)
            spread = (2 * draw if draw <= 0.5 else 0.5 / (1 - draw)) ** (1 / (SBX_INDEX + 1))
            middle = (rows[first, k] + rows[second, k]) / 2
            apart = rows[first, k] - rows[second, k]
            rows[child, k] = allowed(genes.usual.box, k, middle + side * spread * apart)
        continuous.put_categories(genes.usual, child)
    else:
        start, end = shared.cut_points(stream, rows.shape[1], chosen - named.SBX)
        for k in range(rows.shape[1]):
            is_taken = uniform(stream) < 0.5 if chosen == UNIFORM else start <= k < end
            rows[child, k] = rows[second if is_taken else first, k]


@operators.mutate.register
def _mutate(genes: VariedReals, i: int) -> None:
    chosen = genes.choices.chosen[named.MUTATION]
    box = genes.usual.box
    if chosen == USUAL:
        operators.mutate(genes.usual, i)
    elif chosen == OWN:
        _by_own(genes, named.MUTATION, i, i, i)
    else:
        k = wait(genes.stream, genes.usual.mean_wait)
        while k < len(box.low):
            side = 2 * uniform(genes.stream) - 1
            size = (1 - (1 - abs(side)) ** (1 / (POLYNOMIAL_INDEX + 1))) * (
                box.high[k] - box.low[k]
            )
            step = math.copysign(max(size, 1.0) if box.whole[k] else size, side)
            if box.is_unordered[k]:
                step = (
                    continuous.other_category(genes.usual, k, genes.rows[i, k]) - genes.rows[i, k]
                )
            genes.rows[i, k] = allowed(box, k, genes.rows[i, k] + step)
            k += 1 + wait(genes.stream, genes.usual.mean_wait)
