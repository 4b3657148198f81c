"""A user's operator behind a C function pointer, so that one compiled loop serves them all."""

import ctypes
import inspect
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn, Self

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

from faga.common.callbacks import CFunction
from problems.base import Floats
from problems.errors import InputError, located
from problems.user_code import loading
from problems.user_code.identity import Identity, identify

FIRST = 2
"""The inputs are a length and a number, and from here on two arrays of that length."""

# How each operator is called. Its answer is an array of that length, or else one number.
SIGNATURES: dict[str, tuple[str, Callable[..., object]]] = {
    "selection": ("light", lambda f, one, other, number: f(one)),
    "crossover": ("first, second", lambda f, one, other, number: f(one, other)),
    "mutation": ("x, rate", lambda f, one, other, number: f(one, number)),
    "step": ("size", lambda f, one, other, number: f(len(one))),
    "transfer": ("bits, move", lambda f, one, other, number: f(one, other)),
    "constraints": ("merit, violation", lambda f, one, other, number: f(one[0], number)),
}


class UserOperator:
    def __init__(self, function: object, source: loading.Source | None = None) -> None:
        if not callable(function):
            raise InputError(f"this is a {type(function).__name__}, not a function")
        self.function = function
        self.source = source
        self.name = getattr(function, "__name__", "")
        self._pointers: dict[str, CFunction] = {}
        self._error: BaseException | None = None

    @classmethod
    def find(cls, operator: object, folder: Path) -> Self:
        """Return the operator for a function, or for a text such as `file.py:name`."""
        if not isinstance(operator, str):
            return cls(operator)
        with located(operator):
            return cls(*loading.load(operator, folder, _find_again))

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pointers": {}}

    @cached_property
    def identity(self) -> Identity:
        return identify(self.function, self.source.workspace if self.source else None)

    def check(self, key: str) -> Self:
        names = SIGNATURES[key][0]
        try:
            inspect.signature(getattr(self.function, "py_func", self.function)).bind(*names.split())
        except (TypeError, ValueError):
            raise InputError(f"expected a function of ({names})") from None
        return self

    def address(self, key: str) -> int:
        if key not in self._pointers:
            self._pointers[key] = (self._compiled if is_jitted(self.function) else self._plain)(key)
        return ctypes.cast(self._pointers[key], ctypes.c_void_p).value or 0

    def raise_failure(self, key: str, inputs: Floats) -> NoReturn:
        error = self._error
        self._error = None
        if error:
            raise error
        # Compiled code keeps no traceback, so repeat the call as plain Python.
        _answer(key, self.function.py_func, inputs.copy())  # type: ignore[attr-defined]
        raise ValueError(f"the {key} {self.name} failed, or gave an answer of the wrong kind")

    def _plain(self, key: str) -> CFunction:
        def call(inputs: Floats, output: Floats) -> None:
            try:
                answer = _answer(key, self.function, np.array(inputs[: FIRST + 2 * int(inputs[0])]))
                np.ctypeslib.as_array(output, answer.shape)[:] = answer
            except BaseException as error:  # nothing can be raised through C
                self._error = error

        pointer = ctypes.POINTER(ctypes.c_double)
        return ctypes.CFUNCTYPE(None, pointer, pointer)(call)

    def _compiled(self, key: str) -> CFunction:
        function = self.function
        apply = numba.njit(inline="always")(SIGNATURES[key][1])
        is_index = key == "selection"
        is_number = key in ("selection", "constraints")

        def call(inputs: Floats, output: Floats) -> None:
            length = int(inputs[0])
            given = numba.carray(inputs, FIRST + 2 * length)[FIRST:].copy()
            try:
                answer = np.asarray(
                    apply(function, given[:length], given[length:], inputs[1])
                ).ravel()
            except Exception:
                return
            values = answer.astype(np.float64)
            if _is_valid(values, 1 if is_number else length, length if is_index else -1):
                for k, value in enumerate(values):  # a slice would take seconds to compile
                    output[k] = value

        pointer = numba.types.CPointer(numba.float64)
        compiled = numba.cfunc(numba.void(pointer, pointer))(call)
        compiled.ctypes.owner = compiled  # the machine code lives as long as its owner
        return compiled.ctypes


def _find_again(reference: str, folder: Path) -> list[UserOperator]:
    return [UserOperator.find(reference, folder)]


@register_jitable
def _is_valid(answer: Floats, length: int, members: int) -> bool:
    if len(answer) != length or np.isnan(answer).any():
        return False
    return members < 0 or bool(0 <= answer[0] < members)


def _answer(key: str, function: Callable[..., object], inputs: Floats) -> Floats:
    length = int(inputs[0])
    one, other = inputs[FIRST : FIRST + length], inputs[FIRST + length : FIRST + 2 * length]
    answer = np.asarray(SIGNATURES[key][1](function, one, other, inputs[1]), np.float64).ravel()
    wanted = 1 if key in ("selection", "constraints") else length
    if not _is_valid(answer, wanted, length if key == "selection" else -1):
        what = f"a position below {length}" if key == "selection" else f"{wanted} number(s)"
        raise ValueError(f"the {key} returned {answer.tolist()!r:.200}, which is not {what}")
    return answer
