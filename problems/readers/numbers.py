"""Numbers as people write them: with either decimal mark, and with a currency or a unit."""

import math
import re
from collections.abc import Iterable

from problems.errors import InputError

STORED = "\x01"
"""Starts a cell that a workbook holds as a number, so that no decimal mark is in doubt."""
CURRENCIES = "$€£¥₹₽₩₺"

_MARKS = {".": ",", ",": "."}  # each decimal mark, and the grouping mark that goes with it
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[+-]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in _MARKS.items()
}
_PLAIN = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "−": "-"})
_WITH_UNIT = re.compile(
    rf"(?P<sign>-?)(?P<before>[A-Z]{{0,2}}[{CURRENCIES}]|[A-Z]{{3}} )? ?"
    r"(?P<number>[+-]?[\d.,][\d.,'’ ]*?(?:[eE][+-]?\d+)?) ?"
    rf"(?P<after>[{CURRENCIES}%°]|[^\W\d_][^\s,;]{{0,11}})?"
)
# The mark that groups thousands where each currency is at home.
_GROUPING = {"$": ",", "£": ",", "¥": ",", "€": "."}


def split_unit(text: str) -> tuple[str, str]:
    if not (found := _WITH_UNIT.fullmatch(text.translate(_PLAIN))):
        return text, ""
    unit = f"{found['before'] or ''} {found['after'] or ''}".strip()
    return found["sign"] + found["number"], unit


def parse(text: str, mark: str) -> float:
    """Return the number that the text spells with this decimal mark, or NaN."""
    if text.startswith(STORED):
        return float(text[1:])
    if not _SPELLINGS[mark].fullmatch(text := text.translate(_PLAIN)):
        return math.nan
    for grouping in (_MARKS[mark], " ", "'", "’"):
        text = text.replace(grouping, "")
    return float(text.replace(mark, "."))


def is_number(text: str, with_unit: bool = False) -> bool:
    number, unit = split_unit(text)
    return bool(_marks(number)) and (with_unit or unit in CURRENCIES)


def _marks(number: str) -> list[str]:
    return [mark for mark in _MARKS if not math.isnan(parse(number, mark))]


def complaint(text: str, value: float, what: str) -> InputError:
    """Return the error for a cell that is not a finite number of 0 or more."""
    if value < 0:
        return InputError(f"{what} is negative: {text.lstrip(STORED)}")
    return InputError(f"expected {what}, found {repr(text[:40]) if text else 'nothing'}")


def decimal_mark(cells: Iterable[tuple[int, str]], usual: str | None) -> str:
    """Return the mark that these cells, each with its line, were written with.

    `1,234` alone could be either. It is a decimal if that mark is the `usual` one for the kind of
    file, and thousands if it is money, which has no thousandths.
    """
    proven = money = doubtful = None
    for line, text in cells:
        number, unit = split_unit(text)
        marks = _marks(number)
        written = "," if "," in number else "."
        if len(marks) == 1:
            proven = proven or marks[0]
        elif marks and written in number and not text.startswith(STORED):
            if _GROUPING.get(unit[-1:]) == written != usual:
                money = money or (line, text, _MARKS[written])
            elif written != usual or unit == "€":
                doubtful = doubtful or (line, text)
    if money and proven not in (None, money[2]):
        proven = None
        doubtful = money[:2]
    elif proven or money:
        return proven or money[2]  # type: ignore[index]
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: {doubtful[1]!r} could be a decimal or a number of thousands; "
            "give --decimal as '.' or ','"
        )
    return usual or "."
