"""All our uses of Numba's private names. Where a name is gone, the public way serves."""

import importlib
import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from types import SimpleNamespace
from typing import Any, Protocol

import numba
import numpy as np
from llvmlite import binding

_GENERATOR_CALLS = ("get_np_state_ptr", "get_py_state_ptr", "get_state", "set_state", "seed")
_KNOWN_VERSION = (0, 68)


class CacheFiles(Protocol):
    def load(self, key: object) -> object: ...

    def save(self, key: object, code: object) -> None: ...


def _private(module: str, name: str) -> Any:
    with suppress(ImportError):
        return getattr(importlib.import_module(f"numba.{module}"), name, None)
    return None


def without_reference_counts() -> dict[str, bool]:
    """Return the option that turns reference counts off. Without it, kernels are only slower."""
    options = _private("core.cpu", "CPUTargetOptions")
    return {"_nrt": False} if hasattr(options, "_nrt") else {}


def only_for_linking() -> dict[str, type]:
    """Return the option that leaves a kernel as LLVM's text, for its callers to compile.

    Numba optimises and compiles each function on its own, and again within each of its callers.
    Python never calls a kernel, and sparing that work halves the time to compile. It rests on how
    Numba's compiler works inside, so any other version of Numba does without it.
    """
    compiler = _private("core.compiler", "Compiler")
    library = _private("core.codegen", "JITCodeLibrary")
    if not (compiler and library and numba.version_info.short == _KNOWN_VERSION):
        return {}

    class Uncompiled(library):  # type: ignore[misc, valid-type]
        codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to set up

        def _optimize_functions(self, module: binding.ModuleRef) -> None:
            module.data_layout = self._final_module.data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

    class Translator(compiler):  # type: ignore[misc, valid-type]
        def __init__(self, *arguments: object) -> None:
            super().__init__(*arguments)
            self.state.library = Uncompiled(self.state.targetctx.codegen(), "kernel")

    return {"pipeline_class": Translator}


def cached(compile: Callable[[], object], files: CacheFiles) -> Any:
    """Return the function that `compile` makes, cached in these files; or None if it cannot be."""
    if not (_private("core.serialize", "dumps") and without_reference_counts()):
        return None
    store = getattr(function := compile(), "_cache", None)
    if store is None or not (hasattr(store, "_cache_file") and hasattr(store, "_load_overload")):
        return None
    # The public way to load first sets up Numba's compiler and allocator. Kernels need neither.
    vars(store).update(_cache_file=files, load_overload=store._load_overload)  # noqa: SLF001
    return function


def pickled(code: object) -> bytes:
    """Return compiled code as bytes, for `CacheFiles`."""
    return bytes(_private("core.serialize", "dumps")(code))


@contextmanager
def seeded_generators(seed: int) -> Iterator[None]:
    """Seed the generators that compiled code draws from.

    Their former state is put back afterwards, which the public way cannot do.
    """
    seeds = seed % 2**32, (seed >> 32) % 2**32
    if not (calls := _generator_calls()):
        _public_seeding()(*seeds)
        yield
        return
    numpys, pythons, get_state, set_state, set_seed = calls
    with ExitStack() as stack:
        for state, own in zip((numpys(), pythons()), seeds, strict=True):
            stack.callback(set_state, state, get_state(state))
            set_seed(state, own)
        yield


@cache
def _generator_calls() -> list[Any]:
    calls = [_private("_helperlib", f"rnd_{name}") for name in _GENERATOR_CALLS]
    return calls if all(calls) else []


@cache
def _public_seeding() -> Callable[[int, int], None]:
    def seed_both(numpys: int, pythons: int) -> None:
        np.random.seed(numpys)
        random.seed(pythons)

    return numba.njit(seed_both)
