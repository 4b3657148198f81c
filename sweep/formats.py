"""How numbers are written, in the terminal and in the report."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

MISSING = "–"
COMMAND_MARK = "\n$ "
"""In a program's error, it stands between the cause and the command line."""
COMPILING = "Compiling the algorithms for this machine. That happens once, and can take a minute."
Row = dict[str, Any]
"""Values by name, as Arrow, JSON and TOML give and take them."""


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: float | None, digits: int = 7) -> str:
    """Write a whole number in full, and any other to that many significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if abs(value) < 1e16 and (value == int(value) or abs(value) >= 10 ** (digits - 1)):
        return f"{value:.0f}" if value == int(value) or digits < 7 else f"{value:.2f}"
    return f"{value:.{min(digits, 4) if abs(value) < 1e-4 else digits}g}"


def short(value: float | None) -> str:
    return number(value, 3)


def scientific(value: float) -> str:
    """Write three digits and an exponent, as papers do; and 0 as it is."""
    return f"{value:.2e}" if value and math.isfinite(value) else number(value)


def probability(value: float) -> str:
    return short(value) if value > 1e-300 else "<1e-300"


def count(value: float | None) -> str:
    return number(value) if value is None or not math.isfinite(value) else f"{value:,.0f}"


def percent(value: float | None) -> str:
    """Write a share as a percentage. A share that is not quite all never shows as 100%."""
    if value is None or math.isnan(value):
        return MISSING
    return f"{short(100 * value) if not 0.9995 <= value < 1 else '>99.9'}%"


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def reuse(stored: int, new: int) -> str:
    return f"{plural(stored, 'final run')} reused, and {new:,} new"


def workers_on(workers: int, nodes: int) -> str:
    return f"{plural(workers, 'worker')} on {plural(nodes, 'node')}"


def some(names: Iterable[str], most: int = 8) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + (
        f" and {len(listed) - most:,} more" if len(listed) > most else ""
    )


def error_kind(error: str) -> str:
    """Return what errors share if they differ only in numbers, quoted names or a command line."""
    return re.sub(r"[-\d.e+]*\d|'[^'\n]*'", "", error.partition(COMMAND_MARK)[0])


def as_csv_text(text: str) -> str:
    """Return a text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def assigned(values: Mapping[str, object]) -> str:
    """Return the values that are set, as in `alpha=1.2, penalty=4`."""
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in values.items()
        if value is not None
    )


def leader(values: Mapping[str, object], kind: str, score: float) -> str:
    """Return a search's best setting so far, after its score of this kind."""
    shown = {"gap": percent(max(score, 0)), "seconds": f"{short(score)} s"}
    name = kind.partition("-")[0]
    return f"{name} {shown.get(name, short(score))} at {textwrap.shorten(assigned(values), 200)}"
