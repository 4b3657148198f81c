"""A dataset: a folder of Parquet parts under one schema."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from sweep.formats import Row
from sweep.store import checksum
from sweep.store.folder import Folder
from sweep.store.migrations import with_shortfall
from sweep.store.schema import VERSION_KEY, check_version

PART_ROWS = 10_000
PART_BYTES = 16_000_000
"""The open part is written anew at each save, so these limits bound the cost of one."""
# Ids, timings and traces hardly repeat, so a dictionary of them only costs time.
_UNIQUE = ("run_id", "seconds", "trace_evaluations", "trace_values", "front")
log = logging.getLogger(__name__)


class DamageError(Exception):
    pass


def to_parquet(table: pa.Table, is_compressed: bool = True) -> bytes:
    packing: dict[str, object] = {"compression": "none", "use_dictionary": False}
    if is_compressed:
        repeating = [_leaf_of(field) for field in table.schema if field.name not in _UNIQUE]
        packing = {"compression": "zstd", "use_dictionary": repeating}
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_statistics=False, write_page_checksum=True, **packing)
    return checksum.with_checksum(sink.getvalue().to_pybytes())


def _leaf_of(field: pa.Field) -> str:
    """Return Parquet's name for a column's values, within any lists."""
    return str(field.name) + ".list.element" * str(field.type).count("list<")


def open_parquet(data: bytes, **options: object) -> pq.ParquetFile:
    """Open a Parquet file, or raise a DamageError.

    The bytes are here, so an error is the file's fault and not the network's.
    """
    if (is_intact := checksum.is_intact(data)) is False:
        raise DamageError
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True, **options)
        if is_intact is None:
            file.read().validate(full=True)
    except (pa.ArrowException, OSError, ValueError):
        raise DamageError from None
    return file


def read_table(folder: Folder, name: str) -> pa.Table | None:
    """Return a file that can be made again from the runs, or None if it is missing or damaged."""
    try:
        return None if (data := folder.read(name)) is None else open_parquet(data).read()
    except DamageError:
        log.warning("%s/%s is damaged; running the sweep makes it again", folder, name)
        return None


def read_rows(folder: Folder, name: str) -> list[Row]:
    """Return the rows of such a file, of which a missing one has none."""
    table = read_table(folder, name)
    return [] if table is None else table.to_pylist()


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the table with the schema's columns, null where it has none."""
    table = with_shortfall(table)
    columns = [
        table[f.name].cast(f.type) if f.name in table.schema.names else pa.nulls(len(table), f.type)
        for f in schema
    ]
    return pa.table(columns, schema=schema)


def _without_dictionary(field: pa.Field) -> pa.Field:
    """Return a column as it is stored, though it may be read as categories."""
    return field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field


class Dataset:
    """New rows join the open part, which is rewritten whole until it is full.

    So saving every second makes few files, and no row is ever in two files or in none.
    """

    is_compressed = True

    def __init__(self, folder: Folder, name: str, part_rows: int | None = None) -> None:
        self._folder = folder
        self.name = name
        self._part_rows = part_rows
        self._open_part = ""
        self._saved: list[pa.Table] = []
        self._unsaved: list[pa.Table] = []

    def sizes(self) -> dict[str, int]:
        return {
            f"{self.name}/{file}": size
            for file, size in self._folder.sizes(self.name).items()
            if file.endswith(".parquet") and not file.startswith((".", "_"))
        }

    def scan(
        self,
        columns: Sequence[str] | None = None,
        *,
        as_categories: Sequence[str] = (),
        set_damaged_aside: bool = False,
    ) -> Iterator[tuple[str, pa.Table, pa.Schema]]:
        """Yield each readable part: its name, the wanted columns and its full schema."""
        for part in self.sizes():
            if (data := self._folder.read(part)) is None:
                continue
            try:
                file = open_parquet(data, read_dictionary=as_categories)
            except DamageError:
                self._report_damage(part, set_damaged_aside)
                continue
            schema = file.schema_arrow
            check_version(
                (schema.metadata or {}).get(VERSION_KEY, b"").decode(errors="replace"),
                f"{self._folder}/{part}",
            )
            stored = pa.schema(_without_dictionary(field) for field in schema)
            yield part, file.read(columns, use_threads=False), stored

    def is_intact(self) -> bool:
        return len(self.sizes()) == sum(1 for _ in self.scan([]))

    def _report_damage(self, part: str, set_aside: bool) -> None:
        action = "it is left out. Run the sweep again to redo its runs"
        if set_aside:
            self._folder.set_aside(part)
            action = "it is set aside in damaged/, and its runs will be done again"
        log.warning("%s/%s is truncated or damaged; %s", self._folder, part, action)

    def rewrite(self, part: str, change: Callable[[pa.Table], pa.Table]) -> None:
        table = open_parquet(self._folder.read(part) or b"").read()
        self.write(part, change(table))

    def write(self, part: str, rows: pa.Table) -> None:
        self._folder.write(part, to_parquet(rows, self.is_compressed))

    def widen(self, schema: pa.Schema) -> None:
        """Give all its rows these columns. No save may be under way."""
        self._saved = [conformed(rows, schema) for rows in self._saved]
        self._unsaved = [conformed(rows, schema) for rows in self._unsaved]
        for part in [part for part, _, stored in self.scan([]) if stored != schema]:
            self.rewrite(part, lambda rows: conformed(rows, schema))

    def prepare(self, schema: pa.Schema) -> None:
        """Make an empty folder readable."""
        if not self.sizes():
            self.append(schema.empty_table())
            self.save()

    def append(self, rows: pa.Table) -> None:
        self._unsaved.append(rows)

    @property
    def has_unsaved_rows(self) -> bool:
        return bool(self._unsaved)

    def save(self) -> None:
        """Write the rows that are not yet saved. Another thread may append meanwhile."""
        if not (new := self._unsaved[:]):
            return
        self._open_part = self._open_part or self._next_name()
        table = pa.concat_tables(self._saved + new).combine_chunks()
        self.write(self._open_part, table)
        self._saved = [table]
        del self._unsaved[: len(new)]
        if len(table) >= (self._part_rows or PART_ROWS) or table.nbytes >= PART_BYTES:
            self._open_part = ""
            self._saved = []

    def _next_name(self) -> str:
        taken = (re.search(r"/part-(\d+)\.parquet$", part) for part in self.sizes())
        return f"{self.name}/part-{max((int(m[1]) for m in taken if m), default=0) + 1:06}.parquet"
