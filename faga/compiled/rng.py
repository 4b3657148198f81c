"""Random numbers for kernels: SplitMix64, whose whole state is one word."""

import math

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.extending import intrinsic

from faga.compiled import lanes
from faga.compiled.bits import Word, Words
from faga.compiled.jit import Intrinsic, kernel, subroutine
from problems.base import BaseProblem, Floats
from problems.digest import digest_of

STEP = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_TAIL = 7.69711747013105  # where the lowest layer of the ziggurat ends
NEVER = 2**61
_TOSSES = 16


def stream_for(problem: BaseProblem, seed: int) -> Words:
    """Return a run's random stream.

    It comes from the seed and the problem alone, so settings meet on common random numbers.
    """
    return np.array([int(digest_of(problem.stream_key, str(seed))[:16], 16)], np.uint64)


@kernel
def scramble(word: Word) -> Word:
    word = (word ^ (word >> np.uint64(30))) * _MIX_1
    word = (word ^ (word >> np.uint64(27))) * _MIX_2
    return word ^ (word >> np.uint64(31))


@kernel
def random_word(stream: Words) -> Word:
    stream[0] += STEP
    return scramble(stream[0])


def random_words(stream: Words, count: int) -> Words:
    """Return that many draws at once, for Python."""
    states = stream + STEP * np.arange(1, count + 1, dtype=np.uint64)
    stream[:] = states[-1]
    return scramble(states)


@kernel
def _share(word: Word) -> float:
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@kernel
def uniform(stream: Words) -> float:
    """Return a number in [0, 1)."""
    return _share(random_word(stream))


@kernel
def reserve(stream: Words, draws: int) -> Word:
    """Set the next draws aside for `reserved_uniform`, whose loops can run in vector lanes."""
    first = stream[0] + STEP
    stream[0] += np.uint64(draws) * STEP
    return first


@kernel
def reserved_uniform(first: Word, k: int) -> float:
    return _share(scramble(first + np.uint64(k) * STEP))


@kernel
def coin_tosses(stream: Words, count: int, probability: float) -> Word:
    """Return up to 64 tosses as bits: bit k is set if the kth `uniform` is below the probability.

    They are made a vector at a time, so the bits past `count` mean nothing.
    """
    first = reserve(stream, count)
    threshold = np.uint64(np.int64(np.ceil(probability * 2.0**53)))
    tosses = _sixteen_tosses(first, threshold)
    for start in range(_TOSSES, count, _TOSSES):
        tosses |= _sixteen_tosses(first + np.uint64(start) * STEP, threshold) << np.uint64(start)
    return tosses


@intrinsic
def _sixteen_tosses(_: object, first: types.Type, threshold: types.Type) -> Intrinsic:
    """Do `scramble` in vector lanes, which LLVM does not for so short a loop."""
    kind = ir.VectorType(ir.IntType(64), _TOSSES)

    def each(number: Word) -> Value:
        return kind([int(number)] * _TOSSES)

    def generate(_: object, builder: IRBuilder, __: object, args: list[Value]) -> Value:
        firsts, thresholds = (lanes.repeated(builder, value, _TOSSES) for value in args)
        words = builder.add(firsts, kind([k * int(STEP) % 2**64 for k in range(_TOSSES)]))
        for shift, factor in ((30, _MIX_1), (27, _MIX_2), (31, 1)):
            words = builder.mul(builder.xor(words, builder.lshr(words, each(shift))), each(factor))
        are_below = builder.icmp_unsigned("<", builder.lshr(words, each(11)), thresholds)
        return builder.zext(builder.bitcast(are_below, ir.IntType(_TOSSES)), kind.element)

    return types.uint64(types.uint64, types.uint64), generate


@kernel
def below(stream: Words, count: int) -> int:
    return int(np.int64((random_word(stream) >> np.uint64(24)) * np.uint64(count) >> np.uint64(40)))


@kernel
def normal(stream: Words) -> float:
    radius = math.sqrt(-2 * math.log(1 - uniform(stream)))  # Box-Muller
    return radius * math.cos(2 * math.pi * uniform(stream))


def _ziggurat() -> Floats:
    """Return the right edges of 256 stacked layers, equal in area, that cover exp(-x)."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    edges = [_TAIL + 1, _TAIL]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()
_GRAINS = _EDGES * 2.0**-53  # the step between the points that a word can give in each layer


@kernel
def _exponential(stream: Words) -> float:
    """Draw from the exponential distribution, by Marsaglia and Tsang's ziggurat (2000).

    98 draws in 100 need no exp or log.
    """
    layer, x = _point_in_a_layer(stream)
    if x < _EDGES[layer + 1]:
        return x
    return _past_the_edge(stream, layer, x)


@kernel
def _point_in_a_layer(stream: Words) -> tuple[int, float]:
    word = random_word(stream)
    layer = int(np.int64(word & np.uint64(255)))
    return layer, float(np.int64(word >> np.uint64(11))) * _GRAINS[layer]


@subroutine
def _past_the_edge(stream: Words, layer: int, x: float) -> float:
    """Finish a draw whose first point may lie above the curve."""
    passed = 0.0
    while x >= _EDGES[layer + 1]:
        if layer == 0:
            passed += _TAIL  # the tail is the same distribution again
        else:
            floor = math.exp(-_EDGES[layer])
            ceiling = math.exp(-_EDGES[layer + 1])
            if floor + uniform(stream) * (ceiling - floor) < math.exp(-x):
                break
        layer, x = _point_in_a_layer(stream)
    return passed + x


def mean_wait(probability: float) -> float:
    """Return what `wait` needs to know of a coin."""
    if probability >= 1:
        return 0.0
    return -1 / math.log1p(-max(probability, 1e-30))


@kernel
def wait(stream: Words, mean: float) -> int:
    """Return how many tosses of the coin fail before the next success: one draw for all of them."""
    return int(min(_exponential(stream) * mean, NEVER))
