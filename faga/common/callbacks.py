"""A Problem's functions behind one C function pointer.

So a single compiled, cached loop serves every problem. The function reads x from a buffer and
writes the value and the violation to another; if it fails, it leaves a NaN there.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic, is_jitted, overload

from faga.common.searched import SearchedProblem
from faga.compiled.jit import Intrinsic
from problems import scales
from problems.base import Counts, Floats, once_per_problem
from problems.measuring import Function
from problems.problem import Problem

CFunction = Any
"""A pointer to a C function, whose type ctypes makes at run time."""
_ADDRESS = ir.IntType(64)


@intrinsic
def call(_: object, address: types.Type, x: types.Type, answer: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        pointers = [
            builder.ptrtoint(context.make_array(kind)(context, builder, array).data, _ADDRESS)
            for kind, array in zip(signature.args[1:], args[1:], strict=True)
        ]
        function_type = ir.FunctionType(ir.VoidType(), [_ADDRESS, _ADDRESS])
        builder.call(builder.inttoptr(args[0], function_type.as_pointer()), pointers)

    return types.void(types.int64, x, answer), generate


class Callback:
    def __init__(self, problem: SearchedProblem, batch: int = 1) -> None:
        """With a batch, the caller first writes the count of its points in place of a violation."""
        width = 2 + problem.objectives if problem.aims else 2  # several follow the violation
        self.xs = np.zeros((batch, problem.size))
        self.answers = np.zeros((batch, width))
        self.x, self.answer = self.xs[0], self.answers[0]
        self._problem = problem
        self._error: BaseException | None = None
        direct = batch == 1 and problem.may_compile and compiled(problem.original)
        self.is_compiled, self._function = bool(direct), direct or self._through_python(batch)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0

    def write(self, found: Sequence[Sequence[Any]]) -> None:
        """Put each value and violation where kernels read them."""
        for answer, (value, violation, *_) in zip(self.answers, found, strict=False):
            answer[:] = (0.0, violation, *value) if self._problem.aims else (value, violation)

    def raise_failure(self) -> None:
        """Raise what went wrong at the last x."""
        if self._error:
            raise self._error
        # Compiled code keeps no traceback, so repeat the call: first as plain Python.
        problem, x = self._problem.original, self._problem.values(self.x)
        for function in (problem.objective, *problem.inequalities, *problem.equalities):
            try:
                function(problem.space.present(x))
            except Exception:
                with np.errstate(all="raise"):
                    getattr(function, "py_func", function)(problem.space.present(x))
                raise
        problem.evaluate(x)
        raise RuntimeError(f"the evaluation at x = {x.tolist()} failed, but not when repeated")

    def _through_python(self, batch: int) -> CFunction:
        def evaluate(_x: int, _answer: int) -> None:
            try:
                if batch == 1 and not self._problem.aims:
                    self.answer[:] = self._problem.evaluate(self.x)
                elif batch == 1:
                    self.write([self._problem.evaluate(self.x)])
                else:
                    self.write(self._problem.measure_rows(self.xs[: int(self.answer[1])]))
            except BaseException as error:  # nothing can be raised through C
                self._error = error

        return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(evaluate)


class _Source(NamedTuple):
    """All that a problem's C function is compiled from."""

    objective: Function
    inequalities: tuple[Function, ...]
    equalities: tuple[Function, ...]
    equality_tolerance: float
    objectives: int
    size: int
    worst: float
    tolerates_failure: bool
    is_whole: bool
    scales: tuple[tuple[float, ...], ...]


@once_per_problem
def compiled(problem: Problem) -> CFunction | None:
    """Return the C function of a problem whose functions are all compiled; otherwise None."""
    functions = (problem.objective, *problem.inequalities, *problem.equalities)
    tolerates_failure = problem.on_failure == "worst"
    if problem.vectorized or problem.space.is_named or (problem.aims and tolerates_failure):
        return None
    if not all(is_jitted(f) and f.targetoptions.get("nopython") for f in functions):  # type: ignore[attr-defined]
        return None
    source = _Source(
        problem.objective,
        tuple(problem.inequalities),
        tuple(problem.equalities),
        problem.equality_tolerance,
        problem.objectives,
        problem.size,
        -math.inf if problem.maximize else math.inf,
        tolerates_failure,
        problem.space.is_whole,
        tuple(map(tuple, problem.space.scales.table.tolist())),
    )
    return _compile_built_in(source) if problem.builtin_name else _compile(source)


@lru_cache(maxsize=64)
def _compile_built_in(source: _Source) -> CFunction | None:
    """Keep the function, since `solve` builds a named problem anew at each call.

    A user's is not kept, since `recompile` changes what the same function computes.
    """
    return _compile(source)


def _compile(source: _Source) -> CFunction | None:
    objective = source.objective
    count = source.objectives
    size = source.size
    worst = source.worst
    tolerates = source.tolerates_failure
    inequalities = _violation(source.inequalities, None)
    equalities = _violation(source.equalities, source.equality_tolerance)
    presented = _presenter(source)

    def evaluate(x_pointer: types.CPointer, answer: Floats) -> None:
        x = presented(numba.carray(x_pointer, size))
        if tolerates:
            answer[0], answer[1] = worst, math.inf
        try:
            violation, is_undefined = equalities(x, inequalities(x, (0.0, False)))
            terms = _each(objective(x))  # the last to see x, so it needs no copy
        except Exception:
            return
        if len(terms) == count > 1:
            for k in range(count):
                answer[2 + k] = terms[k]
                is_undefined |= math.isnan(terms[k])
            answer[0] = math.nan if is_undefined and not violation else 0.0
            answer[1] = violation
        elif len(terms) == count and (violation > 0 or not (is_undefined or math.isnan(terms[0]))):
            answer[0] = worst if violation > 0 and math.isnan(terms[0]) else terms[0]
            answer[1] = violation

    pointer = types.CPointer(types.float64)
    try:
        function = numba.cfunc(types.void(pointer, pointer))(evaluate)
    except numba.TypingError:  # it may return a dict; if it is at fault, Python will say so
        return None
    function.ctypes.owner = function  # the machine code lives as long as its owner
    return function.ctypes


def _presenter(source: _Source) -> Dispatcher:
    """Return a compiled function from genes to the x that the problem's functions take."""
    if source.is_whole:
        return _as_whole_numbers
    if not source.scales:
        return _as_they_are
    table = np.array(source.scales)

    @numba.njit(inline="always")
    def with_values(genes: Floats) -> Floats:
        _to_values(genes, table)
        return genes

    return with_values


_to_values = numba.njit(scales.to_values)


@numba.njit
def _as_whole_numbers(genes: Floats) -> Counts:
    return genes.astype(np.int64)


@numba.njit(inline="always")
def _as_they_are(genes: Floats) -> Floats:
    return genes


def _violation(constraints: Sequence[Function], tolerance: float | None) -> Dispatcher:
    """Return a compiled function that adds these constraints' violation, and notes whether any is
    NaN.
    """
    if not constraints:
        return _unchanged
    earlier = _violation(constraints[:-1], tolerance)
    constraint = constraints[-1]
    is_equality = tolerance is not None
    slack = tolerance or 0.0

    @numba.njit
    def add(x: Floats, so_far: tuple[float, bool]) -> tuple[float, bool]:
        total, is_undefined = earlier(x, so_far)
        excess = 0.0
        for term in _each(constraint(x.copy())):
            size = abs(term) if is_equality else term
            is_undefined |= math.isnan(size)
            if size > slack:
                excess += size
        return total + excess, is_undefined

    return add


@numba.njit
def _unchanged(_x: Floats, so_far: tuple[float, bool]) -> tuple[float, bool]:
    return so_far


def _each(terms: Any) -> Any:
    """Return one number, or several, as something to loop over."""


@overload(_each, strict=False)
def _each_by_type(terms: types.Type) -> Callable[..., object]:
    if isinstance(terms, types.Number | types.Boolean):
        return lambda terms: (terms,)
    if isinstance(terms, types.Tuple):  # of mixed types, which Numba cannot loop over
        return lambda terms: np.array(terms)
    return lambda terms: terms
