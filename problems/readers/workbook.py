"""A worksheet of an xlsx, xls or ods file as a table."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import islice
from typing import Any
from xml.etree.ElementTree import XML
from xml.parsers import expat

from problems.errors import InputError, unknown
from problems.knapsack import MAX_ITEMS
from problems.readers.cells import (
    ROWS_AT_A_TIME,
    SPARE_ROWS,
    Batch,
    Table,
    TableKind,
    find_start,
    to_table,
)
from problems.readers.numbers import STORED
from problems.readers.options import FileOptions

MAX_UNPACKED_BYTES = 512_000_000
MAX_CELLS = 10_000_000
_CELL = re.compile(rb'c r="([A-Z]+)(\d+)"')
_HIDDEN = "the sheet has hidden rows or columns, which were read like the others"
UNCOMPUTED = "the sheet has formulas with no stored value, which were read as blank"
_ODDITIES = {
    _HIDDEN: re.compile(rb' hidden="(1|true)"'),
    UNCOMPUTED: re.compile(rb'(?<!t="str")><f\b[^<]*(</f>)?(<v ?/>|<v></v>)?</c>'),
}
_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def from_workbook(data: bytes, kind: TableKind, options: FileOptions) -> Table | None:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    sheet = options.sheet
    try:
        oddities = _survey(zipfile.ZipFile(io.BytesIO(data))) if data.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [n for n in book.sheet_names if sheet is None or n.lower() == sheet.lower()]
        if not names:
            raise unknown("sheet", str(sheet), book.sheet_names)
        sheets = ((name, _rows(book.get_sheet_by_name(name))) for name in names)
        tables = {name: found for name, rows in sheets if (found := find_start(rows, kind))}
    except InputError:
        raise
    except Exception as error:  # zip, XML and calamine each have errors of their own
        raise InputError(f"cannot read this as an xlsx, xls or ods workbook: {error}") from None
    if len(tables) > 1:
        raise InputError(f"several sheets hold such a table ({', '.join(tables)}); name the sheet")
    for name, start in tables.items():
        table = to_table(start, kind, None, f"the sheet {name!r}")
        odd = oddities.get(name, set())
        for each in book.sheets_metadata:
            is_hidden = each.visible != SheetVisibleEnum.Visible
            if each.name != name:
                table.notes[f"left out the {'hidden ' * is_hidden}sheet {each.name!r}"] = False
            elif is_hidden and sheet is None:
                raise InputError(f"the table is on the hidden sheet {name!r}; name the sheet")
        if _HIDDEN in odd and options.hidden != "keep":
            raise InputError(
                f"the sheet {name!r} has hidden rows or columns, which may belong to the table or "
                "not. Give --hidden keep to read them, or else delete them"
            )
        table.notes.update(dict.fromkeys(sorted(odd), False))
        return table
    return None


def _rows(sheet: Any) -> Iterator[Batch]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]
    rows = enumerate(sheet.iter_rows(), 1)
    filled = ((line, values) for line, values in rows if values.count("") < len(values))
    while batch := list(islice(filled, ROWS_AT_A_TIME)):
        yield [line for line, _ in batch], [margin + list(map(_text, row)) for _, row in batch]


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # Spreadsheets keep 15 digits; the rest is noise from their formulas.
    return str(int(value)) if value % 1 == 0 else f"{STORED}{value:.15g}"


def _survey(archive: zipfile.ZipFile) -> dict[str, set[str]]:
    """Return what the parser will not tell of each sheet, and refuse one that would swamp it."""
    if (unpacked := sum(entry.file_size for entry in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    found: dict[str, set[str]] = defaultdict(set)
    is_ods = "content.xml" in archive.namelist()
    extents = _ods_extents if is_ods else _xlsx_extents
    for rows, columns in extents(archive, found):
        if rows > MAX_ITEMS + SPARE_ROWS or rows * columns > MAX_CELLS:
            raise InputError(
                f"a sheet reaches row {rows:,} and column {columns:,}; the limit is "
                f"{MAX_ITEMS:,} items and {MAX_CELLS:,} cells. Is a cell astray?"
            )
    return found


def _xlsx_extents(
    archive: zipfile.ZipFile, found: dict[str, set[str]]
) -> Iterator[tuple[int, int]]:
    links = {
        e.get("Id"): e.get("Target", "") for e in XML(archive.read("xl/_rels/workbook.xml.rels"))
    }
    for sheet in XML(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(links[value] for key, value in sheet.items() if key.endswith("}id"))
        stream = archive.open(f"xl/{link.rpartition('xl/')[2]}")
        rows = 0
        columns = 1
        tail = b""
        while chunk := stream.read(4_000_000):
            chunk = tail + chunk
            letters = set()
            start = chunk.rfind(b'c r="', 0, max(chunk.rfind(b"</c>"), chunk.rfind(b":c>"), 0))
            if start >= 0 and (last := _CELL.match(chunk, start)):
                rows = max(rows, int(last[2]))
                letters = {last[1]}
            for name in letters | set(_FAR_CELL.findall(chunk)):
                columns = max(columns, reduce(lambda total, k: 26 * total + k - 64, name, 0))
            yield rows, columns
            found[sheet.get("name", "")] |= {
                k for k, sign in _ODDITIES.items() if sign.search(chunk)
            }
            tail = chunk[-200:]


def _ods_extents(archive: zipfile.ZipFile, found: dict[str, set[str]]) -> Iterator[tuple[int, int]]:
    row = column = rows = columns = 0
    stream = archive.open("content.xml")
    notes = set[str]()

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, rows, columns, notes
        if attributes.get("table:visibility", "visible") != "visible":
            notes.add(_HIDDEN)
        if tag == "table:table":
            row = 0
            notes = found[attributes.get("table:name", "")]
        elif tag == "table:table-row":
            row = row + int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                rows = max(rows, row)
                columns = max(columns, column)
            elif "table:formula" in attributes:
                notes.add(UNCOMPUTED)

    parser = expat.ParserCreate()
    parser.StartElementHandler = enter
    while chunk := stream.read(1_000_000):
        parser.Parse(chunk)
        yield rows, columns
