"""The operators that every algorithm is built from.

Genes hold the population, one row per member. Each operator has a version for packed bits
(binary.py) and one for real and mixed variables (continuous.py). An evaluator scores a row.
"""

from typing import Protocol

import numpy as np

from faga.common.tally import Tally
from faga.compiled.bits import Words
from faga.compiled.jit import kernel, operator
from faga.compiled.rng import below
from problems.base import Floats

DIMMEST_FEASIBLE = -1e149
# Two rows follow the population: a scratch row, and the best feasible solution so far.
EXTRA_ROWS = 2


class Genes(Protocol):
    @property
    def rows(self) -> np.ndarray: ...
    @property
    def stream(self) -> Words: ...


class Evaluator(Protocol):
    @property
    def penalty(self) -> float: ...


@operator
def scatter(genes: Genes, i: int) -> None:
    """Put row i at a uniformly random position (Eq. 2.1 and 6.2.1)."""


@operator
def move(genes: Genes, i: int, j: int) -> None:
    """Move firefly i toward j (Eq. 2.2). With j = i only the random step is left."""


@operator
def cross(genes: Genes, child: int, first: int, second: int) -> None:
    """Write a child of two parents (Eq. 3.2 and 6.2.5)."""


@operator
def mutate(genes: Genes, i: int) -> None:
    """Change each gene of row i with the mutation rate as its chance (Eq. 3.3 and 6.2.6)."""


@operator
def cool(genes: Genes, tally: Tally) -> None:
    """Shrink the step sizes to suit the share of the budget that is spent."""


@operator
def assess(evaluator: Evaluator, genes: Genes, i: int, tally: Tally) -> tuple[float, float, float]:
    """Return row i's merit, its violation, and the static penalty for that (Eq. 5.4)."""
    raise NotImplementedError


@operator
def select(genes: Genes, light: Floats, tournament_size: int) -> int:
    """Return the position of a parent."""
    return tournament(genes.stream, light, tournament_size)


@operator
def brightness(genes: Genes, merit: float, violation: float, penalty: float) -> float:
    """Return what members are compared by (Eq. 5.5)."""
    return merit - penalty


@kernel
def by_feasibility(merit: float, violation: float) -> float:
    """Return Deb's rules as one number.

    Any feasible merit beats any violation, and less violation beats more.
    """
    if violation > 0:
        return -1e200 * min(max(violation, 1e-50), 1e100)
    return max(merit, DIMMEST_FEASIBLE)


@kernel
def copy(genes: Genes, target: int, source: int) -> None:
    for k in range(genes.rows.shape[1]):
        genes.rows[target, k] = genes.rows[source, k]


@kernel
def tournament(stream: Words, light: Floats, size: int) -> int:
    """Return the brightest of `size` members drawn with replacement (Eq. 3.1)."""
    winner = below(stream, len(light))
    for _ in range(size - 1):
        rival = below(stream, len(light))
        winner = rival if light[rival] > light[winner] else winner
    return winner
