"""The user's files: which they are, their hashes, and which of them a text names."""

import ast
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from problems import globs
from problems.digest import digest_of, digest_of_file
from problems.user_code.ownership import is_own_file

MOST_TEXTS, MOST_IN_A_FOLDER = 20_000, 500
ABSENT = ""
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/bin/", "/lib/")
_HIDDEN = os.path.expanduser("~/.")  # noqa: PTH111


def is_data(path: str) -> bool:
    """Return whether a path is the user's: not the system's, a library's or a tool's cache."""
    is_cache = path.endswith((".pyc", ".nbi", ".nbc")) or "/__pycache__/" in path
    if is_cache or not is_own_file(path):
        return False
    # A project can lie in such a place too, as in a container's /usr/src/app.
    place = next((place for place in (*_SYSTEM, _HIDDEN) if path.startswith(place)), None)
    return place is None or (os.getcwd().startswith(place) and path.startswith(os.getcwd()))  # noqa: PTH109


def matching(pattern: str) -> list[Path]:
    """Return the files that a path, a folder or a glob stands for."""
    is_literal = os.path.exists(pattern)  # noqa: PTH110
    places = map(Path, [pattern] if is_literal else globs.expand(pattern))
    found = (path for place in places for path in (place, *place.rglob("*")))
    return sorted({path for path in found if path.is_file() and path.suffix != ".pyc"})


def digest(name: str) -> str:
    """Return a hash of a file, a folder or a glob, or ABSENT if there is none."""
    files = matching(name)
    if files == [Path(name)]:
        return _file_digest(files[0])
    parts = [part for path in files for part in (os.fsencode(path.name), _file_digest(path))]
    return digest_of(*parts) if files else ABSENT


def _file_digest(path: Path) -> str:
    """Return a hash of the bytes; of a Python file, one that leaves out its comments."""
    with suppress(OSError):
        if path.suffix == ".py":
            with suppress(SyntaxError, ValueError, RecursionError):
                return digest_of(ast.unparse(ast.parse(path.read_bytes())))
        return digest_of_file(path)
    return ABSENT


def named(texts: Iterable[str], homes: Iterable[Path]) -> set[Path]:
    """Return the files that these texts, or their words, name from any of these folders.

    This is a guess at what a node without the files will need, and decides no result.
    """
    short = {text for text in texts if 0 < len(text) < 300 and text.isprintable()}
    words = sorted(short | {word for text in short for word in text.split()})
    words = sorted(words, key=lambda word: not set(word) & set("./"))[:MOST_TEXTS]
    bases = set(homes)
    found = set()
    for path in (base / word for base in bases for word in words):
        with suppress(OSError):
            if path.is_file():
                found.add(path.resolve())
            elif path.is_dir() and (folder := path.resolve()) not in bases:
                is_output = (folder / "manifest.json").exists() or folder.name == "results"
                if bases & set(folder.parents) and not is_output:
                    found |= set(islice(sorted(folder.iterdir()), MOST_IN_A_FOLDER))
    return {path for path in found if is_data(str(path)) and path.is_file()}
