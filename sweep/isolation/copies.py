"""True copies of a user's files, in a folder of one worker's own."""

import json
import shutil
from pathlib import Path

from sweep.isolation.keeper_script import COPIES, mark_of


class Copies:
    """A folder that stands for another one, `original`, and holds some of its files.

    A list in the keeper's folder has each copy's hash. What differs from it in the end is kept.
    """

    def __init__(self, root: Path, original: Path, keepers_folder: Path) -> None:
        self.root = root
        self._original = original
        self._list = keepers_folder / f"{COPIES}{root.name}"
        self._list.write_text(f"{json.dumps(str(root))}\n")
        self._times: dict[Path, int] = {}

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
        self._note(copy)

    def copy(self, path: str, source: str) -> None:
        """Make the copy from a file on this node, unless it has been made."""
        if not (copy := self.place_of(path)).exists():
            self.make_folder(Path(path).parent)
            shutil.copy2(source, copy)
            self._note(copy)

    def _note(self, copy: Path) -> None:
        self._times[copy] = copy.stat().st_ctime_ns
        with self._list.open("a") as listed:
            print(json.dumps([str(copy), mark_of(str(copy))]), file=listed)

    @property
    def is_written(self) -> bool:
        """Whether runs have made or touched a file here."""
        files = (path for path in self.root.rglob("*") if not path.is_dir())
        return any(self._times.get(path) != path.lstat().st_ctime_ns for path in files)
