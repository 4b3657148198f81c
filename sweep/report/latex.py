"""A table as LaTeX that can be read: in small type at the least, and split where it is too wide."""

import re
import textwrap
from collections.abc import Iterator

from sweep.report.blocks import Table

LINE_CHARACTERS = 84
"""Of \\footnotesize, in the text width of the class `article`."""
GAP_CHARACTERS, LONGEST_NAME, LONGEST_HEADING = 2, 26, 12
LINES_ON_PAGE = 40
_GREEK = zip("αβγθσ", ("alpha", "beta", "gamma", "theta", "sigma"), strict=True)
_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: "{" + character + "}" for character in "[]*"},  # or they bind to a \\
        **{letter: f"$\\{name}$" for letter, name in _GREEK},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "†": r"\dag{}",
        "∞": r"$\infty$",
        "±": r"$\pm$",
        "–": "--",
        "−": "$-$",
    }
)


def to_latex(table: Table) -> str:
    """Return one table, or several with some of the columns each. They need two packages."""
    widths = [_width(table, column) for column in range(len(table.columns))]
    parts = list(_groups_of_columns(widths, table.text_columns))
    lines = [r"% \usepackage{booktabs,longtable}"]
    for number, columns in enumerate(parts, 1):
        title = table.title + f" ({number} of {len(parts)})" * (len(parts) > 1)
        caption = " ".join([f"{title}.", *[table.caption, *table.notes] * (number == 1)])
        lines += _part(table, columns, widths, caption)
    return "\n".join(lines) + "\n"


def _width(table: Table, column: int) -> int:
    body = table.rows[: len(table.rows) - table.footer_rows]
    widest = max((len(row[column]) for row in body), default=0)
    longest_word = min(max(map(len, table.columns[column].split()), default=0), LONGEST_NAME)
    heading = max(
        longest_word, min(len(table.columns[column]), LONGEST_HEADING), 12 * bool(table.footer_rows)
    )
    return max(heading, min(widest, LONGEST_NAME) if column < table.text_columns else widest, 1)


def _groups_of_columns(widths: list[int], names: int) -> Iterator[list[int]]:
    """Yield as many columns at a time as fit on a line, each time after those with the names."""
    group = list(range(names))
    for column in range(names, len(widths)):
        needed = sum(widths[k] + GAP_CHARACTERS for k in (*group, column))
        if needed > LINE_CHARACTERS and len(group) > names:
            yield group
            group = list(range(names))
        group.append(column)
    yield group


def _part(table: Table, columns: list[int], widths: list[int], caption: str) -> list[str]:
    sides = {column: "l" if column < table.text_columns else "r" for column in columns}

    def line(cells: list[str], row: int) -> str:
        texts = (_cell(cells[k], widths[k], sides[k], (row, k) in table.bold) for k in columns)
        return " & ".join(texts) + r" \\"

    head, body = line(table.columns, -1), [line(row, k) for k, row in enumerate(table.rows)]
    if table.footer_rows:
        body.insert(len(body) - table.footer_rows, r"\midrule")
    caption, alignment = rf"\caption{{{_escaped(caption)}}}", "".join(sides.values())
    small = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if sum(text.count(r"\\") for text in body) > LINES_ON_PAGE:
        return [
            rf"{{{small}\begin{{longtable}}{{{alignment}}}",
            *(caption + r" \\", r"\toprule", head, r"\midrule\endfirsthead"),
            *(r"\toprule", head, r"\midrule\endhead", *body, r"\bottomrule", r"\end{longtable}}"),
        ]
    return [
        *(r"\begin{table}[htbp]\centering", caption, small, rf"\begin{{tabular}}{{{alignment}}}"),
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", r"\end{table}"),
    ]


def _cell(text: str, width: int, side: str, is_bold: bool) -> str:
    lines = textwrap.wrap(re.sub(r",(?=[a-z])", ", ", text), width) if len(text) > width else [text]
    stacked = r"\\".join(map(_escaped, lines))
    if len(lines) > 1:
        stacked = rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
    return rf"\textbf{{{stacked}}}" if is_bold else stacked


def _escaped(text: str) -> str:
    return " ".join(text.split()).translate(_ESCAPES)
