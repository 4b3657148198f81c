"""The files that code may read as it runs: those that its strings and paths name."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from problems.user_code.ownership import is_own_file

MOST_TEXTS, MOST_IN_A_FOLDER = 2000, 500
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/bin/", "/lib/")


def named(texts: Iterable[str], home: Path) -> set[Path]:
    """Return the files that these texts name.

    They may start from the code's folder or the working one, or a folder below those that it also
    names.
    """
    short = sorted(text for text in texts if 0 < len(text) < 300 and text.isprintable())
    short = sorted(short, key=lambda text: not set(text) & set("./"))[:MOST_TEXTS]
    bases, found = {home, Path.cwd()}, set()
    for path in (base / text for base in bases for text in short):
        with suppress(OSError):
            if path.is_file():
                found.add(path.resolve())
            elif (
                path.is_dir()
                and bases & set((folder := path.resolve()).parents)
                and folder not in bases
            ):
                is_output = (folder / "manifest.json").exists() or folder.name == "results"
                found |= (
                    set() if is_output else set(islice(sorted(folder.iterdir()), MOST_IN_A_FOLDER))
                )
    return set(filter(is_data, found))


def is_data(path: Path) -> bool:
    is_private = path.is_relative_to(Path.home()) and "/." in str(path)
    is_ordinary = is_own_file(str(path)) and not (str(path).startswith(_SYSTEM) or is_private)
    return is_ordinary and path.suffix != ".pyc" and path.is_file() and path.stat().st_size > 0


def digest(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "blake2b").hexdigest()
    return ""
