"""The threads of BLAS. Their number changes a sum's order, and so the path of SciPy's methods."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any


@contextmanager
def blas_threads(counts: Sequence[int] = ()) -> Iterator[list[int]]:
    """Give each library so many threads, or else one, and yield what they had."""
    libraries = _libraries()
    before = [library.num_threads for library in libraries]
    _set(libraries, counts or [1] * len(libraries))
    try:
        yield before
    finally:
        _set(libraries, before)


def _set(libraries: list[Any], counts: Sequence[int]) -> None:
    for library, count in zip(libraries, counts, strict=True):
        library.set_num_threads(count)


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
