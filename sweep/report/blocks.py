"""What a report is made of."""

from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING

from sweep.formats import MISSING

if TYPE_CHECKING:  # Matplotlib is slow to import
    from matplotlib.figure import Figure


@dataclass
class Table:
    slug: str
    title: str
    columns: list[str]
    rows: list[list[str]]
    caption: str = ""
    text_columns: int = 1
    """So many columns at the left hold names; the others hold figures."""
    notes: list[str] = field(default_factory=list)
    is_folded: bool = False
    bold: set[tuple[int, int]] = field(default_factory=set)
    """Cells, by row and column."""
    footer_rows: int = 0
    all_rows: int = 0
    """How many rows there are, if only the first are here."""
    narrow: "Table | None" = None
    """The same in a taller layout, for a printed page that this one is too wide for."""

    def __post_init__(self) -> None:
        """Drop the columns that hold nothing but dashes. In a table with totals, those do tell."""
        if self.rows and not self.footer_rows:
            filled = [
                any(cell != MISSING for cell in cells) for cells in zip(*self.rows, strict=True)
            ]
            self.columns = list(compress(self.columns, filled))
            self.rows = [list(compress(row, filled)) for row in self.rows]
        self.all_rows = max(self.all_rows, len(self.rows))


@dataclass
class Chart:
    slug: str
    title: str
    figure: "Figure"
    caption: str


@dataclass
class Section:
    title: str
    blocks: list[Table | Chart]


def titled(title: str, common: str) -> str:
    """Return a title with what the problems' short names leave out, such as their suite
    and size.
    """
    return f"{title} ({common})" if common else title


def numbered(slug: str, number: int) -> str:
    """Return the name of the first, second or later figure of a kind."""
    return slug if number == 1 else f"{slug}-{number}"
