"""Walks through a file of bare numbers, and knows the line of each."""

import re
from typing import NamedTuple

from problems.errors import InputError, located
from problems.readers import numbers


class Line(NamedTuple):
    number: int
    words: list[str]


def split_lines(text: str, decimal: str | None) -> tuple[list[Line], str]:
    """The lines that hold something, less comments, and the file's decimal mark."""
    text = re.sub(r"(//|#).*", "", text).replace('"', " ")
    # A comma between digits separates them, unless blanks or semicolons already do that job.
    commas_separate = decimal != "," and not re.search(r"\d,\d+[ \t;]+\d|\d[ \t;]+\d+,\d", text)
    separator = r"[\s;,]+" if commas_separate else r"(?:[\s;]|,(?!\d)|(?<!\d),)+"
    lines = [
        Line(number, words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := [word for word in re.split(separator, line) if word])
    ]
    marked = [] if commas_separate else [(n, word) for n, words in lines for word in words]
    return lines, numbers.decimal_mark(marked, decimal, usual=".")


class Cursor:
    """With `aligned`, a block of numbers must end its line, which exposes a wrong layout."""

    def __init__(self, lines: list[Line], mark: str, aligned: bool) -> None:
        self._lines, self._mark, self._aligned = lines, mark, aligned
        self._row = self._column = 0

    @property
    def finished(self) -> bool:
        return self._row == len(self._lines)

    @property
    def line(self) -> int:
        """The line of the next number, or the last line."""
        return self._lines[min(self._row, len(self._lines) - 1)].number

    def take(self, count: int, what: str) -> list[float]:
        values: list[float] = []
        while len(values) < count:
            if self.finished:
                raise InputError(
                    f"line {self.line}: the file ends after {len(values):,} of {count:,} {what}"
                )
            words = self._lines[self._row].words
            wanted = words[self._column : self._column + count - len(values)]
            with located(f"line {self.line}"):
                values += [numbers.amount(w, self._mark, f"one of the {what}") for w in wanted]
            self._column += len(wanted)
            if self._column == len(words):
                self._row, self._column = self._row + 1, 0
        return values

    def block(self, count: int, what: str) -> list[float]:
        values = self.take(count, what)
        if self._aligned and self._column:
            raise InputError(
                f"line {self.line}: expected the line to end after {count:,} {what}; "
                "a number is missing or extra (if lines only break oddly, name the format)"
            )
        return values

    def row(self, count: int, what: str) -> list[float]:
        """A line of exactly `count` numbers."""
        if self.finished:
            raise InputError(f"line {self.line}: the file ends here; expected {what}")
        if self._aligned and (found := len(self._lines[self._row].words)) != count:
            raise InputError(f"line {self.line}: expected {what}, found {found} values")
        return self.take(count, f"numbers ({what})")

    def count(self, what: str) -> int:
        line, (value,) = self.line, self.take(1, f"header numbers ({what})")
        if value % 1 or value < 1:
            raise InputError(f"line {line}: expected {what}, found {value:g}")
        return int(value)

    def end(self) -> None:
        if not self.finished:
            raise InputError(
                f"line {self.line}: expected the end of the problem, found more than its header "
                "promises"
            )
