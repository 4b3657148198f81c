"""The instances of programs and functions: files, or any text."""

import glob
import logging
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, NamedTuple, cast

from problems import globs
from problems.base import Fingerprint, fingerprint_of
from problems.digest import digest_of, digest_of_file
from problems.errors import InputError, located
from problems.readers.best_known import read_values
from problems.readers.options import FileOptions
from problems.user_code import data_files
from problems.user_code.loading import UserCode
from sweep.formats import some

MOST_INSTANCES = 200_000
Written = str | list[str] | dict[str, str]
"""A file, a folder, a glob or a text; one instance's words; or a `line` with perhaps
its `folder`."""
log = logging.getLogger(__name__)


class Line(NamedTuple):
    """An instance as a line of irace's list, whose meaning is for the shell to decide."""

    prefix: str
    text: str

    @property
    def likely_words(self) -> list[str]:
        """What names the instance, and finds its files. A run gets the line itself."""
        try:
            first, *others = shlex.split(self.text) or [""]
        except ValueError:
            first, *others = self.text.split()
        return [self.prefix + first, *others]


@dataclass(eq=False)
class Argument:
    """An instance that we know only as what a program is given: a file's path, or other words."""

    name: str
    words: list[str]
    files: dict[str, str]
    """The files that the words name, with their hashes."""
    digest: str
    suite: str | None = None
    maximize: bool = False
    best_known: float | None = None
    position: str = ""
    """The position in its list, from 1. That of a held-out instance ends in `t`, as in irace."""
    aliases: list[str] = field(default_factory=list)
    """Its other names, by which a file of best-known values may list it."""
    line: Line | None = None
    optimum: float | None = None
    tolerance: float = 0.0
    absolute_tolerance: float | None = None
    depends_on: tuple[str, ...] | None = None
    size: ClassVar[int] = 0
    own_code: ClassVar[Sequence[UserCode]] = ()

    display_only: ClassVar = ("name", "suite", "aliases", "position", "depends_on")
    in_digest: ClassVar = ("digest", "words", "files", "line")

    def fingerprint(self) -> Fingerprint:
        return fingerprint_of(self, (*self.display_only, *self.in_digest)) | {
            "content": self.digest
        }

    def hits(self, value: float) -> bool:
        return value == self.optimum


def find_instances(written: str | list[Written], folder: Path, homes: list[Path]) -> list[Argument]:
    """Return what `instances` names. Words of its own may name files from any of the `homes`."""
    if isinstance(written, str) and not _files(written, folder):
        hint = "; a text that is no file goes in a list" if not set(written) & set("*/") else ""
        raise InputError(f"no file matches {folder / written}{hint}")
    found: dict[tuple[object, ...], Argument] = {}
    copies = Counter[tuple[str, ...]]()
    items = [written] if isinstance(written, str) else written
    for item in items:
        line = _line(item) if isinstance(item, dict) else None
        for name, words in _expanded(line.likely_words if line else cast(str, item), folder):
            if len(found) == MOST_INSTANCES:
                raise InputError(f"there are over {MOST_INSTANCES:,} instances")
            copies[key := tuple(words)] += 1
            if copies[key] == 1:
                found[key] = _instance(name, words, homes, not isinstance(item, str), bool(line))
                found[key].line = line
            elif line:  # a list that repeats a line gives that instance more weight
                names = [
                    f"{each} ({copies[key]})" for each in (found[key].name, *found[key].aliases)
                ]
                found[*key, copies[key]] = replace(found[key], name=names[0], aliases=names[1:])
    instances = list(found.values())
    for level in range(3):  # those that share a name take longer ones
        counts = Counter(each.name for each in instances)
        for each in (each for each in instances if counts[each.name] > 1):
            each.name = each.aliases[level]
    for position, each in enumerate(instances, 1):
        each.position = str(position)
    return instances


def _line(item: dict[str, str]) -> Line:
    return Line(f"{item['folder']}/" if item.get("folder") else "", item["line"])


def rebased(written: str | list[Written], folder: Path, home: Path | None) -> object:
    """Return the same instances as seen from another folder; with none, from anywhere."""
    if isinstance(written, list):
        return [rebased(each, folder, home) if isinstance(each, str) else each for each in written]
    if written.startswith(("/", "~")) or not _files(written, folder):
        return written
    way = os.path.relpath(folder.resolve(), home.resolve()) if home else folder.resolve()
    is_literal = (folder / written).exists()
    return f"{way if is_literal else glob.escape(str(way))}/{written}"


def attach_best_known(instances: list[Argument], path: Path, options: FileOptions) -> None:
    with located(path):
        listed = read_values(path, options)
        for each in instances:
            stem = Path(each.aliases[0]).stem
            names = [each.name, *each.aliases[::-1], stem, *([""] if len(instances) == 1 else [])]
            values = next((listed[key] for key in map(str.lower, names) if key in listed), set())
            if len(values) > 1:
                raise InputError(f"{each.name} is listed with {len(values)} different values")
            each.best_known = min(values, default=None)
        if len(lacking := [e.name for e in instances if e.best_known is None]) == len(instances):
            raise InputError(f"no line gives a name and a value for {some(lacking, 3)}")
    if lacking:
        log.warning("%s: no line gives a value for %s", path, some(lacking))


def _expanded(item: str | list[str], folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and the words of each instance that an item stands for."""
    if not item or "\0" in "".join(item):
        raise InputError(f"{item!r} cannot be an instance")
    if isinstance(item, list):
        yield " ".join(_stem(Path(word).name) if "/" in word else word for word in item), item
    elif files := _files(item, folder):
        yield from ((_stem(name), [path]) for name, path in files.items())
    else:
        if "/" in item or "*" in item:
            log.warning("no file matches the instance %r, so it is passed as a text", item)
        yield item, [item]


def _files(text: str, folder: Path) -> dict[str, str]:
    """Return the files that a text names, by their paths below its fixed beginning."""
    path = os.path.normpath(folder.resolve() / os.path.expanduser(text))  # noqa: PTH111
    if os.path.isfile(path):  # noqa: PTH113, since Path raises for a name that is too long
        return {Path(path).name: path}
    if os.path.isdir(path):  # noqa: PTH112
        top = path
        pattern = "**"
    elif wild := re.match(r"(.*?)([^/]*[*?[].*)", os.path.expanduser(text), re.DOTALL):  # noqa: PTH111
        top = os.path.normpath(folder.resolve() / wild[1])
        pattern = wild[2]
    else:
        return {}
    names = globs.expand(pattern, top)
    return {name: str(Path(top, name)) for name in names if Path(top, name).is_file()}


def _stem(name: str) -> str:
    """Return a file's name without its suffix. The number that ends `R1.2` is none."""
    return re.sub(r"(?<=[^/])\.[A-Za-z]\w*$", "", name)


def _instance(
    name: str, words: list[str], homes: list[Path], is_verbatim: bool, is_a_line: bool
) -> Argument:
    files: dict[str, str] = {}
    parts = []
    for word in words:
        own: dict[str, str] = {}
        text = os.path.expanduser(os.path.expandvars(word)) if is_a_line else word  # noqa: PTH111
        for path in named_paths(text, homes if is_verbatim else [], with_folders=len(word) > 2):
            try:
                own |= {str(each): digest_of_file(each) for each in data_files.matching(str(path))}
            except OSError as error:
                raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        # A file counts by its bytes and not by its place, so that a project can move.
        parts += list(own.values()) if own and word in own else [word, *own.values()]
        files |= own
    paths = [Path(word).parts or (word,) for word in words]
    aliases = [" ".join(str(Path(*each[-count:])) for each in paths) for count in (1, 2, 1000)]
    return Argument(
        _printable(name),
        words,
        files,
        digest_of(*map(os.fsencode, parts)),
        aliases=[*map(_printable, aliases)],
    )


def named_paths(word: str, homes: Sequence[Path], with_folders: bool = False) -> list[Path]:
    """Return the file that a word names, whole or after an `=`, from the first home with one."""
    for text in filter(None, (word, word.partition("=")[2])):
        starts = [Path("/")] if text.startswith("/") else homes
        for home in starts:
            path = os.path.normpath(home / text)
            is_own_folder = with_folders and "/" in text and not home.is_relative_to(path)
            if os.path.isfile(path) or (is_own_folder and os.path.isdir(path)):  # noqa: PTH112, PTH113
                return [Path(path)]
    return []


def _printable(name: str) -> str:
    return name.encode(errors="backslashreplace").decode()
