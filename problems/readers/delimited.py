"""A CSV file as a grid, whatever its separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, chain, islice

from problems.errors import InputError
from problems.readers.grid import ROWS_AT_A_TIME, Batch, Grid, find_header, to_grid
from problems.readers.text import pieces

_START = 200_000
# Only commas between cells say anything of the decimal mark.
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


class _MalformedError(InputError):
    """The text is no table with this separator."""


def from_csv(text: str, profit: str | int | None) -> Grid | None:
    """Return the table, or None if no separator gives a header with a profit column."""
    text = (
        re.sub(r"(?m)[ \t]+$", "", text).replace("\t", " ")
        if _mixes_tabs_and_spaces(text)
        else text
    )
    widths: dict[str, tuple[bool, int]] = {}
    for separator in _SEPARATORS:
        with suppress(_MalformedError):
            found = find_header(_rows(text[:_START], separator), profit)
            if found and (separator != " " or not widths):
                _, header = found[0][-1]
                _, rows = next(found[1])
                if separator != " " or set(map(len, rows[:1])) == {len(header)}:
                    widths[separator] = header[0] != "column 1", len(header)
    if not widths:
        return None
    separator = max(widths, key=widths.__getitem__)
    found = find_header(_rows(text, separator), profit)
    assert found
    usual = "." if separator in ",| " else None
    return to_grid(*found, usual, f"a table with {_SEPARATORS[separator]}")


def _mixes_tabs_and_spaces(text: str) -> bool:
    """Return whether the lines have equally many words, and yet tabs part more of them on some."""
    if "\t" not in text or set(text[:_START]) & set(';|"'):
        return False
    words = set[int]()
    cells = set[int]()
    for line in filter(str.strip, chain.from_iterable(map(io.StringIO, pieces(text)))):
        words.add(len(line.split()))
        cells.add(line.count("\t"))
        if len(words) > 1:
            return False
    return len(cells) > 1 and words != {1}


def _rows(text: str, separator: str) -> Iterator[Batch]:
    lines = chain.from_iterable(map(io.StringIO, pieces(text)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        while rows := list(islice(reader, ROWS_AT_A_TIME)):
            ends: Iterable[int] = range(1, len(rows) + 1)
            if reader.line_num - done != len(rows):  # a quoted cell holds a line break
                ends = accumulate(1 + "".join(row).count("\n") for row in rows)
            yield [done + end for end in ends], rows
            done = reader.line_num
    except csv.Error as error:
        raise _MalformedError(f"line {reader.line_num}: {error}") from None
