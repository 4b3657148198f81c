"""The files that stored runs have read, as the manifest holds them."""

import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from problems.errors import InputError
from problems.user_code import data_files
from sweep.isolation.input_watch import Input
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.store.records import Record


class Inputs:
    def __init__(self, record: Record, plan: Plan) -> None:
        self._record = record
        self._plan = plan
        self._home = plan.folder.resolve()
        self._working_folder = Path.cwd()
        self._digest = cache(data_files.digest)
        self._outputs: set[tuple[Key, str]] = set()
        self.are_unsaved = False

    def _stored_name(self, name: str) -> str:
        """Return a path within the project as seen from the config, so that a project can move."""
        is_near = any(map(Path(name).is_relative_to, (self._home, self._working_folder)))
        return os.path.relpath(name, self._home) if is_near else name

    def _full_name(self, name: str) -> str:
        return os.path.normpath(self._home / name)

    def declared(self, owner: Key) -> list[str]:
        """Return the stored names of the files that `depends_on` lists, and of a script."""
        names = [name for name in self._plan.depends_on.get(owner, ()) if name[0] != "$"]
        script = getattr(self._plan.owners[owner], "script", None)
        return [self._stored_name(str(name)) for name in (*names, script) if name]

    def as_they_are(self, names: Iterable[str]) -> dict[str, str]:
        """Return a hash of each of these stored names."""
        return {name: self._digest(self._full_name(name)) for name in names}

    def changed_since_the_start(self) -> Iterator[tuple[Key, list[str]]]:
        self._digest.cache_clear()
        for owner in self._plan.owners:
            stored = entry.inputs if (entry := self._record.entry(owner)) else {}
            if names := [k for k, now in self.as_they_are(stored).items() if now != stored[k]]:
                yield owner, names

    def all_names(self) -> set[str]:
        """Return the full name of every input of the plan's problems and labels."""
        entries = filter(None, map(self._record.entry, self._plan.owners))
        stored = {self._full_name(name) for entry in entries for name in entry.inputs}
        return stored.union(*self._plan.depends_on.values())

    def note(self, found: Iterable[Input]) -> None:
        """Add what a worker's runs have read.

        Raise if they read something else than earlier runs.
        """
        for owner, full_name, digest in found:
            entry = self._record.entry(owner)
            name = self._stored_name(full_name)
            if entry is None or (owner, name) in self._outputs:
                continue
            if digest is None:
                if name not in self.declared(owner):
                    self._outputs.add((owner, name))
                    self.are_unsaved |= entry.inputs.pop(name, None) is not None
                continue
            if name not in entry.inputs:
                ours = self._digest(full_name)
                if ours == data_files.ABSENT != digest:  # only the nodes have it
                    continue
                entry.inputs[name] = ours
                self.are_unsaved = True
            if digest != entry.inputs[name]:
                raise InputError(_conflict(owner, name, digest))


def _conflict(owner: Key, name: str, digest: str) -> str:
    if digest == data_files.ABSENT:
        return (
            f"a run of the {owner[0]} {owner[1]!r} did not find {name}. If its node cannot see "
            "that file, run the same command again, which will send it; depends_on does so at once"
        )
    return (
        f"{name}, which the {owner[0]} {owner[1]!r} reads, has changed during the sweep, or "
        "differs between nodes. No run that read the new version is stored. Restore it and run "
        "the same command again, or add --outdated redo"
    )
