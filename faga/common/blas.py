"""The threads of BLAS. Their number changes a sum's order, and so the path of SciPy's methods."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


class _Limit:
    """Holds BLAS to one thread while any run needs that. The count is one for the whole process."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders = 0
        self._usual = list[int]()

    @contextmanager
    def held(self) -> Iterator[None]:
        self._count(1)
        try:
            yield
        finally:
            self._count(-1)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Within `held`, give a user's objective the threads that it had."""
        self._count(-1)
        try:
            yield
        finally:
            self._count(1)

    def _count(self, change: int) -> None:
        with self._lock:
            if not self._holders:
                self._usual = [library.num_threads for library in _libraries()]
            self._holders += change
            for library, usual in zip(_libraries(), self._usual, strict=True):
                # From threadpoolctl 3.8, the public method obeys only the first thread to call it.
                setter = getattr(library, "_real_set_num_threads", library.set_num_threads)
                setter(1 if self._holders else usual)


ONE_THREAD = _Limit()


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
