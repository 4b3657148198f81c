"""A folder on disk or in an object store, with writes that land whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from pyarrow import fs

from problems.errors import InputError
from sweep.errors import SweepError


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
            self._files, self.path = fs.LocalFileSystem(), str(path)
        self.is_local = isinstance(self._files, fs.LocalFileSystem)

    def __str__(self) -> str:
        return self.location.partition("?")[0] if "://" in self.location else self.location

    def sizes(self, subfolder: str = "") -> dict[str, int]:
        """The files directly inside, in order of name."""
        selector = fs.FileSelector(self._full(subfolder), allow_not_found=True)
        # A temporary file can be renamed between being listed and being measured.
        for _ in range(5):
            with (
                self._explained("list", subfolder),
                suppress(FileNotFoundError, NotADirectoryError),
            ):
                infos = self._files.get_file_info(selector)
                return dict(sorted((i.base_name, i.size) for i in infos if i.is_file))
        return {}

    def read(self, name: str) -> bytes | None:
        with (
            self._explained("read", name),
            suppress(FileNotFoundError, NotADirectoryError),
            self._files.open_input_stream(self._full(name), compression=None) as stream,
        ):
            return stream.read()
        return None

    def write(self, name: str, data: bytes | pa.Buffer) -> None:
        with self._explained("write", name):
            if self.is_local:
                _replace(Path(self._full(name)), data)
            else:  # an object appears only once it is complete
                with self._files.open_output_stream(self._full(name), compression=None) as stream:
                    stream.write(data)

    def move(self, name: str, new_name: str) -> None:
        with self._explained("move", name):
            if self.is_local:
                Path(self._full(new_name)).parent.mkdir(exist_ok=True)
            self._files.move(self._full(name), self._full(new_name))

    def delete(self, name: str) -> None:
        with self._explained("delete", name), suppress(FileNotFoundError):
            self._files.delete_file(self._full(name))

    def _full(self, name: str) -> str:
        return f"{self.path}/{name}".rstrip("/")

    @contextmanager
    def _explained(self, action: str, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or str(error)
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                cause = "the disk is full. Free some space; what is already stored is safe"
            raise SweepError(f"cannot {action} {self}/{name}: {cause}") from None


def _with_region(uri: str) -> str:
    """Told no region, PyArrow goes out to ask for one."""
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not uri.startswith("s3://") or not region or "region=" in uri:
        return uri
    return f"{uri}{'&' if '?' in uri else '?'}region={region}"


def _replace(path: Path, data: bytes | pa.Buffer) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")  # Parquet readers skip dot files
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
