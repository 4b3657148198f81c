"""Which number of an item's line is its profit, by what the file says about its columns."""

import re
from typing import NamedTuple

from problems.errors import InputError
from problems.readers.cursor import COMMENT
from problems.readers.options import find_column

ASSUMED = ", by assumption"
_START = 20_000
_PROFIT = re.compile(
    r"[pv]|val|(value|profit|price|benefit|gain|worth|reward|revenue|score|utilit|wert|nutzen"
    r"|gewinn|valeur|valor|waarde|wartość).{0,3}"
)
WEIGHT = re.compile(r"w|wt|kg|(weight|size|mass|volume|gewicht|poids|peso|waga).{0,2}")
_WORD = re.compile(r"[^\W\d_]+")
_FILLERS = {"i", "j", "item", "items", "id", "index", "no", "columns", "format", "each", "line"}


class _Remark(NamedTuple):
    line: int
    words: list[str]
    is_heading: bool


class ColumnHints:
    """The comments at a file's start, and its one line of headings, if it has that."""

    def __init__(self, text: str, wanted: str | int | None) -> None:
        self._wanted = wanted
        self.text = text
        self._remarks: list[_Remark] = []
        self._lines = text[:_START].split("\n")
        for number, line in enumerate(self._lines, 1):
            bare = COMMENT.sub("", line)
            is_heading = len(_WORD.findall(bare)) > 1 and not re.search(r"\d", bare)
            if is_heading and any(remark.is_heading for remark in self._remarks):
                continue
            if is_heading:
                self.text = text.replace(line, "", 1)
            said = line if is_heading else line[len(bare) :]
            words = _WORD.findall(re.sub(r"[(\[]\w{1,3}[)\]]", "", said).lower())  # less units
            if words := [word for word in words if word not in _FILLERS]:
                self._remarks.append(_Remark(number, words, is_heading))

    def profit_is_first(self, first_item_line: int, columns: int) -> tuple[bool, str]:
        """Return whether the profit is the first of the last two columns, and what says so."""
        remarks = [r for r in self._remarks if r.line <= first_item_line]
        above = [r for r in remarks if len(r.words) == 2 and self._is_above(r, first_item_line)]
        if self._wanted is not None:
            names = above[-1].words if above else ["", ""]
            place = find_column(self._wanted, ["id", *names][-columns:]) - (columns - 2)
            if place < 0:
                raise InputError("column 1 holds the items' ids, so it cannot be the profit")
            return place == 0, ", as asked"
        verdicts = {}
        for remark in remarks:
            profit, weight = (_place(kind, remark.words) for kind in (_PROFIT, WEIGHT))
            if profit is not None and weight is not None:
                if profit > weight and len(remark.words) > 2 and not _lists(remark, weight, profit):
                    raise _unclear(remark)
                verdicts[profit < weight] = remark
            elif remark in above and (profit, weight) != (None, None):
                verdicts[profit == 0 or weight == 1] = remark
            elif remark.is_heading and remark in above:
                raise _unclear(remark)
        if len(verdicts) > 1:
            raise _unclear(verdicts[False])
        for is_first, remark in verdicts.items():
            return is_first, f", by line {remark.line}"
        return True, ASSUMED

    def _is_above(self, remark: _Remark, line: int) -> bool:
        between = self._lines[remark.line - 1 : line - 1]
        return remark.is_heading or not any(COMMENT.sub("", text).strip() for text in between)


def _place(kind: re.Pattern[str], words: list[str]) -> int | None:
    return next((k for k, word in enumerate(words) if kind.fullmatch(word)), None)


def _lists(remark: _Remark, first: int, second: int) -> bool:
    """Return whether a remark lists the columns. "Then n lines of: weight value" does, and "weights
    and values from 1 to 9" does not.
    """
    return remark.words[first + 1 : second] in ([], ["then"]) and second == len(remark.words) - 1


def _unclear(remark: _Remark) -> InputError:
    return InputError(
        f"line {remark.line}: this may say that the weight comes before the profit; "
        "give --profit with the position of the profit's column"
    )
