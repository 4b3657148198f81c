"""Numbers as people write them, with either decimal mark."""

import math
import re
from collections.abc import Sequence

from problems.errors import InputError

_MARKS = {".": ",", ",": "."}  # each decimal mark, and the grouping mark that goes with it
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[+-]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in _MARKS.items()
}
_PLAIN = str.maketrans({"\xa0": " ", "\u202f": " ", "−": "-", **dict.fromkeys("$€£¥")})


def parse(text: str, mark: str) -> float | None:
    """The number that the text spells with this decimal mark, if it spells one."""
    if text.isascii() and text.isdigit():
        return float(text)
    text = text.translate(_PLAIN).strip()
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[{_MARKS[mark]} '’]", "", text).replace(mark, "."))


def is_number(text: str) -> bool:
    return any(parse(text, mark) is not None for mark in _MARKS)


def amount(text: str, mark: str, what: str) -> float:
    """A number that is finite and not negative."""
    value = parse(text, mark)
    if value is None or not math.isfinite(value):
        raise InputError(f"expected {what}, found {repr(text[:40]) if text else 'nothing'}")
    if value < 0:
        raise InputError(f"{what} is negative: {text}")
    return value


def decimal_mark(cells: Sequence[tuple[int, str]], given: str | None, usual: str | None) -> str:
    """The mark that these cells, each with its line, were written with.

    `1,234` alone could be either. It is read as a decimal only if its mark is the `usual` one for
    the kind of file.
    """
    if given is not None:
        if given not in _MARKS:
            raise InputError(f"decimal must be '.' or ',', not {given!r}")
        return given
    doubtful = None
    for line, text in cells:
        if "." in text or "," in text:
            marks = [mark for mark in _MARKS if parse(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and (usual is None or usual not in text):
                doubtful = doubtful or (line, text)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: {doubtful[1]!r} could be a decimal or a number of thousands; "
            "set decimal to '.' or ','"
        )
    return usual or "."
