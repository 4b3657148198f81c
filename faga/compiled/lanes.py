"""Eight floats as one value, so that eight constraints are added or checked at once.

LLVM maps the type onto whatever vector registers the processor has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from problems.base import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


def padded(rows: Floats) -> Floats:
    """A copy whose rows are zero-padded to whole vectors and start on cache lines."""
    count, width = len(rows), -(-rows.shape[1] // WIDTH) * WIDTH
    room = np.zeros(count * width + WIDTH)
    start = -room.ctypes.data % 64 // room.itemsize
    result = room[start : start + count * width].reshape(count, width)
    result[:, : rows.shape[1]] = rows
    return result


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], table, args[1:3])
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, table: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _LANES(table, types.intp, types.intp), generate


@intrinsic
def store(_: Any, table: Any, row: Any, column: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.void(table, types.intp, types.intp, _LANES), generate


def _of_two(result: Any, build: Callable[[Any, Any, Any], Any]) -> Any:
    def define(_: Any, a: Any, b: Any) -> Any:
        return result(_LANES, _LANES), lambda _, builder, __, args: build(builder, *args)

    return intrinsic(define)


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _priced_excess(builder: Any, excess: Any, prices: Any) -> Any:
    """Sum of max(0, excess) * price, in a fixed order so that every processor agrees."""
    zeros = ir.Constant(_VECTOR, [0.0] * WIDTH)
    positive = builder.select(builder.fcmp_ordered(">", excess, zeros), excess, zeros)
    terms = builder.fmul(positive, prices)
    for step in (4, 2, 1):
        partners = ir.Constant(ir.VectorType(_INDEX, WIDTH), [k ^ step for k in range(WIDTH)])
        terms = builder.fadd(terms, builder.shuffle_vector(terms, terms, partners))
    return builder.extract_element(terms, _INDEX(0))


add = _of_two(_LANES, lambda builder, a, b: builder.fadd(a, b))
subtract = _of_two(_LANES, lambda builder, a, b: builder.fsub(a, b))
any_above = _of_two(types.boolean, _any_above)
priced_excess = _of_two(types.float64, _priced_excess)
