"""What a worker offers to the programs that it runs: their files, a folder, and a keeper."""

import hashlib
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from problems.errors import InputError
from sweep.processes.keeper import Keeper
from sweep.processes.working_folder import WorkingFolder

Files = Mapping[str, str]
"""By absolute path: the hash that a file must have, or "" if any content will do."""


class Limits(NamedTuple):
    seconds: float | None = None
    memory: int | None = None
    """In bytes."""


class Site:
    def __init__(self, limits: Limits, folder: WorkingFolder | None, is_shared: bool) -> None:
        """`is_shared` says that other workers run beside this one, so it keeps to its own files."""
        self.limits, self._is_shared = limits, is_shared
        self.run_number = 0
        """Of the run under way. No other run of the sweep has it."""
        self.written: set[str] = set()
        """The problems that it has written to files."""
        self._outer, self._has_copies = folder, False
        self._mirrored: set[Path] = set()
        self._checked: dict[tuple[str, str], object] = {}

    @cached_property
    def keeper(self) -> Keeper:
        return Keeper(self._outer.root.parent if self._outer else None)

    @cached_property
    def _folder(self) -> WorkingFolder:
        return self._outer or WorkingFolder(Path(tempfile.mkdtemp(dir=self.keeper.folder)))

    def local(self, path: str) -> str:
        """Return where this worker finds a file. Copies lie among links to all the rest."""
        return str(self._folder.private(path)) if self._has_copies else path

    def public(self, name: str) -> str:
        """Return the driver's name for a file of this worker."""
        return self._folder.public(name) if self._outer or self._has_copies else name

    def working_folder(self, folder: Path, in_place: bool) -> Path:
        """Return the folder itself, or this worker's own view of it."""
        if not self._has_copies and (not self._is_shared or (in_place and folder.is_dir())):
            return folder
        if folder not in self._mirrored:
            self._mirrored.add(folder)
            self._folder.mirror(folder)
        return self._folder.private(folder)

    def lacking(self, files: Files) -> dict[str, str]:
        """Return those of the files that this worker does not have as they should be."""
        return {path: digest for path, digest in files.items() if not self._has(path, digest)}

    def _has(self, path: str, digest: str) -> bool:
        if not digest:  # it may be a scratch file, so it is asked for once
            is_known, self._checked[path, digest] = (path, digest) in self._checked, None
            return is_known or Path(self.local(path)).exists()
        with suppress(OSError):
            status = os.stat(local := self.local(path))  # noqa: PTH116
            signature = status.st_mtime_ns, status.st_size, status.st_ino
            if self._checked.get((path, digest)) != signature:
                if file_digest(Path(local)) != digest:
                    return False
                self._checked[path, digest] = signature
            return True
        return False

    def receive(self, copies: Mapping[str, bytes]) -> None:
        for path, data in copies.items():
            self._has_copies = True
            self._folder.put(Path(path), data)

    def close(self) -> None:
        if "keeper" in vars(self):
            self.keeper.close()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "blake2b").hexdigest()[:32]


def copies_of(files: Files) -> dict[str, bytes]:
    """Read files for a worker that lacks them. Refuse one that is no longer what was planned."""
    copies = {}
    for path, digest in files.items():
        with suppress(OSError):
            copies[path] = Path(path).read_bytes()
        if digest and digest != hashlib.blake2b(copies.get(path, b"gone")).hexdigest()[:32]:
            raise InputError(
                f"{path} has changed during the sweep, or is gone. No run has used a new version. "
                "Restore it and run the same command again, or add --outdated redo"
            )
    return copies
