"""0/1 vectors packed into 64-bit words: item k is bit k % 64 of word k // 64."""

from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from faga.compiled.jit import Intrinsic, kernel

Words = NDArray[np.uint64]
Word = Any  # a uint64, which Numba turns into a float if it meets a signed number

ZERO, ONE, ALL = np.uint64(0), np.uint64(1), np.uint64(2**64 - 1)


def word_count(items: int) -> int:
    return (items + 63) // 64


def unpack(words: Words, items: int) -> NDArray[np.uint8]:
    return np.unpackbits(words.view(np.uint8), count=items, bitorder="little")


@intrinsic
def count_ones(_: object, word: types.Type) -> Intrinsic:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_position(_: object, word: types.Type) -> Intrinsic:
    def generate(context: BaseContext, builder: IRBuilder, _: object, args: list[Value]) -> Value:
        return builder.cttz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.uint64), generate


@intrinsic
def _leading_zeros(_: object, word: types.Type) -> Intrinsic:
    def generate(context: BaseContext, builder: IRBuilder, _: object, args: list[Value]) -> Value:
        return builder.ctlz(args[0], context.get_constant(types.boolean, True))

    return types.int64(types.uint64), generate


@kernel
def highest_position(word: Word) -> int:
    return 63 - _leading_zeros(word)


@kernel
def without_lowest(word: Word) -> Word:
    return word & (word - ONE)


def _deposit_in_a_loop(source: Word, places: Word) -> Word:
    word = ZERO
    while places:
        rest = without_lowest(places)
        word |= places ^ rest if source & ONE else ZERO
        source >>= ONE
        places = rest
    return word


@intrinsic
def deposit(_: object, source: types.Type, places: types.Type) -> Intrinsic:
    """Return the lowest bits of `source`, moved in their order to the set bits of `places`."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        if "+bmi2" not in context.codegen().magic_tuple()[-1]:
            return context.compile_internal(builder, _deposit_in_a_loop, signature, args)
        kind = ir.FunctionType(args[0].type, [args[0].type] * 2)
        pdep = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.bmi.pdep.64")
        return builder.call(pdep, args)

    return types.uint64(types.uint64, types.uint64), generate


@kernel
def bit(position: int) -> Word:
    return ONE << np.uint64(position & 63)


@kernel
def items_below(count: int, word: int) -> Word:
    """Return the bits of this word that belong to the first `count` items."""
    inside = count - 64 * word
    return ALL if inside >= 64 else bit(max(inside, 0)) - ONE
