"""export/, which is rebuilt with the report and yet loses nothing that a user put there.

A hidden list holds a checksum of each file that we wrote. A file that has changed since is kept
under another name, and only an unchanged one is removed once the report no longer has it.
"""

import itertools
import json
import logging
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress

from sweep.store.folder import Folder
from sweep.store.layout import EXPORT, refuse_foreign

_LIST = f"{EXPORT}/.written.json"
log = logging.getLogger(__name__)


class Export:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._written = folder, dict[str, list[int]]()
        """By file: the checksums that it may have, if it is still as we wrote it."""
        with suppress(ValueError, TypeError):
            self._written = dict(json.loads(folder.read(_LIST) or b"{}"))
        self._present = folder.sizes(EXPORT)
        # Without the list, this table in all its formats shows that the folder is ours.
        is_ours = all(f"ranking.{suffix}" in self._present for suffix in ("csv", "md", "tex"))
        self.exists = bool(self._written.keys() & self._present) or is_ours

    def replace(self, files: Mapping[str, bytes], runs: Iterable[tuple[str, str]]) -> None:
        """Write the tables and figures, and then IOHprofiler's files of the runs."""
        if not self.exists:
            refuse_foreign(self._folder, [f"{EXPORT}/{k}" for k in files if k in self._present])
        # Both versions count as ours until all are written, in case we are killed meanwhile.
        now = {name: [zlib.crc32(data)] for name, data in files.items()}
        both = self._written | {k: [*self._written.get(k, ()), *own] for k, own in now.items()}
        self._folder.write(_LIST, json.dumps(both).encode())
        others = ((f"iohprofiler/{path}", text.encode()) for path, text in runs)
        for name, data in itertools.chain(files.items(), others):
            self._keep_if_edited(name, data)
            self._folder.write(f"{EXPORT}/{name}", data)
            now[name] = [zlib.crc32(data)]
        for name in self._written.keys() - now:
            if zlib.crc32(self._read(name)) in self._written[name]:
                self._folder.delete(f"{EXPORT}/{name}")
        self._folder.write(_LIST, json.dumps(now).encode())

    def _read(self, name: str) -> bytes:
        return self._folder.read(f"{EXPORT}/{name}") or b""

    def _keep_if_edited(self, name: str, new: bytes) -> None:
        if (old := self._read(name)) in (new, b"") or zlib.crc32(old) in self._written.get(
            name, ()
        ):
            return
        places = (f"{EXPORT}/replaced-{number}/{name}" for number in itertools.count(1))
        self._folder.write(place := next(p for p in places if not self._folder.holds(p)), old)
        if self._written:
            log.warning("%s/%s was edited; that version is kept as %s", EXPORT, name, place)
