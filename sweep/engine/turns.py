"""Decides which batches may run at once, so that runs never collide in the user's folder.

Users' code runs in the real folder, where it may write a file of one fixed name. So its first batch
runs alone, and we look at what changed. Code that writes there goes on running alone. Other code
runs in parallel under a quick watch, and a batch that then sees a change is done again.
"""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import cache
from pathlib import Path
from typing import NamedTuple

from problems.user_code.loading import UserCode
from sweep.engine.backlog import Batch
from sweep.engine.folder_watch import QUICK, THOROUGH, Watch, files_being_written
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell
from sweep.targets.program import Program

WRITES_FORGIVEN = 1
"""So many batches may write before code counts as writing. A first run may build a cache."""
MOST_NAMED = 200
log = logging.getLogger(__name__)


class _Mode(Enum):
    """Batches run together only if their modes are the same, and are not `ALONE`."""

    ALONE = auto()
    WATCHED = auto()
    SHARED = auto()


class _Code(NamedTuple):
    """The user's code or program that a run executes. It is judged as a whole."""

    names: tuple[str, ...]
    places: tuple[str, ...]
    is_shared: bool


class Turns:
    def __init__(self, plan: Plan, is_parallel: bool) -> None:
        self._plan = plan
        self._is_parallel = is_parallel
        self._code_of, self._places_of = cache(self._find_code), cache(self._find_places)
        self._ignored = files_being_written() if is_parallel else frozenset()
        self._quiet: set[_Code] = set()
        """The code whose last batch ran alone and changed no file."""
        self._writes: Counter[_Code] = Counter()
        self._running: dict[Batch, _Mode] = {}
        self._overlapped: set[Batch] = set()

    def kind_of(self, cell: Cell) -> object:
        """Return what all the runs of one batch must have in common."""
        label = cell.setting.label
        return self._plan.targets[label].cores, self._code_of(label, cell.problem)

    def may_start(self, batch: Batch) -> bool:
        mode = self._mode(batch)
        return not mode or all(mode is other is not _Mode.ALONE for other in self._running.values())

    def start(self, batch: Batch) -> None:
        """Note that the batch is sent out, and tell it what to watch."""
        if not ((code := self._code(batch)) and (mode := self._mode(batch))):
            return
        if self._running:
            self._overlapped |= {batch, *self._running}
        self._running[batch] = mode
        if mode is not _Mode.SHARED:
            most = THOROUGH if mode is _Mode.ALONE else QUICK
            is_writer = self._writes[code] > WRITES_FORGIVEN
            batch.watch = Watch(code.places, self._ignored, 0 if is_writer else most)

    def end(self, batch: Batch, changed: Sequence[str] | None) -> bool:
        """Note what a batch saw change, or None if it was lost. Return whether its runs count."""
        self._running.pop(batch, None)
        had_company = batch in self._overlapped
        self._overlapped.discard(batch)
        if not (code := self._code(batch)) or not batch.watch or changed is None:
            return True
        if not changed:
            self._quiet |= {code} if batch.watch.most == THOROUGH else set()
            return True
        self._quiet.discard(code)
        self._writes[code] += not had_company
        if self._writes[code] > WRITES_FORGIVEN and not had_company:
            _warn(code, changed[0])
        return not had_company

    def _code(self, batch: Batch) -> _Code | None:
        return self._code_of(batch.cells[0].setting.label, batch.cells[0].problem)

    def _mode(self, batch: Batch) -> _Mode | None:
        if not (code := self._code(batch)):
            return None
        if code.is_shared:
            return _Mode.SHARED
        return _Mode.WATCHED if code in self._quiet else _Mode.ALONE

    def _find_code(self, label: str, problem: str) -> _Code | None:
        """Return what runs of this pair execute, or None if they cannot collide."""
        plan = self._plan
        owners = dict[Key, str]()
        if plan.targets[label].description.is_external or plan.targets[label].own_code:
            owners["label", label] = label
        for code in plan.problems[problem].own_code:
            owners["problem", problem] = _name_of(code)
        if not (owners and self._is_parallel):
            return None
        places = dict.fromkeys(place for owner in owners for place in self._places_of(owner))
        keys: list[Key] = [("label", label), ("problem", problem)]
        workdirs = [plan.workdirs[key] for key in keys if key in plan.workdirs]
        is_shared = bool(workdirs) and not any(each.copies for each in workdirs)
        return _Code(tuple(owners.values()), tuple(places), is_shared)

    def _find_places(self, key: Key) -> list[str]:
        if isinstance(owner := self._plan.owners[key], Program):
            return _with_named([owner.folder], owner.texts)
        workspaces = [code.source.workspace for code in owner.own_code if code.source]
        folders = [Path.cwd(), *(each.home for each in workspaces)]
        folders += [
            Path(each.settings["folder"]) for each in workspaces if "folder" in each.settings
        ]
        return _with_named(folders, (t for code in owner.own_code for t in code.identity.texts))


def _name_of(problem: UserCode) -> str:
    """Return a name that the problems of one list, or of one function, have in common."""
    if problem.source:
        return Path(problem.source.reference).name
    objective = getattr(problem, "objective", problem)
    return str(getattr(getattr(objective, "func", objective), "__qualname__", problem.name))


def _with_named(folders: list[Path], texts: Iterable[str]) -> list[str]:
    """Return the folders, and the paths in or beside them that the texts name."""
    words = {word for text in texts if len(text) < 300 for word in re.findall(r"[\w./+-]+", text)}
    likely = sorted(word for word in words if word[0] != "/" and set(word) & set("./"))
    found = dict.fromkeys(map(str, folders))
    for folder in folders:
        for word in likely:
            path = os.path.normpath(folder / word)
            is_beside = word.startswith("../") and not folder.is_relative_to(path)
            if is_beside or os.path.isfile(path):  # noqa: PTH113
                found[path] = None
            if is_beside and not (Path(path).exists() or folder.is_relative_to(Path(path).parent)):
                found[str(Path(path).parent)] = None  # a run may make the file, and remove it again
    return list(found)[:MOST_NAMED]


def _warn(code: _Code, changed: str) -> None:
    what = f"files in {changed}" if changed.endswith("/") else changed
    log.warning(
        "runs of %s write %s, so they go one at a time. To run them in parallel, write under "
        '{scratch}, or set workdir = { copy = ["FILE", ...] } to give each worker its own files, '
        'or set workdir = "shared" if runs do not collide',
        *(" on ".join(code.names), what),
    )
