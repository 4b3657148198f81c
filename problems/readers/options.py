"""What a user can say about a problem file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from problems.errors import InputError, unknown


@dataclass(frozen=True)
class FileOptions:
    format: str | None = None
    pick: str | int | None = None
    best_known: str | Path | None = None
    capacities: float | Sequence[float] | Mapping[str, float] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    profit: Any = None
    """A column, or a list of them for several objectives."""
    ignore: str | int | Sequence[str | int] | None = None
    totals: str | None = None
    hidden: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.totals not in (None, "skip", "keep"):
            raise InputError(f"totals must be 'skip' or 'keep', not {self.totals!r}")
        if self.hidden not in (None, "keep"):
            raise InputError(f"hidden must be 'keep', not {self.hidden!r}")
        profits = self.profit if isinstance(self.profit, list | tuple) else [self.profit or 0]
        if not all(type(column) in (str, int) for column in (*profits, *self.ignored)):
            raise InputError("profit and ignore take a column's name, or its position from 1")

    @property
    def of_any_table(self) -> "FileOptions":
        """Those that also hold for the tables that go with a problem, such as its known values."""
        return FileOptions(encoding=self.encoding, decimal=self.decimal, hidden=self.hidden)

    @property
    def ignored(self) -> Sequence[str | int]:
        if isinstance(self.ignore, list | tuple):
            return self.ignore
        return [] if self.ignore is None else [cast(str, self.ignore)]


def find_column(wanted: str | int, headings: Sequence[str]) -> int:
    """Return a column's place, given its name, or else its position from 1."""
    names = [heading.lower() for heading in headings]
    text = str(wanted).strip().lower()
    if isinstance(wanted, str) and text in names:
        return names.index(text)
    if not text.lstrip("-").isdecimal():
        raise unknown("column", str(wanted), filter(None, headings))
    if not 1 <= int(text) <= len(names):
        raise InputError(f"no column {text}; there are columns 1 to {len(names)}")
    return int(text) - 1
