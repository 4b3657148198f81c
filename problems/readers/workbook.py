"""A worksheet of an xlsx, xls or ods file as a grid."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from problems.errors import InputError, unknown
from problems.knapsack import MAX_ITEMS
from problems.readers.grid import ROWS_AT_A_TIME, SPARE_ROWS, Batch, Grid, find_header, to_grid
from problems.readers.numbers import STORED

MAX_UNPACKED_BYTES = 512_000_000
MAX_CELLS = 10_000_000
_CELL = re.compile(rb'c r="([A-Z]+)(\d+)"')
_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def from_workbook(data: bytes, sheet: str | None, profit: str | int | None) -> Grid | None:
    from python_calamine import CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [n for n in book.sheet_names if sheet is None or n.lower() == sheet.lower()]
        if not names:
            raise unknown("sheet", str(sheet), book.sheet_names)
        sheets = ((name, _rows(book.get_sheet_by_name(name))) for name in names)
        tables = {name: found for name, rows in sheets if (found := find_header(rows, profit))}
    except InputError:
        raise
    except Exception as error:  # zip, XML and calamine each have errors of their own
        raise InputError(f"cannot read this as an xlsx, xls or ods workbook: {error}") from None
    if len(tables) > 1:
        raise InputError(f"several sheets hold an item table ({', '.join(tables)}); name the sheet")
    for name, (header, rows) in tables.items():
        return to_grid(header, rows, None, f"the sheet {name!r}")
    return None


def _rows(sheet: Any) -> Iterator[Batch]:
    if sheet.start is None:
        return
    margin, rows = [""] * sheet.start[1], enumerate(sheet.iter_rows(), 1)
    filled = ((line, values) for line, values in rows if values.count("") < len(values))
    while batch := list(islice(filled, ROWS_AT_A_TIME)):
        yield [line for line, _ in batch], [margin + list(map(_text, row)) for _, row in batch]


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # Spreadsheets keep 15 digits; the rest is noise from their formulas.
    return str(int(value)) if value % 1 == 0 else f"{STORED}{value:.15g}"


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too large.

    The parser fills the whole rectangle up to a sheet's farthest cell, so measure that first.
    """
    if (unpacked := sum(entry.file_size for entry in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", name):
            measure = _ods_extents if name == "content.xml" else _xlsx_extents
            for rows, columns in measure(archive.open(name)):
                if rows > MAX_ITEMS + SPARE_ROWS or rows * columns > MAX_CELLS:
                    raise InputError(
                        f"a sheet reaches row {rows:,} and column {columns:,}; the limit is "
                        f"{MAX_ITEMS:,} items and {MAX_CELLS:,} cells. Is a cell astray?"
                    )


def _xlsx_extents(stream: IO[bytes]) -> Iterator[tuple[int, int]]:
    rows, columns, tail = 0, 1, b""
    while chunk := stream.read(4_000_000):
        chunk, letters = tail + chunk, set()
        start = chunk.rfind(b'c r="', 0, max(chunk.rfind(b"</c>"), chunk.rfind(b":c>"), 0))
        if start >= 0 and (last := _CELL.match(chunk, start)):
            rows, letters = max(rows, int(last[2])), {last[1]}
        for column in letters | set(_FAR_CELL.findall(chunk)):
            columns = max(
                columns, reduce(lambda total, letter: 26 * total + letter - 64, column, 0)
            )
        tail = chunk[-200:]
        yield rows, columns


def _ods_extents(stream: IO[bytes]) -> Iterator[tuple[int, int]]:
    row = column = rows = columns = 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, rows, columns
        if tag == "table:table":
            row = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                rows, columns = max(rows, row), max(columns, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = enter
    while chunk := stream.read(1_000_000):
        parser.Parse(chunk)
        yield rows, columns
