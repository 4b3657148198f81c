"""A table as LaTeX: one float that fits a page, in the largest type that lets it.

Widths are worked out for Computer Modern on a page of the class `article`. Journals' classes have
more room and narrower fonts. Only booktabs is needed, and longtable for what no page can hold.
"""

import logging
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sweep.report.blocks import Table
from sweep.report.latex_text import escaped, unsettable, width_of

PAGE_WIDTH, COLUMN_WIDTH, PAGE_HEIGHT = 343.0, 225.0, 535.0
"""Sizes in points: a page of `article`, and one of its columns under `twocolumn`."""
SIZES = {9: 1.03, 8: 1.07, 7: 1.14, 6: 1.23}
"""Sizes of type in points. Smaller ones are drawn wider, by this factor."""
LEADING, BOLD = 1.15, 1.14
LEAST_GAP, CLEAR_GAP, USUAL_GAP = 2.0, 5.0, 8.0
"""Gaps between columns, in points. Below the clear one, smaller type is easier to read."""
LONGEST_NAME, SHORTEST_HEADING = 26, 9
_MARKS = re.compile(r"(?<=[\d)–])\s((?:\* )?[+=−]|\*)$")
log = logging.getLogger(__name__)


class _PageFit(NamedTuple):
    table: Table
    size: int
    columns: Sequence[int]
    lines: list[list[list[str]]]
    """By row, with the headings first, and by column: the lines of each cell."""

    @classmethod
    def of(cls, table: Table, size: int) -> "_PageFit":
        columns = range(len(table.columns))
        limits = [_line_length(table, column) for column in columns]
        rows = [table.columns, *table.rows]
        return cls(table, size, columns, [list(map(_wrapped, row, limits)) for row in rows])

    @property
    def widths(self) -> list[float]:
        def width(row: int, column: int) -> float:
            weight = BOLD if (row - 1, column) in self.table.bold else 1
            parts = map(_split_marks, self.lines[row][column])
            return max(weight * width_of(text) + width_of(marks) for text, marks in parts)

        rows = range(len(self.lines))
        scale = self.size * SIZES[self.size]
        return [scale * max(width(row, column) for row in rows) for column in self.columns]

    @property
    def spare_per_gap(self) -> float:
        return (PAGE_WIDTH - sum(self.widths)) / max(1, len(self.columns) - 1)

    @property
    def height(self) -> float:
        """The table's height in points, with its rules, caption and notes."""
        lines = sum(max(len(row[k]) for k in self.columns) for row in self.lines)
        notes = sum(math.ceil(len(note) / 85) for note in _notes(self.table))
        caption = math.ceil((len(self.table.title) + 10) / 68)
        return lines * self.size * LEADING + 8 * notes + 12 * caption + 45


def to_latex(table: Table) -> str:
    """Return the table with its caption, label and notes."""
    lines = [r"% \usepackage{booktabs,longtable}", *_hint(table)]
    for number, layout in enumerate(parts := _layouts(table), 1):
        title = table.title + (f" ({number} of {len(parts)})" if parts[1:] else "")
        label = f"tab:{table.slug}" + (f"-part-{number}" if number > 1 else "")
        caption = rf"\caption{{{escaped(title)}.}}\label{{{label}}}"
        lines += _long(layout, caption) if layout.height > PAGE_HEIGHT else _float(layout, caption)
    return "\n".join(lines) + "\n"


def to_tabular(table: Table) -> str:
    """Return the bare `tabular`, with all its columns, for a float of the user's own."""
    layout = _layouts(table)[0]._replace(columns=range(len(table.columns)))
    return "\n".join([r"% \usepackage{booktabs}", *_tabular(layout)]) + "\n"


def _layouts(table: Table) -> list[_PageFit]:
    """Return the most readable layout that fits; in several parts if the columns are too many."""
    forms = [_PageFit.of(form, 0) for form in (table, table.narrow) if form]
    choices = [form._replace(size=size) for size in SIZES for form in forms]
    narrow_enough = [layout for layout in choices if layout.spare_per_gap >= LEAST_GAP]
    if fitting := [layout for layout in narrow_enough if layout.height <= PAGE_HEIGHT]:
        return [min(fitting, key=lambda layout: layout.spare_per_gap < CLEAR_GAP)]
    if narrow_enough:
        return [min(narrow_enough, key=lambda layout: (layout.size < 7, len(layout.lines)))]
    whole = forms[-1]._replace(size=7)
    groups = _groups_of_columns(whole.widths, table.text_columns)
    return [whole._replace(columns=group) for group in groups]


def _groups_of_columns(widths: list[float], names: int) -> Iterator[list[int]]:
    """Yield as many columns at a time as fit on a line, each time after those with the names."""
    group = list(range(names))
    for column in range(names, len(widths)):
        needed = sum(widths[k] + 2 * LEAST_GAP for k in (*group, column))
        if needed > PAGE_WIDTH and len(group) > names:
            yield group
            group = list(range(names))
        group.append(column)
    yield group


def _line_length(table: Table, column: int) -> int:
    """Return the characters on a line of the column. Figures are never broken, and names may be."""
    widest = max((len(row[column]) for row in table.rows), default=0)
    if column < table.text_columns:
        return LONGEST_NAME
    return max(widest, SHORTEST_HEADING if len(table.columns) > 5 else 2 * SHORTEST_HEADING)


def _wrapped(text: str, length: int) -> list[str]:
    if len(text) <= length:
        return [text]
    words = re.sub(r"(,(?=[a-z])|_)", "\\1\t", " ".join(text.split()))  # places to break at
    longest = min(max(map(len, words.split()), default=0), LONGEST_NAME)
    wrapper = textwrap.TextWrapper(max(length + 1, longest), expand_tabs=False)
    wrapper.replace_whitespace = False
    return [line.replace("\t", "") for line in wrapper.wrap(words)]


def _split_marks(text: str) -> tuple[str, str]:
    """Return a figure, and the marks after it, which are set as a superscript."""
    found = _MARKS.search(text)
    return (text[: found.start()], found[1].replace(" ", "")) if found else (text, "")


def _notes(table: Table) -> list[str]:
    return [note for note in (table.caption, *table.notes) if note]


def _font(layout: _PageFit) -> str:
    gap = min(USUAL_GAP, max(LEAST_GAP, layout.spare_per_gap))
    return (
        rf"\fontsize{{{layout.size}}}{{{layout.size * LEADING:.2f}}}\selectfont"
        rf"\setlength{{\tabcolsep}}{{{math.floor(50 * gap) / 100}pt}}"
    )


def _notes_below(table: Table) -> list[str]:
    text = r"\par ".join(map(escaped, _notes(table)))
    box = rf"\parbox{{\linewidth}}{{\fontsize{{7}}{{8}}\selectfont\raggedright {text}}}"
    return [rf"\par\smallskip\noindent{box}"] if text else []


def _float(layout: _PageFit, caption: str) -> list[str]:
    width = sum(layout.widths) + USUAL_GAP * len(layout.columns)
    kind = "table*" if width > COLUMN_WIDTH else "table"  # with one column, they are the same
    return [
        rf"\begin{{{kind}}}[tp]\centering",
        *(caption, r"\smallskip", _font(layout), *_tabular(layout), *_notes_below(layout.table)),
        rf"\end{{{kind}}}",
    ]


def _tabular(layout: _PageFit) -> list[str]:
    head, *body = _rows(layout)
    opening = rf"\begin{{tabular}}{{{_alignment(layout)}}}"
    return [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]


def _long(layout: _PageFit, caption: str) -> list[str]:
    """Return a table that runs over pages. longtable needs them to have one column."""
    head, *body = _rows(layout)
    return [
        r"\ifdim\columnwidth<\textwidth\onecolumn\def\aftertable{\twocolumn}"
        r"\else\def\aftertable{}\fi",
        rf"{{{_font(layout)}\begin{{longtable}}{{{_alignment(layout)}}}",
        *(caption + r" \\", r"\toprule", head, r"\midrule\endfirsthead"),
        *(r"\toprule", head, r"\midrule\endhead", *body, r"\bottomrule", r"\end{longtable}}"),
        *_notes_below(layout.table),
        r"\par\aftertable",
    ]


def _side(table: Table, column: int) -> str:
    return "l" if column < table.text_columns else "r"


def _alignment(layout: _PageFit) -> str:
    return "@{}" + "".join(_side(layout.table, column) for column in layout.columns) + "@{}"


def _rows(layout: _PageFit) -> list[str]:
    table = layout.table
    rows = []
    for row, cells in enumerate(layout.lines, -1):
        texts = (_cell(cells[k], _side(table, k), (row, k) in table.bold) for k in layout.columns)
        rows.append(" & ".join(texts) + r" \\")
    if table.footer_rows:
        rows.insert(len(rows) - table.footer_rows, r"\midrule")
    return rows


def _cell(lines: list[str], side: str, is_bold: bool) -> str:
    def line(whole: str) -> str:
        text, marks = _split_marks(whole) if side == "r" else (whole, "")
        text = rf"\textbf{{{escaped(text)}}}" if is_bold else escaped(text)
        return text + (rf"\textsuperscript{{{escaped(marks)}}}" if marks else "")

    stacked = r"\\".join(map(line, lines))
    return (
        rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
        if lines[1:]
        else stacked
    )


def _hint(table: Table) -> list[str]:
    """Return a comment, and warn, if the table has a name that pdflatex cannot set."""
    names = [*table.columns, *(cell for row in table.rows for cell in row[: table.text_columns])]
    if not (letters := unsettable("".join(names))):
        return []
    hint = (
        f"pdflatex cannot set {letters[:12]} in a name. Use xelatex or lualatex with a font that "
        "has it, or choose another label"
    )
    log.warning("%s", hint)
    return [f"% {hint}."]
