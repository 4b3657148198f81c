"""Tables as CSV, Markdown and LaTeX, and figures as SVG and PDF. Users' text stays text."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Mapping

from matplotlib.figure import Figure

from sweep.formats import as_csv_text
from sweep.report import style
from sweep.report.blocks import Chart, Table
from sweep.report.latex import to_latex, to_tabular

_NUMBER = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?%?", re.IGNORECASE)


def to_csv(table: Table) -> str:
    def cell(text: str, is_figure: bool) -> str:
        if is_figure and _NUMBER.fullmatch(text):
            return text.replace(",", "")
        return as_csv_text(text)

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [cell(text, k >= table.text_columns) for k, text in enumerate(row)]
        for row in [table.columns, *table.rows]
    )
    return out.getvalue()


def to_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", " ".join(text.split()))

    rule = ["---" if k < table.text_columns else "---:" for k in range(len(table.columns))]
    rows = [list(map(escaped, table.columns)), rule, *(list(map(escaped, r)) for r in table.rows)]
    for row, column in table.bold:
        rows[2 + row][column] = f"**{rows[2 + row][column]}**"
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    notes = [escaped(note) for note in (table.caption, *table.notes) if note]
    return "\n\n".join([f"**{escaped(table.title)}**", body, *notes]) + "\n"


TABLE_FORMATS = {".csv": to_csv, ".md": to_markdown, ".tex": to_latex, "-tabular.tex": to_tabular}


def files(blocks: Iterable[Table | Chart], images: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return each block in all its formats, by file name. `images` are the figures as SVG."""
    found: dict[str, bytes] = {}
    for block in blocks:
        if isinstance(block, Table):
            found |= {block.slug + k: write(block).encode() for k, write in TABLE_FORMATS.items()}
        else:
            found[f"{block.slug}.svg"] = images[block.slug]
            found[f"{block.slug}.pdf"] = to_image(block.figure, "pdf")
    return found


def to_image(figure: Figure, format: str) -> bytes:
    out = io.BytesIO()
    undated = {"Date": None} if format == "svg" else {"CreationDate": None}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has its own fonts
        style.lay_out(figure)
        figure.savefig(out, format=format, metadata=undated)
    return out.getvalue()
