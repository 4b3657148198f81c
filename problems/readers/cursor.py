"""Walks through a file of bare numbers, and knows the line of each."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from problems.base import Counts, Floats
from problems.errors import InputError
from problems.readers import numbers
from problems.readers.text import pieces

COMMENT = re.compile(r"(//|#).*")
_SAMPLE = 1_000_000
_LONGEST_PIECE = 4_000_000
_PLAIN = b"0123456789.eE+- \n"
_BLANKS = str.maketrans(dict.fromkeys('";\t\f\v\xa0', " "))


class _Piece(NamedTuple):
    values: Floats
    lines: Counts
    faulty: dict[int, str]
    """The first word that is no amount, by its place."""


class Numbers:
    """A text's numbers. They are parsed as far as anyone reads, so bad input is refused early."""

    def __init__(self, text: str, decimal: str | None, first_line: int = 1) -> None:
        start = COMMENT.sub("", text[:_SAMPLE])
        # A comma between digits separates them, unless blanks or semicolons already do that job.
        is_in_numbers = "," in start and re.search(
            r'\d,\d+"?[ \t;]+"?\d|\d"?[ \t;]+"?\d+,\d', start
        )
        self._separator = r",(?!\d)|(?<!\d)," if decimal == "," or is_in_numbers else ","
        lines = enumerate(self._spaced(start).split("\n"), first_line) if is_in_numbers else ()
        words = ((number, word) for number, line in lines for word in line.split())
        self._mark = decimal or numbers.decimal_mark(words, usual=".")
        self._source = (piece for piece in self._parse(text, first_line) if len(piece.values))
        self._pieces: list[_Piece] = []

    def piece(self, number: int) -> _Piece | None:
        if number == len(self._pieces) and (piece := next(self._source, None)):
            self._pieces.append(piece)
        return self._pieces[number] if number < len(self._pieces) else None

    def widths(self) -> list[int]:
        """Return how many numbers each of the first lines has."""
        first = self.piece(0)
        return np.unique(first.lines, return_counts=True)[1].tolist() if first else []

    def _spaced(self, text: str) -> str:
        text = COMMENT.sub("", text) if "#" in text or "//" in text else text
        return (re.sub(self._separator, " ", text) if "," in text else text).translate(_BLANKS)

    def _parse(self, text: str, line: int) -> Iterator[_Piece]:
        for lines in map(self._spaced, pieces(text)):
            start = 0
            while start < len(lines):  # one line can be the whole file
                end = lines.find(" ", start + _LONGEST_PIECE) + 1 or len(lines)
                yield self._parsed(data := lines[start:end].encode(), line)
                start = end
                line = line + data.count(b"\n")

    def _parsed(self, data: bytes, first_line: int) -> _Piece:
        words = data.split()
        codes = np.frombuffer(data, np.uint8)
        is_blank = (codes == ord(" ")) | (codes == ord("\n"))
        starts = np.flatnonzero(~is_blank & np.append(True, is_blank[:-1]))
        lines = first_line + np.searchsorted(np.flatnonzero(codes == ord("\n")), starts)
        try:
            if data.translate(None, _PLAIN) or (self._mark == "," and b"." in data):
                raise ValueError
            values = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            known = {word: self._value(word.decode()) for word in set(words)}
            values = np.array([known[word] for word in words], float)
        faulty = np.flatnonzero(~np.isfinite(values) | (values < 0))[:1].tolist()
        return _Piece(values, lines.astype(np.int32), {k: words[k].decode() for k in faulty})

    def _value(self, word: str) -> float:
        return numbers.parse(word.strip(numbers.CURRENCIES), self._mark)


class Cursor:
    """Reads a file's numbers in order.

    With `aligned`, a block of numbers must end its line, which exposes a wrong layout.
    """

    def __init__(self, source: Numbers, aligned: bool) -> None:
        self._source = source
        self._aligned = aligned
        self._piece = self._place = 0
        self._last_line = 1
        self.taken = 0

    @property
    def finished(self) -> bool:
        return self._source.piece(self._piece) is None

    @property
    def line(self) -> int:
        """The line of the next number, or of the last."""
        piece = self._source.piece(self._piece)
        return int(piece.lines[self._place]) if piece else self._last_line

    def _take(self, count: int, what: str) -> tuple[Floats, Counts]:
        """Return the next numbers with their lines; fewer, if the file ends."""
        values = [np.empty(0)]
        lines = list[Counts]([np.empty(0, int)])
        while count and (piece := self._source.piece(self._piece)):
            end = min(self._place + count, len(piece.values))
            for place, word in piece.faulty.items():
                if self._place <= place < end:
                    self.taken += place - self._place
                    cause = numbers.complaint(word, piece.values[place], f"one of the {what}")
                    raise InputError(f"line {piece.lines[place]}: {cause}")
            values.append(piece.values[self._place : end])
            lines.append(piece.lines[self._place : end])
            count = count - len(values[-1])
            self._last_line = int(lines[-1][-1])
            self.taken += len(values[-1])
            self._piece = self._piece + end // len(piece.values)
            self._place = end % len(piece.values)
        return np.concatenate(values), np.concatenate(lines)

    def take(self, count: int, what: str) -> Floats:
        values, _ = self._take(count, what)
        if len(values) < count:
            raise InputError(
                f"line {self.line}: the file ends after {len(values):,} of {count:,} {what}"
            )
        return values

    def block(self, count: int, what: str) -> Floats:
        values = self.take(count, what)
        if self._aligned and not self._at_line_start():
            raise InputError(f"line {self.line}: expected the line to end after {count:,} {what}")
        return values

    def rows(self, count: int, width: int, what: str) -> tuple[Floats, Counts]:
        """Return `count` lines of exactly `width` numbers, and which lines they are."""
        values, lines = self._take(count * width, f"numbers ({what})")
        # Wrapped lines that break after `count` numbers may as well be a row for each column.
        may_be_columns = len(lines) > count > 1 and lines[count - 1] < lines[count]
        if len(lines) and (self._aligned or (may_be_columns and lines[0] == lines[1])):
            found, widths = np.unique(lines, return_counts=True)
            widths[-1] += not self._at_line_start()
            if len(odd := np.flatnonzero(widths != width)):
                self.taken -= int(widths[odd[0] :].sum())
                amount = "more" if widths[odd[0]] > width else "fewer"
                raise InputError(f"line {found[odd[0]]}: expected {what}, found {amount} values")
        if len(values) < count * width:
            rows = f" on {count:,} lines, not {len(values) // width:,}" if count > 1 else ""
            raise InputError(f"line {self.line}: the file ends here; expected {what}{rows}")
        return values.reshape(count, width), lines[::width]

    def row(self, width: int, what: str) -> Floats:
        return self.rows(1, width, what)[0][0]

    def count(self, what: str) -> int:
        line = self.line
        (value,) = self.take(1, f"header numbers ({what})")
        if value % 1 or value < 1:
            raise InputError(f"line {line}: expected {what}, found {value:g}")
        return int(value)

    def end(self) -> None:
        if not self.finished:
            raise InputError(
                f"line {self.line}: expected the end of the problem, found more than its header "
                "promises"
            )

    def _at_line_start(self) -> bool:
        return self.finished or self.line > self._last_line
