"""A thread for each of a run's cores, inline as on Ray: their number changes a sum's order."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numba

from problems import patching

# For libraries that load during the run, and for programs that it starts.
_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def threads(count: int = 1) -> Iterator[None]:
    with ExitStack() as stack:
        for name in _VARIABLES:
            stack.enter_context(patching.variable(name, str(count)))
        stack.enter_context(patching.thread_pools(count))
        with suppress(ValueError):  # no parallel function has been compiled
            numba.threading_layer()
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        yield
