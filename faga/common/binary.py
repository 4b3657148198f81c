"""The operators on 0/1 vectors, packed 64 to a word."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.common import operators
from faga.common.tally import Tally
from faga.compiled import bits
from faga.compiled.bits import Words
from faga.compiled.jit import kernel
from faga.compiled.rng import below, coin_tosses, mean_wait, random_word, wait
from problems.base import Floats

NOISE, MUTATION = 0, 1


class BitGenes(NamedTuple):
    rows: Words
    items: int
    stream: Words
    adoption: Floats
    """By Hamming distance: the chance that a differing item takes the brighter firefly's value."""
    mean_waits: tuple[float, float]
    waits: NDArray[np.int64]
    """For NOISE and MUTATION: the items to pass before the next flip, or -1 before the first."""


def bit_genes(rows: int, items: int, stream: Words, parameters: Mapping[str, float]) -> BitGenes:
    """Return an empty population of bits.

    On 0/1 vectors, Eq. 2.2 and the 0.5 threshold of Eq. 6.2.3 come down to two coins.
    """
    alpha = max(parameters.get("alpha", 0.0), 1e-300)
    noise = max(0.0, 0.5 - 0.5 / alpha)
    return BitGenes(
        np.zeros((rows, bits.word_count(items)), np.uint64),
        items,
        stream,
        _adoption(items, alpha, parameters.get("beta0", 0.0), parameters.get("gamma", 0.0)),
        (mean_wait(noise), mean_wait(parameters.get("mutation_rate", 0.0))),
        np.full(2, -1),
    )


@lru_cache(maxsize=64)
def _adoption(items: int, alpha: float, beta0: float, gamma: float) -> Floats:
    # math.exp, since NumPy's differs in the last digit from one processor to another.
    beta = beta0 * np.array([math.exp(-gamma * h / (items or 1)) for h in range(items + 1)])
    return np.clip(0.5 + (beta - 0.5) / alpha, 0, 1)


@operators.scatter.register
def _scatter(genes: BitGenes, i: int) -> None:
    for word in range(genes.rows.shape[1]):
        genes.rows[i, word] = random_word(genes.stream) & bits.items_below(genes.items, word)


@operators.move.register
def _move(genes: BitGenes, i: int, j: int) -> None:
    rows = genes.rows
    distance = 0
    for word in range(rows.shape[1]):
        distance += bits.count_ones(rows[i, word] ^ rows[j, word])
    adoption = genes.adoption[distance]
    flip = _next_flip(genes, NOISE)
    for word in range(rows.shape[1]):
        differing = rows[i, word] ^ rows[j, word]
        noise = bits.ZERO
        while flip < min(64 * (word + 1), genes.items):
            noise |= bits.bit(flip)
            flip += 1 + wait(genes.stream, genes.mean_waits[NOISE])
        rows[i, word] ^= (
            _each_with_probability(genes.stream, differing, adoption) | noise & ~differing
        )
    genes.waits[NOISE] = flip - genes.items


@kernel
def _each_with_probability(stream: Words, candidates: bits.Word, probability: float) -> bits.Word:
    """Return the candidate bits whose own draw of `uniform` is below the probability."""
    tosses = coin_tosses(stream, bits.count_ones(candidates), probability)
    return bits.deposit(tosses, candidates)


@operators.cross.register
def _cross_at_one_point(genes: BitGenes, child: int, first: int, second: int) -> None:
    point = 1 + below(genes.stream, genes.items - 1)
    for word in range(genes.rows.shape[1]):
        head = bits.items_below(point, word)
        genes.rows[child, word] = genes.rows[first, word] & head | genes.rows[second, word] & ~head


@operators.mutate.register
def _mutate(genes: BitGenes, i: int) -> None:
    flip = _next_flip(genes, MUTATION)
    while flip < genes.items:
        genes.rows[i, flip >> 6] ^= bits.bit(flip)
        flip += 1 + wait(genes.stream, genes.mean_waits[MUTATION])
    genes.waits[MUTATION] = flip - genes.items


@kernel
def _next_flip(genes: BitGenes, coin: int) -> int:
    """Return the position of the next flip.

    Flips are rare, so we skip from one to the next, and carry the wait from call to call.
    """
    if genes.waits[coin] < 0:
        return wait(genes.stream, genes.mean_waits[coin])
    return genes.waits[coin]


@operators.cool.register
def _keep_step_sizes(genes: BitGenes, tally: Tally) -> None:
    pass
