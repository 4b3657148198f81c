"""A folder on disk or in an object store, with writes that land whole or not at all."""

import errno
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
from pyarrow import fs

from problems.errors import InputError
from sweep.errors import SweepError
from sweep.store.remote import ChangedError, Requests, T

STALE_READS = 5
_ABSENT = (FileNotFoundError, NotADirectoryError)


class Folder:
    def __init__(self, location: str | Path) -> None:
        self.location = str(location).rstrip("/") or "/"
        if "://" in self.location:
            try:
                self._files, self.path = fs.FileSystem.from_uri(_with_region(self.location))
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{self}: cannot open this location: {error}") from None
        else:
            try:
                path = Path(location).expanduser().absolute()
                path.exists()
            except (RuntimeError, OSError, ValueError) as error:
                raise InputError(f"{self}: cannot open this location: {error}") from None
            self._files = fs.LocalFileSystem()
            self.path = str(path)
        self.is_local = isinstance(self._files, fs.LocalFileSystem)
        self._requests = Requests(str(self))
        self.guard: Callable[[], None] = lambda: None
        """Raises if this process may no longer write. It is asked before each try at a write."""

    def __str__(self) -> str:
        return self.location.partition("?")[0] if "://" in self.location else self.location

    def give_up_waiting(self) -> None:
        self._requests.given_up.set()

    def sizes(self, subfolder: str = "") -> dict[str, int]:
        """Return the files directly inside, in order of name."""
        selector = fs.FileSelector(self._full(subfolder), allow_not_found=True)
        # A temporary file can be renamed between being listed and being measured.
        for _ in range(5):
            with suppress(*_ABSENT):
                infos = self._do(
                    "list", subfolder, lambda: self._files.get_file_info(selector), _ABSENT
                )
                return dict(sorted((i.base_name, i.size) for i in infos if i.is_file))
        return {}

    def subfolders(self, subfolder: str) -> list[str]:
        selector = fs.FileSelector(self._full(subfolder), allow_not_found=True)
        with suppress(*_ABSENT):
            infos = self._do(
                "list", subfolder, lambda: self._files.get_file_info(selector), _ABSENT
            )
            return [each.base_name for each in infos if each.type == fs.FileType.Directory]
        return []

    def inside(self, subfolder: str) -> "Folder":
        place = str(self)
        return Folder(f"{place.rstrip('/')}/{subfolder}{self.location.removeprefix(place)}")

    def holds(self, name: str) -> bool:
        """Return whether there is a file of this name, or a folder with files in it."""
        found = self._do("list", name, lambda: self._files.get_file_info(self._full(name)))
        return found.is_file or (found.type == fs.FileType.Directory and bool(self.sizes(name)))

    def changed_at(self, name: str) -> float:
        """Return when a file was last written, or on a disk also copied, in seconds since 1970."""
        if self.is_local:
            return changed_at(Path(self._full(name)).stat())
        return (
            self._do("list", name, lambda: self._files.get_file_info(self._full(name))).mtime_ns
            / 1e9
        )

    def read(self, name: str) -> bytes | None:
        def whole() -> bytes:
            with self._files.open_input_stream(self._full(name), compression=None) as stream:
                data = stream.read()
            # An object is read up to the size that it had when it was opened.
            if not self.is_local and self._files.get_file_info(self._full(name)).size != len(data):
                raise ChangedError("it changed while it was read")
            return data

        def fresh() -> bytes:
            for _ in range(STALE_READS):
                try:
                    return whole()
                except OSError as error:
                    if error.errno != errno.ESTALE:  # on NFS, a file that was replaced meanwhile
                        raise
            return whole()

        with suppress(*_ABSENT):
            return self._do("read", name, fresh, _ABSENT)
        return None

    def write(self, name: str, data: bytes | pa.Buffer) -> None:
        def attempt() -> None:
            self.guard()
            self.write_once(name, data)

        self._do("write", name, attempt)

    def write_once(self, name: str, data: bytes | pa.Buffer) -> None:
        """Write with no guard and no second try. A failure is an OSError."""
        if not self.is_local:
            with self._files.open_output_stream(self._full(name), compression=None) as stream:
                stream.write(data)
            return
        (path := Path(self._full(name))).parent.mkdir(parents=True, exist_ok=True)
        # The draft lies outside the datasets' folders, where some readers would take it for a part.
        draft = Path(self.path, f".{path.name}.{os.getpid()}.{threading.get_ident()}.tmp")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def request(self, action: str, name: str, request: Callable[[], T]) -> T:
        """Make a request of the caller's own, with the usual retries and errors."""
        return self._do(action, name, request)

    def set_aside(self, name: str) -> None:
        """Move a file to damaged/, since nothing is ever deleted unseen."""
        self.write(f"damaged/{name.replace('/', '-')}.{time.time_ns()}", self.read(name) or b"")
        self.delete(name)

    def delete(self, name: str) -> None:
        self.guard()
        with suppress(*_ABSENT):
            self._do("delete", name, lambda: self._files.delete_file(self._full(name)), _ABSENT)

    def _full(self, name: str) -> str:
        return f"{self.path}/{name}".rstrip("/")

    def _do(
        self,
        action: str,
        name: str,
        request: Callable[[], T],
        expected: tuple[type[OSError], ...] = (),
    ) -> T:
        try:
            return request() if self.is_local else self._requests.make(request)
        except expected:
            raise
        except OSError as error:
            cause = error.strerror or str(error)
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                cause = "the disk is full. Free some space; what is already stored is safe"
            raise SweepError(f"cannot {action} {self}/{name}: {cause}") from None


def _with_region(uri: str) -> str:
    """Add the user's region to an S3 address. Told no region, PyArrow goes out to ask for one."""
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not uri.startswith("s3://") or not region or "region=" in uri:
        return uri
    return f"{uri}{'&' if '?' in uri else '?'}region={region}"


def changed_at(status: os.stat_result) -> float:
    """Return a file's latest time. One that was moved into place keeps an old `st_mtime`."""
    return max(status.st_mtime, status.st_ctime)
