"""All our uses of Numba's private names. Where a name is gone, the public way serves."""

import importlib
import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, Protocol

import numba
import numpy as np

_GENERATOR_CALLS = ("get_np_state_ptr", "get_py_state_ptr", "get_state", "set_state", "seed")


class CacheFiles(Protocol):
    def load(self, key: Any) -> Any: ...

    def save(self, key: Any, code: Any) -> None: ...


def _private(module: str, name: str) -> Any:
    with suppress(ImportError):
        return getattr(importlib.import_module(f"numba.{module}"), name, None)
    return None


def without_reference_counts() -> dict[str, bool]:
    """Return the option that turns reference counts off. Without it, kernels are only slower."""
    options = _private("core.cpu", "CPUTargetOptions")
    return {"_nrt": False} if hasattr(options, "_nrt") else {}


def cached(compile: Callable[[], Any], files: CacheFiles) -> Any:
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
