"""Eight floats as one value, so that eight constraints are handled at once.

LLVM maps the type onto whatever vector registers the processor has, or onto none. No operation is
reordered, so every processor gives the same result.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike

from faga.compiled.jit import Intrinsic

Lanes = Any  # exists only in compiled code

WIDTH = 8
_INDEX = ir.IntType(32)


def zeros(count: int, columns: int, dtype: DTypeLike = float) -> np.ndarray:
    """Return rows that are padded to whole vectors, and start on a cache line."""
    width = -(-columns // WIDTH) * WIDTH
    room = np.zeros(count * width + 2 * WIDTH, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + count * width].reshape(count, width)


def padded(rows: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    result = zeros(len(rows), rows.shape[1], dtype)
    result[:, : rows.shape[1]] = rows
    return result


class _Lanes(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def _address(
    context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
) -> Value:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, table, args[1:3])
    return builder.bitcast(pointer, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


def _shuffled(builder: IRBuilder, lanes: Value, places: Sequence[int]) -> Value:
    indices = ir.Constant(ir.VectorType(_INDEX, len(places)), list(places))
    return builder.shuffle_vector(lanes, lanes, indices)


def repeated(builder: IRBuilder, value: Value, count: int) -> Value:
    """Write the code that puts one value into each lane of a vector."""
    blank = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    return _shuffled(builder, builder.insert_element(blank, value, _INDEX(0)), [0] * count)


@intrinsic
def load(_: object, table: types.Type, row: types.Type, column: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, args), align=4, typ=vector)

    return _Lanes(table.dtype)(table, types.intp, types.intp), generate


@intrinsic
def store(
    _: object, table: types.Type, row: types.Type, column: types.Type, lanes: types.Type
) -> Intrinsic:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=4)

    return types.void(table, types.intp, types.intp, _Lanes(table.dtype)), generate


@intrinsic
def spread(_: object, value: types.Type) -> Intrinsic:
    """Return the value in every lane."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> Value:
        return repeated(builder, args[0], WIDTH)

    return _Lanes(value)(value), generate


@intrinsic
def total(_: object, lanes: types.Type) -> Intrinsic:
    def generate(_: object, builder: IRBuilder, __: object, args: list[Value]) -> Value:
        (terms,) = args
        for half in (4, 2, 1):
            parts = (_shuffled(builder, terms, range(k, k + half)) for k in (0, half))
            terms = builder.fadd(*parts)
        return builder.extract_element(terms, _INDEX(0))

    return lanes.dtype(lanes), generate


@intrinsic
def total_rows(_: object, table: types.Type, first: types.Type, totals: types.Type) -> Intrinsic:
    """Set `totals[k] = total(table[k])` for eight rows from `first`, at a third of the cost."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        vector = context.get_value_type(_Lanes(table.dtype))
        start = _address(context, builder, signature, [*args[:2], args[1].type(0)])
        rows = [builder.load(builder.gep(start, [_INDEX(k)]), align=4) for k in range(WIDTH)]
        within_halves = [(0, 2, 8, 10, 4, 6, 12, 14), (1, 3, 9, 11, 5, 7, 13, 15)]
        across_halves = [(0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)]
        for picks in (within_halves, within_halves, across_halves):
            masks = [ir.Constant(ir.VectorType(_INDEX, WIDTH), list(pick)) for pick in picks]
            rows = [
                builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))
                for a, b in zip(rows[::2], rows[1::2], strict=True)
            ]
        target = builder.gep(context.make_array(totals)(context, builder, args[2]).data, [args[1]])
        builder.store(rows[0], builder.bitcast(target, vector.as_pointer()), align=4)

    return types.void(table, types.intp, totals), generate


@intrinsic
def positive_part(_: object, lanes: types.Type) -> Intrinsic:
    def generate(_: object, builder: IRBuilder, __: object, args: list[Value]) -> Value:
        nothing = ir.Constant(args[0].type, [0.0] * WIDTH)
        return builder.select(builder.fcmp_ordered(">", args[0], nothing), args[0], nothing)

    return lanes(lanes), generate


def _of_two(
    build: Callable[[IRBuilder, Value, Value], Value], result: types.Type = None
) -> Callable[..., Lanes]:
    def define(_: object, a: types.Type, b: types.Type) -> Intrinsic:
        return (result or a)(a, a), lambda _, builder, __, args: build(builder, *args)

    return intrinsic(define)


def _any_above(builder: IRBuilder, a: Value, b: Value) -> Value:
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


add = _of_two(lambda builder, a, b: builder.fadd(a, b))
subtract = _of_two(lambda builder, a, b: builder.fsub(a, b))
multiply = _of_two(lambda builder, a, b: builder.fmul(a, b))
any_above = _of_two(_any_above, types.boolean)


@intrinsic
def multiply_add(_: object, a: types.Type, b: types.Type, c: types.Type) -> Intrinsic:
    """Return a * b + c, rounded once on every processor.

    Where it has no such instruction, this is done in software.
    """

    def generate(_: object, builder: IRBuilder, __: object, args: list[Value]) -> Value:
        kind = args[0].type
        name = f"llvm.fma.v{WIDTH}f{a.dtype.bitwidth}"
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), name
        )
        return builder.call(fused, args)

    return a(a, a, a), generate
