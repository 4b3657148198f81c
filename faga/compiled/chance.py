"""Random numbers for kernels: SplitMix64, whose whole state is one word."""

import math

import numpy as np

from faga.compiled.bits import Word, Words
from faga.compiled.jit import kernel
from problems.base import BaseProblem, digest_of

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
NEVER = 2**61


def stream_for(problem: BaseProblem, seed: int) -> Words:
    """From the seed and the problem alone, so settings meet on common random numbers."""
    return np.array([int(digest_of(problem._digest, str(seed))[:16], 16)], np.uint64)


@kernel
def scramble(word: Word) -> Word:
    word = (word ^ (word >> np.uint64(30))) * _MIX_1
    word = (word ^ (word >> np.uint64(27))) * _MIX_2
    return word ^ (word >> np.uint64(31))


@kernel
def random_word(stream: Words) -> Word:
    stream[0] += _STEP
    return scramble(stream[0])


@kernel
def uniform(stream: Words) -> float:
    """In [0, 1)."""
    return float(np.int64(random_word(stream) >> np.uint64(11))) * 2.0**-53


@kernel
def below(stream: Words, count: int) -> int:
    return int(np.int64((random_word(stream) >> np.uint64(24)) * np.uint64(count) >> np.uint64(40)))


@kernel
def normal(stream: Words) -> float:
    radius = math.sqrt(-2 * math.log(1 - uniform(stream)))  # Box-Muller
    return radius * math.cos(2 * math.pi * uniform(stream))


def mean_wait(probability: float) -> float:
    """What `wait` needs to know of a coin."""
    if probability >= 1:
        return 0.0
    return -1 / math.log1p(-max(probability, 1e-30))


@kernel
def wait(stream: Words, mean: float) -> int:
    """How many tosses of the coin fail before the next success: one draw for all of them."""
    return int(min(-math.log(1 - uniform(stream)) * mean, NEVER))
