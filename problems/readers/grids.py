"""A CSV file or a worksheet as rows of text cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any, NamedTuple

from problems.errors import InputError, unknown
from problems.readers.numbers import is_number
from problems.readers.text import MAX_BYTES

_PROFIT = re.compile(r"(item[ _])?(profit|value)s?([ _]*[(\[].*[)\]]|[ _](in )?[a-z$€£]{1,3})?")
_HEADER_WITHIN = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    rows: list[Row]
    """The header, then every later row that is not empty."""
    usual_mark: str | None


def is_profit(heading: str) -> bool:
    return _PROFIT.fullmatch(heading.lower()) is not None


def from_csv(text: str) -> Grid | None:
    """None if no separator gives a header with a profit column."""
    start = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    for separator, usual_mark in ((",", "."), (";", ","), ("\t", None), ("|", ".")):
        if _from_header(_csv_rows(start, separator, strict=False)):
            return Grid(_from_header(_csv_rows(text, separator, strict=True)), usual_mark)
    return None


def from_workbook(data: bytes, sheet: str | None) -> Grid | None:
    sheets = _worksheets(data)
    if sheet is not None:
        chosen = {name: rows for name, rows in sheets.items() if name.lower() == sheet.lower()}
        if not chosen:
            raise unknown("sheet", sheet, sheets)
        sheets = chosen
    tables = {name: table for name, rows in sheets.items() if (table := _from_header(rows))}
    if len(tables) > 1:
        raise InputError(f"several sheets hold an item table ({', '.join(tables)}); name the sheet")
    return Grid(next(iter(tables.values())), None) if tables else None


def _csv_rows(text: str, separator: str, strict: bool) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num}: {error}") from None
        return []


def _worksheets(data: bytes) -> dict[str, list[Row]]:
    import openpyxl  # slow to import, and most files are text

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 4 * MAX_BYTES:
            raise InputError(f"it unpacks to {unpacked:,} bytes; the limit is {4 * MAX_BYTES:,}")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"cannot read this as an xlsx workbook: {error}") from None


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would hide rows
    return [
        Row(line, [_cell_text(value) for value in values])
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1)
    ]


class StoredNumber(str):
    """A cell that the workbook holds as a number, so no decimal mark is in doubt."""


def _cell_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    # Spreadsheets keep 15 digits; the rest is noise from their formulas.
    return StoredNumber(value if isinstance(value, int) else f"{value:.15g}")


def _from_header(rows: Iterable[Row]) -> list[Row]:
    filled = [row for row in rows if any(row.cells)]
    for position, row in enumerate(filled[:_HEADER_WITHIN]):
        # A title or a group heading can say "values" too; the real header is the last in a run.
        below = filled[position + 1 : position + 2]
        if _is_header(row) and not any(map(_is_wordy_header, below)):
            return filled[position:]
    return []


def _is_header(row: Row) -> bool:
    return sum(map(bool, row.cells)) > 1 and any(map(is_profit, row.cells))


def _is_wordy_header(row: Row) -> bool:
    return _is_header(row) and not any(map(is_number, row.cells))
