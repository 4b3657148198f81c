"""How functions become machine code."""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import overload, register_jitable

from faga.compiled import cache, numba_internals
from problems import patching

F = TypeVar("F", bound=Callable[..., Any])
Intrinsic = tuple[Signature, Callable[..., object]]
"""What defines one of Numba's intrinsics: its types, and a function that writes its code."""

# Kernels allocate nothing, so they can do without reference counts, which would
# otherwise cost more than the operators themselves.
_OPTIONS = {"error_model": "numpy", **numba_internals.without_reference_counts()}
_INNER_OPTIONS = _OPTIONS | numba_internals.only_for_linking()


def kernel(function: F) -> F:
    """Make a function that compiled code can call, and inlines. In Python it stays as written."""
    return cast(F, register_jitable(forceinline=True, **_INNER_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Make a kernel that is too large to copy into each caller."""
    return cast(F, register_jitable(**_INNER_OPTIONS)(function))


def operator(function: Callable[..., object]) -> Any:
    """Make a kernel with one version per type of its first argument, chosen at compile time."""
    versions = singledispatch(function)
    cache.OPERATORS.append(versions)

    @overload(versions, strict=False, jit_options={"forceinline": True, **_INNER_OPTIONS})
    def choose(*arguments: numba.types.BaseNamedTuple) -> object:
        return versions.dispatch(arguments[0].instance_class)

    return versions


def entry_point(function: F) -> F:
    """Make a kernel that Python calls."""

    def compiled(folder: str) -> Dispatcher:
        with patching.attribute(numba.config, "CACHE_DIR", folder):
            return numba.njit(cache=bool(folder), nogil=True, **_OPTIONS)(function)

    if not cache.FOLDER:
        return cast(F, compiled(""))
    checked = numba_internals.cached(partial(compiled, cache.FOLDER), cache.CheckedFiles(function))
    return cast(F, checked or compiled(cache.plain_folder()))
