"""One thread for BLAS, so that SciPy's methods take the same path on every machine."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from problems import patching

# The limit is the whole process's, so runs in several threads take turns to hold it.
_TURN = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)

    with _TURN, patching.thread_pools(1):
        yield
