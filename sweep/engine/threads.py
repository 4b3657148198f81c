"""One thread to a run, inline as on Ray: with more, a library adds up in another order."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache

import numba
from threadpoolctl import ThreadpoolController

from problems import patching

# For libraries that load during the run, and for programs that it starts.
_SETTINGS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def one_thread() -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(patching.environment(_SETTINGS))
        stack.enter_context(_libraries(len(sys.modules)).limit(limits=1))
        with suppress(ValueError):  # no parallel function has been compiled
            numba.threading_layer()
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(1)
        yield


@lru_cache(maxsize=1)
def _libraries(_modules: int) -> ThreadpoolController:
    """Return the numerical libraries that are loaded.

    Looking takes milliseconds, so only after an import.
    """
    return ThreadpoolController()
