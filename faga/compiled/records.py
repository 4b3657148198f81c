"""Mutable scalars that kernels and Python share."""

from typing import Any, Protocol

import numpy as np

_STORAGE = {int: "i8", float: "f8"}


class NumpyRecord(Protocol):
    """A NumPy record. Kernels use its fields as attributes, and Python by key."""

    def __getitem__(self, field: str) -> Any: ...
    def __setitem__(self, field: str, value: float) -> None: ...


def dtype_of(fields: type, arrays: dict[object, str] | None = None) -> np.dtype[np.void]:
    """Return the type of a record, from a class's annotations."""
    storage = _STORAGE | (arrays or {})
    return np.dtype([(name, storage[kind]) for name, kind in fields.__annotations__.items()])


def new_record(fields: type) -> Any:
    return np.zeros(1, dtype_of(fields))[0]
