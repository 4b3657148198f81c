"""What a user can say about a problem file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class FileOptions:
    format: str | None = None
    pick: str | int | None = None
    best_known: str | Path | None = None
    capacities: float | Sequence[float] | Mapping[str, float] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
