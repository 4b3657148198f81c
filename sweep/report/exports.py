"""Tables as CSV, Markdown and LaTeX, and figures as SVG and PDF. Users' text stays text."""

import csv
import io
import re
import warnings

from matplotlib.figure import Figure

from sweep.report.blocks import Table

_NUMBER = re.compile(r"[+-]?[\d.,]+(e[+-]?\d+)?%?", re.IGNORECASE)
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{
            character: "{" + character + "}" for character in "[]*"
        },  # these would bind to a preceding \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "†": r"\dag{}",
        "∞": r"$\infty$",
        "–": "--",
        "−": "$-$",
        **{
            letter: f"$\\{name}$"
            for letter, name in zip(
                "αβγθσ", ("alpha", "beta", "gamma", "theta", "sigma"), strict=True
            )
        },
    }
)
LONG_TABLE_ROWS = 45


def to_csv(table: Table) -> str:
    def cell(text: str, is_figure: bool) -> str:
        if is_figure and _NUMBER.fullmatch(text):
            return text.replace(",", "")
        # A spreadsheet would run such a cell as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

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
    rows = [map(escaped, table.columns), rule, *(map(escaped, row) for row in table.rows)]
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    notes = [escaped(note) for note in (table.caption, *table.notes) if note]
    return "\n\n".join([f"**{escaped(table.title)}**", body, *notes]) + "\n"


def to_latex(table: Table) -> str:
    """Return the table as LaTeX.

    It needs booktabs and graphicx, and longtable for more rows than a page holds.
    """

    def escaped(text: str) -> str:
        return " ".join(text.split()).translate(_LATEX)

    alignment = "l" * table.text_columns + "r" * (len(table.columns) - table.text_columns)
    head, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in [table.columns, *table.rows])
    caption = rf"\caption{{{escaped(' '.join([table.title + '.', table.caption, *table.notes]))}}}"
    if len(rows) > LONG_TABLE_ROWS:
        lines = [
            r"% \usepackage{booktabs,longtable}",
            rf"{{\tiny\setlength{{\tabcolsep}}{{2pt}}\begin{{longtable}}{{{alignment}}}",
            *(caption + r" \\", r"\toprule", head, r"\midrule\endfirsthead"),
            *(r"\toprule", head, r"\midrule\endhead", *rows, r"\bottomrule", r"\end{longtable}}"),
        ]
    else:
        lines = [
            r"% \usepackage{booktabs,graphicx}",
            *(r"\begin{table}\centering", caption),
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", head, r"\midrule", *rows),
            *(r"\bottomrule", r"\end{tabular}}", r"\end{table}"),
        ]
    return "\n".join(lines) + "\n"


TABLE_FORMATS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}


def to_image(figure: Figure, format: str) -> bytes:
    out = io.BytesIO()
    undated = {"Date": None} if format == "svg" else {"CreationDate": None}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has its own fonts
        if engine := figure.get_layout_engine():  # left to savefig, this costs a drawing more
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(out, format=format, metadata=undated)
    return out.getvalue()
