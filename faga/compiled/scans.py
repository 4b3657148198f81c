"""Searches through a row of floats, 32 at a time.

A loop that compares them one by one stalls the processor at each turn that it does not foresee.
"""

import math

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from faga.compiled import bits
from faga.compiled.jit import Intrinsic, kernel
from faga.compiled.lanes import repeated
from problems.base import Floats

_WINDOW = 32
_FEW = 16  # up to here, a plain loop finds the lowest sooner


@kernel
def next_above(values: Floats, start: int, limit: float) -> int:
    """Return the first place from `start` whose value is above the limit, or else the length."""
    while start < len(values):
        above = _places_above(values, start, limit)
        if above:
            return start + bits.lowest_position(above)
        start += _WINDOW
    return len(values)


@kernel
def first_lowest(values: Floats) -> int:
    """Return the first place of the lowest value."""
    if len(values) <= _FEW:
        return _first_lowest_of_few(values)
    lowest = _lowest(values, 0)
    found_from = 0
    for start in range(_WINDOW, len(values), _WINDOW):
        own = _lowest(values, start)
        found_from = start if own < lowest else found_from
        lowest = min(lowest, own)
    return found_from + bits.lowest_position(~_places_above(values, found_from, lowest))


@kernel
def _first_lowest_of_few(values: Floats) -> int:
    found = 0
    lowest = values[0]
    for k in range(1, len(values)):
        found = k if values[k] < lowest else found
        lowest = min(lowest, values[k])
    return found


@intrinsic
def _places_above(_: object, values: types.Type, start: types.Type, limit: types.Type) -> Intrinsic:
    """Return a word whose bit k is set if `values[start + k]` is above the limit."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        window = _window(context, builder, signature, args, -math.inf)
        are_above = builder.fcmp_ordered(">", window, repeated(builder, args[2], _WINDOW))
        return builder.zext(builder.bitcast(are_above, ir.IntType(_WINDOW)), ir.IntType(64))

    return types.uint64(values, types.intp, types.float64), generate


@intrinsic
def _lowest(_: object, values: types.Type, start: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        window = _window(context, builder, signature, args, math.inf)
        kind = ir.FunctionType(ir.DoubleType(), [window.type])
        least = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fmin.v{_WINDOW}f64"
        )
        return builder.call(least, [window])

    return types.float64(values, types.intp), generate


def _window(
    context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value], filler: float
) -> Value:
    """Write the code that loads 32 values from a place, with the filler for those past the end."""
    values, start = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
    index = ir.IntType(32)
    left = builder.trunc(builder.sub(values.nitems, start), index)
    places = ir.VectorType(index, _WINDOW)(list(range(_WINDOW)))
    exist = builder.icmp_signed("<", places, repeated(builder, left, _WINDOW))
    fillers = ir.VectorType(ir.DoubleType(), _WINDOW)([filler] * _WINDOW)
    address = builder.bitcast(builder.gep(values.data, [start]), fillers.type.as_pointer())
    arguments = [address, index(8), exist, fillers]
    kind = ir.FunctionType(fillers.type, [each.type for each in arguments])
    load = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.masked.load.v{_WINDOW}f64.p0"
    )
    return builder.call(load, arguments)
