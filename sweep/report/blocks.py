"""What a report is made of."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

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
    introduction: str = ""
