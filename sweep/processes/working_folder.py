"""A worker's own view of the user's folders, so that workers never share a scratch file.

Below a private root, each folder stands at its usual path. Small files near the working folder are
copies, since a program may overwrite them unseen. The rest are links, until Python writes there.
"""

import os
import shutil
from collections import deque
from contextlib import suppress
from pathlib import Path

MOST_ENTRIES, LARGEST_COPY, MOST_BYTES = 1000, 1_000_000, 32_000_000


class WorkingFolder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._link_entries(Path("/"))

    def private(self, path: Path | str) -> Path:
        """Return the place below the root that stands for a path."""
        path = Path(path)
        return path if path.is_relative_to(self.root) else self.root / path.relative_to("/")

    def public(self, name: str) -> str:
        """Return the path that a place below the root stands for, and any other as it is."""
        return name.removeprefix(str(self.root)) if name.startswith(f"{self.root}/") else name

    def mirror(self, folder: Path) -> Path:
        """Make a folder private, with the small files in and below it, and return its place."""
        self._own_folder(top := self.private(folder))
        waiting, entries, copied = deque([top]), 0, 0
        while waiting and entries < MOST_ENTRIES:
            for path in sorted(waiting.popleft().iterdir())[: MOST_ENTRIES - entries]:
                entries += 1
                with suppress(OSError):
                    if path.is_file() and (size := path.stat().st_size) <= LARGEST_COPY:
                        if (copied := copied + size) <= MOST_BYTES:
                            self.own_file(path)
                    elif self._is_worth_entering(path):
                        self._own_folder(path)
                        waiting.append(path)
        return top

    def own_file(self, path: Path, keep: bool = True) -> None:
        """Make sure that writing to a place below the root changes none of the user's files."""
        self._own_folder(path.parent)
        if path.is_symlink() and not path.is_dir():
            original = path.resolve()
            path.unlink()
            if keep and original.is_file():
                shutil.copy2(original, path)

    def put(self, path: Path, data: bytes) -> None:
        """Keep a copy of a file that this node lacks."""
        self.own_file(copy := self.private(path), keep=False)
        copy.write_bytes(data)
        copy.chmod(0o700)  # it may be a program
        os.utime(copy, (0, 0))  # and no run has made it

    def _is_worth_entering(self, path: Path) -> bool:
        """Return whether it is a folder, and not a hidden one, an environment or results."""
        if not path.is_dir() or path.name.startswith((".", "__")) or path.resolve() == self.root:
            return False
        is_environment = (path / "pyvenv.cfg").exists() or (path / "conda-meta").exists()
        return not (is_environment or (path / "manifest.json").exists())

    def _own_folder(self, path: Path) -> None:
        if path != self.root:
            self._own_folder(path.parent)
            if path.is_symlink() or not path.exists():
                path.unlink(missing_ok=True)
                path.mkdir()
                self._link_entries(Path(self.public(str(path))))

    def _link_entries(self, folder: Path) -> None:
        place = self.private(folder)
        with suppress(OSError):  # this node may not have it, or may not list it
            for name in os.listdir(folder):  # noqa: PTH208
                if not self.root.is_relative_to(folder / name) or folder / name != self.root.parent:
                    (place / name).symlink_to(folder / name)
