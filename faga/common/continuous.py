"""The operators on real, integer and listed variables.

Distances and steps are shares of each variable's range. A listed variable's gene is its position
in the list.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.common import operators
from faga.common.searched import SearchedProblem
from faga.common.tally import Tally, progress
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import mean_wait, normal, reserve, reserved_uniform, uniform, wait
from problems.base import Floats, once_per_problem
from problems.problem import Problem
from problems.variables import Category, Choice, Integer

ALPHA, SIGMA = 0, 1


class Box(NamedTuple):
    low: Floats
    high: Floats
    inverse_span: Floats
    whole: NDArray[np.bool_]
    list_start: NDArray[np.int64]
    """Where a listed variable's values begin in `listed`; -1 for other variables."""
    listed: Floats
    is_unordered: NDArray[np.bool_]
    categories: NDArray[np.int64]
    """The positions of the unordered variables."""


class RealGenes(NamedTuple):
    rows: Floats
    box: Box
    stream: Words
    beta0: float
    gamma: float
    mean_wait: float
    """The mean number of genes between two mutations."""
    first_steps: tuple[float, float]
    decays: tuple[float, float]
    steps: Floats
    """ALPHA and SIGMA as they stand now."""
    picked: Floats
    """The categories of a row that is being made."""


def real_genes(
    rows: int, problem: SearchedProblem, stream: Words, parameters: Mapping[str, float]
) -> RealGenes:
    def parameter(name: str) -> float:
        return parameters.get(name, 0.0)

    steps = parameter("alpha"), parameter("sigma")
    return RealGenes(
        np.zeros((rows, problem.size)),
        box_of(problem),
        stream,
        parameter("beta0"),
        parameter("gamma"),
        mean_wait(parameter("mutation_rate")),
        steps,
        (parameter("alpha_decay"), parameter("sigma_decay")),
        np.array(steps),
        np.zeros(problem.size),
    )


def box_of(problem: SearchedProblem) -> Box:
    return _box_of(problem.original)


@once_per_problem
def _box_of(problem: Problem) -> Box:
    entries = problem.space.searched.entries
    bounds = problem.space.searched.bounds
    low, high = (bound.copy() for bound in (bounds if problem.space.scales else problem.bounds))
    whole = np.array([isinstance(v, Integer | Choice) for v in entries])
    list_start = np.full(problem.size, -1)
    listed: list[float] = []
    for k, variable in enumerate(entries):
        if isinstance(variable, Choice):
            low[k], high[k], list_start[k] = 0, len(variable.values) - 1, len(listed)
            listed += variable.values
    inverse_span = 1 / np.maximum(high - low, 1e-300)
    is_unordered = np.array([isinstance(v, Category) for v in entries])
    lists = list_start, np.array(listed, np.float64)
    return Box(low, high, inverse_span, whole, *lists, is_unordered, np.flatnonzero(is_unordered))


def with_positions(box: Box, xs: Floats) -> Floats:
    """Return the points with each listed value replaced by its position in its list."""
    genes = xs.copy()
    for k in np.flatnonzero(box.list_start >= 0):
        values = box.listed[box.list_start[k] :][: int(box.high[k]) + 1]
        genes[:, k] = np.searchsorted(values, xs[:, k])
    return genes


def with_values(box: Box, genes: Floats) -> Floats:
    """Return the points with each such position replaced by its value."""
    xs = genes.copy()
    lists = np.flatnonzero(box.list_start >= 0)
    xs[:, lists] = box.listed[box.list_start[lists] + genes[:, lists].astype(int)]
    return xs


@kernel
def decode(genes: RealGenes, i: int, x: Floats) -> None:
    box = genes.box
    for k in range(len(x)):
        x[k] = genes.rows[i, k]
    if len(box.listed):
        for k in range(len(x)):
            if box.list_start[k] >= 0:
                x[k] = box.listed[box.list_start[k] + int(x[k])]


@kernel
def allowed(box: Box, k: int, gene: float) -> float:
    gene = min(max(gene, box.low[k]), box.high[k])
    return np.floor(gene + 0.5) if box.whole[k] else gene


@kernel
def other_category(genes: RealGenes, k: int, own: float) -> float:
    count = genes.box.high[k] + 1
    return (own + 1 + np.floor(uniform(genes.stream) * (count - 1))) % count


@kernel
def pick_categories(genes: RealGenes, own: int, other: int, pull: float, noise: float) -> None:
    """Copy each category from the other row with the chance `pull`, and mutate it with `noise`.

    Nothing lies between two categories, so this stands in for a move or a blend.
    """
    for k in genes.box.categories:
        picked = genes.rows[other if uniform(genes.stream) < pull else own, k]
        genes.picked[k] = (
            other_category(genes, k, picked) if uniform(genes.stream) < noise else picked
        )


@kernel
def put_categories(genes: RealGenes, i: int) -> None:
    for k in genes.box.categories:
        genes.rows[i, k] = genes.picked[k]


@operators.scatter.register
def _scatter(genes: RealGenes, i: int) -> None:
    box = genes.box
    for k in range(len(box.low)):
        margin = 0.5 if box.whole[k] else 0.0  # so that rounding gives the ends their full share
        span = box.high[k] - box.low[k] + 2 * margin
        genes.rows[i, k] = allowed(box, k, box.low[k] - margin + span * uniform(genes.stream))


@kernel
def attraction(genes: RealGenes, i: int, j: int) -> float:
    rows = genes.rows
    squares = 0.0
    for k in range(rows.shape[1]):
        squares += ((rows[j, k] - rows[i, k]) * genes.box.inverse_span[k]) ** 2
    for k in genes.box.categories:  # any two are a whole range apart
        apart = (rows[j, k] - rows[i, k]) * genes.box.inverse_span[k]
        squares += (apart != 0) - apart**2
    return genes.beta0 * math.exp(-genes.gamma * squares / rows.shape[1])


@operators.move.register
def _move(genes: RealGenes, i: int, j: int) -> None:
    rows = genes.rows
    box = genes.box
    beta = attraction(genes, i, j)
    alpha = genes.steps[ALPHA]
    draws = reserve(genes.stream, rows.shape[1])
    pick_categories(genes, i, j, beta, alpha / 4)
    for k in range(rows.shape[1]):
        noise = alpha * (box.high[k] - box.low[k]) * (reserved_uniform(draws, k) - 0.5)
        rows[i, k] = allowed(box, k, rows[i, k] + beta * (rows[j, k] - rows[i, k]) + noise)
    put_categories(genes, i)


@operators.cross.register
def _blend(genes: RealGenes, child: int, first: int, second: int) -> None:
    rows = genes.rows
    share = uniform(genes.stream)
    pick_categories(genes, second, first, share, 0.0)
    for k in range(rows.shape[1]):
        blend = rows[second, k] + share * (rows[first, k] - rows[second, k])
        rows[child, k] = allowed(genes.box, k, blend)
    put_categories(genes, child)


@operators.mutate.register
def _mutate(genes: RealGenes, i: int) -> None:
    box = genes.box
    k = wait(genes.stream, genes.mean_wait)
    while k < len(box.low):
        step = genes.steps[SIGMA] * (box.high[k] - box.low[k]) * normal(genes.stream)
        if box.whole[k]:  # a smaller step would be rounded away
            step = math.copysign(max(abs(step), 1.0), step)
        if box.is_unordered[k]:
            step = other_category(genes, k, genes.rows[i, k]) - genes.rows[i, k]
        genes.rows[i, k] = allowed(box, k, genes.rows[i, k] + step)
        k += 1 + wait(genes.stream, genes.mean_wait)


@operators.cool.register
def _cool(genes: RealGenes, tally: Tally) -> None:
    for step in (ALPHA, SIGMA):
        decades = genes.decays[step] * progress(tally)
        genes.steps[step] = genes.first_steps[step] * 10.0**-decades
