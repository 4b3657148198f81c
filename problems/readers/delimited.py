"""A CSV file as a table, whatever its separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, chain, islice

from problems.errors import InputError
from problems.readers.cells import ROWS_AT_A_TIME, Batch, Table, TableKind, find_start, to_table
from problems.readers.text import pieces

_START = 200_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SEPARATORS |= {":": "colons", "=": "equals signs", " ": "spaces"}
"""In order: a cell is the less likely to hold one, the earlier it stands."""


class _MalformedError(InputError):
    """The text is no table with this separator."""


def from_text(text: str, kind: TableKind) -> Table | None:
    """Return the table, or None if no separator gives one of this kind."""
    if _mixes_tabs_and_spaces(text):
        text = re.sub(r"(?m)[ \t]+$", "", text).replace("\t", " ")
    fits = {}
    for separator in _SEPARATORS:
        with suppress(_MalformedError):
            fits[separator] = _fit(text[:_START], separator, kind)
    if not any(fits.values()):
        return None
    separator = max(fits, key=fits.__getitem__)
    start = find_start(_rows(text, separator), kind)
    assert start
    # Commas between cells say that the decimal mark is a point, and so do the rarer separators.
    is_parted = len(start.heading[1]) > 1
    usual = None if is_parted and separator in ";\t" else "."
    return to_table(start, kind, usual, f"a table with {_SEPARATORS[separator]}")


def _fit(text: str, separator: str, kind: TableKind) -> tuple[int, ...]:
    """Return how well a separator parts the text, the higher the better; or () if it does not."""
    if not (start := find_start(_rows(text, separator), kind)):
        return ()
    _, heading = start.heading
    _, rows = next(start.below)
    if separator in ":= " and set(map(len, rows[:1])) != {len(heading)}:
        return ()
    is_known = kind.is_heading(heading)
    # Only a known heading counts by its width, or `1,5;2,5` would be three cells.
    width = len(heading) if is_known and separator in "\t;|," else 0
    entries = sum(map(kind.is_data, rows)) if kind.has_prose and kind.is_data else 0
    return entries, is_known, width, len(heading) > 1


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
    lines: Iterable[str] = chain.from_iterable(map(io.StringIO, pieces(text)))
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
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
