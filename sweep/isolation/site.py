"""What a worker offers to the runs that it does: their files, a working folder, and a keeper."""

import io
import os
import re
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from problems import patching
from problems.digest import digest_of_file, digest_of_stream
from problems.errors import InputError
from sweep.isolation import keeper_script
from sweep.isolation.copies import Copies
from sweep.isolation.keeper import Keeper

Files = Mapping[str, str]
"""By absolute path: the hash that a file must have, or "" if any content will do."""


class Limits(NamedTuple):
    seconds: float | None = None
    memory: int | None = None
    """The memory limit, in bytes."""
    cpu_seconds: float | None = None


class CopyList(NamedTuple):
    """What a `workdir` asks to have copied for each worker. The paths are absolute."""

    folder: str
    """Runs start in the copy of this folder."""
    files: tuple[str, ...]
    folders: tuple[str, ...]


class Site:
    """One worker's view of the user's files. They are the real ones, wherever the node has them."""

    def __init__(self, limits: Limits, workdirs: Path | None, temporary: Path | None) -> None:
        """`workdirs` is the place in the output folder for `workdir` copies.

        `temporary` is the folder of the keeper that watches this process, if one does.
        """
        self.limits = limits
        self._workdirs = workdirs
        self._temporary = temporary
        self._lasting = tempfile.gettempdir()
        """The machine's temporary folder, which outlasts the worker's own."""
        self.run_number = 0
        """The number of the run under way. No other run of the sweep has it."""
        self.workdir: Path | None = None
        """The copy that the run under way works in, if its `workdir` asks for one."""
        self.written: set[str] = set()
        """The problems that it has written to files."""
        self._received: set[str] = set()
        self._checked: dict[tuple[str, str], object] = {}
        self._by_list: dict[CopyList, Copies] = {}
        self._unreported: list[Copies] = []

    @cached_property
    def keeper(self) -> Keeper:
        return Keeper(self._temporary or Path(self._lasting))

    @cached_property
    def folder(self) -> Path:
        """The worker's own temporary folder, which ends with it."""
        return Path(tempfile.mkdtemp(prefix="", dir=self._temporary or self.keeper.folder))

    @contextmanager
    def as_temporary(self) -> Iterator[None]:
        """Make that folder the one in which `tempfile` and child processes put their files."""
        name = str(self.folder)
        with patching.attribute(tempfile, "tempdir", name), patching.variable("TMPDIR", name):
            yield

    @cached_property
    def copies(self) -> Copies:
        """The copies of the files that this node lacks."""
        return self._new_copies(None, "faga-sweep-files", Path("/"))

    def _new_copies(self, parent: Path | None, name: str, original: Path) -> Copies:
        root = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=parent or self._lasting)).resolve()
        copies = Copies(root, original, self._temporary or self.keeper.folder)
        if not parent:
            self._unreported.append(copies)
        return copies

    def local(self, path: str) -> str:
        """Return where this worker finds a file."""
        return str(self.copies.place_of(path)) if path in self._received else path

    def public(self, name: str) -> str | None:
        """Return the driver's name for a file, or None if it lies in a `workdir` copy."""
        if any(name.startswith(f"{each.root}/") for each in self._by_list.values()):
            return None
        return self.copies.original_of(name) if "copies" in vars(self) else name

    def working_folder(self, folder: Path, files: Files) -> Path:
        """Return the folder that a program starts in: a copy, if this node lacks files there."""
        if self.workdir:
            return self.workdir
        if folder.is_dir() and not any(path.startswith(f"{folder}/") for path in self._received):
            return folder
        for path, digest in files.items():
            if (not digest or path.startswith(f"{folder}/")) and Path(path).is_file():
                self.copies.copy(path, path)
        return self.copies.make_folder(folder)

    @contextmanager
    def working_in(self, wanted: CopyList, name: str) -> Iterator[None]:
        """Work in this worker's copy of the listed files. The first use makes it, under `name`."""
        if wanted not in self._by_list:
            self._by_list[wanted] = self._copy(wanted, re.sub(r"[^\w-]+", "-", name)[:40])
        self.workdir = self._by_list[wanted].make_folder(wanted.folder)
        try:
            with chdir(self.workdir):
                yield
        finally:
            self.workdir = None

    def _copy(self, wanted: CopyList, name: str) -> Copies:
        top = Path(os.path.commonpath([wanted.folder, *wanted.files, *wanted.folders]))
        if self._workdirs and self._workdirs.parent.is_dir():
            self._workdirs.mkdir(exist_ok=True)
            copies = self._new_copies(self._workdirs, name, top)
        else:
            copies = self._new_copies(None, f"faga-sweep-{name}", top)
        for folder in wanted.folders:
            copies.make_folder(folder)
        for path in wanted.files:
            copies.copy(path, self.local(path))
        return copies

    def newly_written(self) -> list[str]:
        """Return, once each, the folders outside the output in which runs have left files."""
        written = [each for each in self._unreported if each.is_written]
        self._unreported = [each for each in self._unreported if each not in written]
        return [f"{socket.gethostname()}:{each.root}" for each in written]

    def lacking(self, files: Files) -> dict[str, str]:
        """Return those of the files that this worker does not have as they should be."""
        return {path: digest for path, digest in files.items() if not self._has(path, digest)}

    def _has(self, path: str, digest: str) -> bool:
        if not digest:  # it may be a scratch file, so it is asked for once
            is_known = (path, digest) in self._checked
            self._checked[path, digest] = None
            return is_known or Path(self.local(path)).exists()
        with suppress(OSError):
            status = os.stat(local := self.local(path))  # noqa: PTH116
            signature = status.st_mtime_ns, status.st_size, status.st_ino
            if self._checked.get((path, digest)) != signature:
                if digest_of_file(local) != digest:
                    return False
                self._checked[path, digest] = signature
            return True
        return False

    def receive(self, copies: Mapping[str, bytes]) -> None:
        for path, data in copies.items():
            self.copies.write(path, data)
            self._received.add(path)

    def close(self) -> None:
        if "keeper" in vars(self):
            with suppress(OSError):
                keeper_script.remove_copies(str(self.keeper.folder))
            self.keeper.close()


def copies_of(files: Files) -> dict[str, bytes]:
    """Read files for a worker that lacks them. Refuse one that is no longer what was planned."""
    copies = {}
    for path, digest in files.items():
        with suppress(OSError):
            copies[path] = Path(path).read_bytes()
        if digest and digest != digest_of_stream(io.BytesIO(copies.get(path, b"gone"))):
            raise InputError(
                f"{path} has changed during the sweep, or is gone. No run has used a new version. "
                "Restore it and run the same command again, or add --outdated redo"
            )
    return copies
