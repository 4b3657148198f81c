"""What may have changed since a user's runs were stored, though no hash shows it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from problems.user_code import data_files
from sweep.boundary import Target
from sweep.formats import some
from sweep.owners import Key
from sweep.plan.claims import folders_of
from sweep.plan.planning import Plan
from sweep.store.folder import changed_at
from sweep.store.layout import MANIFEST, is_our_name
from sweep.store.records import Record

MOST_NAMED = 3
_OF_AN_ENVIRONMENT = ("pyvenv.cfg", "conda-meta")


class Doubts:
    def __init__(self, plan: Plan, record: Record) -> None:
        """`record` is of the folder whose runs are in question."""
        self._plan = plan
        self._home = plan.folder.resolve()
        entries = (*record.problems.values(), *record.labels.values())
        names = {str(self._home / name) for entry in entries for name in entry.inputs}
        names = names.union(*plan.depends_on.values())
        self._covered = {path for code in plan.own_code for path in code.identity.files}
        """The files whose edits a hash shows, and the config."""
        self._covered |= {Path(os.path.normpath(p)) for k in names for p in data_files.matching(k)}
        self._covered |= {plan.file.resolve()} if plan.file else set()
        for target in plan.targets.values():
            if target.description.is_external:
                for problem in plan.problems.values():
                    self._covered |= {
                        Path(k) for k, digest in target.files(problem).items() if digest
                    }
        self._files_in = cache(self._uncovered_files)

    def about(self, owner: Key, since: float | None) -> str:
        """Return why a problem or a label may have changed since then, or else an empty text."""
        plan = self._plan
        each = plan.owners[owner]
        if variables := [name for name in plan.depends_on.get(owner, ()) if name[0] == "$"]:
            return f"it depends on {some(variables, MOST_NAMED)}"
        if not plan.is_users(owner) or owner in plan.states_inputs:
            return ""
        files = (
            file for folder in sorted(folders_of(each)) for file in self._files_in(folder).items()
        )
        if newer := sorted({path for path, time in files if time > (since or 0)}):
            names = [os.path.relpath(path, self._home) for path in newer]
            return f"{some(names, MOST_NAMED)} changed since"
        by_program = isinstance(each, Target) and each.reads_environment
        by_python = any(code.identity.reads_environment for code in each.own_code)
        return "it reads environment variables" if by_program or by_python else ""

    def _uncovered_files(self, folder: Path) -> dict[Path, float]:
        """Return when each file below a folder changed, but for those that cannot be news."""
        logs = [_status(stream) for stream in (1, 2)]
        found = {}
        for path in _files_below(folder):
            if path in self._covered or not (status := _status(path)):
                continue
            if not any(log and os.path.samestat(log, status) for log in logs):
                found[path] = changed_at(status)
        return found


def _files_below(folder: Path) -> Iterator[Path]:
    """Yield the files, but not those of results, notebooks, environments and tools' caches."""
    for parent, folders, files in os.walk(folder):
        names = {*folders, *files}
        if not names.isdisjoint(_OF_AN_ENVIRONMENT) and parent != str(folder):
            names = set()
        elif MANIFEST in names:
            names = {name for name in names if not is_our_name(name)}
        folders[:] = [k for k in folders if k in names and not k.startswith((".", "__pycache__"))]
        yield from (Path(parent, k) for k in files if k in names and not k.endswith(".ipynb"))


def _status(file: Path | int) -> os.stat_result | None:
    with suppress(OSError):
        return os.stat(file)  # noqa: PTH116
    return None
