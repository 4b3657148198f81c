"""The one reader of tables: of items, designs, results and best-known values."""

from pathlib import Path

from problems.readers import workbook
from problems.readers.cells import Table, TableKind
from problems.readers.delimited import from_text
from problems.readers.options import FileOptions
from problems.readers.text import MAX_BYTES, decode, read_bytes


def read_content(path: Path, options: FileOptions, limit: int = MAX_BYTES) -> str | bytes:
    """Return a file's text, or its bytes if it is a workbook."""
    data = read_bytes(path, limit)
    is_workbook = options.format in ("xlsx", "xls", "ods") or workbook.is_workbook(data)
    return data if is_workbook else decode(data, options.encoding)


def read_table(content: str | bytes, kind: TableKind, options: FileOptions) -> Table | None:
    """Return the table of this kind in a file's content, or None if it holds none.

    It is found below any title, and comes without its empty rows. Each cell is a text that knows
    its line, and `Table.decimal_mark` says how to read the numbers.
    """
    if isinstance(content, bytes):
        return workbook.from_workbook(content, kind, options)
    return from_text(content, kind)
