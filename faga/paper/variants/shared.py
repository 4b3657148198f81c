"""The variants that serve bits and reals alike."""

import math
from typing import Protocol

from faga.common import function_evaluator, operators
from faga.common.operators import Genes
from faga.common.tally import Tally
from faga.common.user_operator import FIRST
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import below, normal, uniform
from faga.paper.variants import choices as named
from faga.paper.variants.choices import OWN, USUAL, Choices, call_own
from problems.base import Floats

UNIFORM_DEVIATION = 12**-0.5
LEVY_INDEX, LEVY_SCALE = 1.5, 0.06966  # a tenth of Mantegna's deviation for that index


class VariedGenes(Genes, Protocol):
    """The usual genes, with a choice of operators."""

    @property
    def usual(self) -> Genes: ...
    @property
    def choices(self) -> Choices: ...


def register(kind: type[VariedGenes]) -> None:
    """Give a kind of genes the operators that all kinds share. It may then replace some."""
    operators.select.register(kind, select)
    operators.brightness.register(kind, brightness)
    operators.scatter.register(kind, scatter)
    operators.cool.register(kind, cool)
    function_evaluator.write_point.register(kind, write_point)


def scatter(genes: VariedGenes, i: int) -> None:
    operators.scatter(genes.usual, i)


def cool(genes: VariedGenes, tally: Tally) -> None:
    operators.cool(genes.usual, tally)


def write_point(genes: VariedGenes, i: int, x: Floats) -> None:
    function_evaluator.write_point(genes.usual, i, x)


def select(genes: VariedGenes, light: Floats, tournament_size: int) -> int:
    chosen = genes.choices.chosen[named.SELECTION]
    stream = genes.stream
    count = len(light)
    if chosen == USUAL:
        return operators.tournament(stream, light, tournament_size)
    if chosen == OWN:
        for i in range(count):
            genes.choices.inputs[FIRST + i] = light[i]
        call_own(genes.choices, named.SELECTION, count, 0.0)
        return int(genes.choices.output[0])
    if chosen == named.ROULETTE:
        return _roulette(stream, light)
    # Against a rival who may be absent, the chance of winning falls in a line with the rank.
    one, other = below(stream, count), below(stream, count + 1)
    return other if other < count and light[other] > light[one] else one


@kernel
def _roulette(stream: Words, light: Floats) -> int:
    """Draw a parent in proportion to its lead over the dimmest.

    Under feasibility rules, that is the dimmest feasible member.
    """
    highest = -math.inf
    for value in light:
        highest = max(highest, value)
    floor = highest
    for value in light:
        if (
            value >= operators.DIMMEST_FEASIBLE
            or -math.inf < value <= highest < operators.DIMMEST_FEASIBLE
        ):
            floor = min(floor, value)
    total = 0.0
    for value in light:
        total += value - floor if value > floor else 0.0
    spin = total * uniform(stream)
    for i in range(len(light)):
        spin -= light[i] - floor if light[i] > floor else 0.0
        if spin < 0:
            return i
    return below(stream, len(light))


def brightness(genes: VariedGenes, merit: float, violation: float, penalty: float) -> float:
    chosen = genes.choices.chosen[named.CONSTRAINTS]
    if chosen == OWN:
        genes.choices.inputs[FIRST] = merit
        call_own(genes.choices, named.CONSTRAINTS, 1, violation)
        return genes.choices.output[0]
    return merit - penalty if chosen == USUAL else operators.by_feasibility(merit, violation)


@kernel
def draw_steps(choices: Choices, stream: Words, size: int) -> None:
    """Draw the firefly's random step, before α, into `output`."""
    chosen = choices.chosen[named.STEP]
    if chosen == OWN:
        call_own(choices, named.STEP, size, 0.0)
        return
    for k in range(size):
        if chosen == USUAL:
            choices.output[k] = uniform(stream) - 0.5
        elif chosen == named.GAUSSIAN:
            choices.output[k] = UNIFORM_DEVIATION * normal(stream)
        else:
            tail = max(abs(normal(stream)), 1e-12) ** (1 / LEVY_INDEX)
            choices.output[k] = LEVY_SCALE * normal(stream) / tail


@kernel
def cut_points(stream: Words, size: int, cuts: int) -> tuple[int, int]:
    """Return the stretch that comes from the second parent."""
    start = 1 + below(stream, size - 1)
    end = size if cuts == 1 else 1 + below(stream, size)
    return min(start, end), max(start, end)
