"""True copies of a user's files, in a folder of one worker's own."""

import os
import shutil
from pathlib import Path

from sweep.isolation.keeper_script import COPIED_AT, files_below


class Copies:
    """A folder that stands for another one, `original`, and holds some of its files.

    Each copy is dated `COPIED_AT`. That tells it from what runs have written, which is kept.
    """

    def __init__(self, root: Path, original: Path) -> None:
        self.root = root
        self._original = original

    def place_of(self, path: Path | str) -> Path:
        """Return where the copy of a file or a folder belongs."""
        return self.root / Path(path).relative_to(self._original)

    def original_of(self, name: str) -> str:
        """Return the path that a copy stands for, and any other name as it is."""
        is_copy = name.startswith(f"{self.root}/")
        return str(self._original / Path(name).relative_to(self.root)) if is_copy else name

    def make_folder(self, path: Path | str) -> Path:
        (place := self.place_of(path)).mkdir(parents=True, exist_ok=True)
        return place

    def write(self, path: str, data: bytes) -> None:
        """Make the copy from bytes that the driver has sent."""
        self.make_folder(Path(path).parent)
        (copy := self.place_of(path)).write_bytes(data)
        copy.chmod(0o700)  # it may be a program
        os.utime(copy, (COPIED_AT, COPIED_AT))

    def copy(self, path: str, source: str) -> None:
        """Make the copy from a file on this node, unless it has been made."""
        if not (copy := self.place_of(path)).exists():
            self.make_folder(Path(path).parent)
            shutil.copy(source, copy)
            os.utime(copy, (COPIED_AT, COPIED_AT))

    @property
    def is_written(self) -> bool:
        """Whether runs have made or changed a file here."""
        return not all(is_copy for _, is_copy in files_below(str(self.root)))
