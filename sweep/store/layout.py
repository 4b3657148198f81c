"""The names that an output folder uses, so that a user's file is never written over."""

import re
from collections.abc import Iterable

from problems.errors import InputError
from sweep.formats import some
from sweep.store import schema
from sweep.store.folder import Folder

MANIFEST, MANIFEST_COPY = "manifest.json", ".manifest.copy"
LOCK, FILE_LOCK = ".lock", ".flock"
WORKDIRS, EXPORT, SHARDS = "workdirs", "export", "shards"
EDITED_BEST = "best-edited-{}.toml"
_OF_A_SWEEP = (
    *(*schema.DATASETS, schema.SUPERSEDED_RUNS, schema.EVALUATIONS, schema.EARLIER),
    *(schema.SUPERSEDED_EVALUATIONS, schema.REPORTED),
    *(schema.TRIALS, schema.EXPLANATION, schema.SUMMARY, schema.BEST, schema.STUDY, schema.REPORT),
)
_OTHERS = (MANIFEST, MANIFEST_COPY, FILE_LOCK, WORKDIRS, EXPORT, SHARDS, "damaged")
_DRAFT = re.compile(r"\..+\.\d+\.\d+\.tmp")


def is_draft(name: str) -> bool:
    """Return whether `Folder` gives this name to a file that it is still writing."""
    return _DRAFT.fullmatch(name) is not None


def is_our_name(name: str) -> bool:
    is_numbered = name.startswith((LOCK, EDITED_BEST.partition("{")[0])) or is_draft(name)
    return is_numbered or name in (*_OF_A_SWEEP, *_OTHERS)


def refuse_foreign(folder: Folder, names: Iterable[str] = _OF_A_SWEEP) -> None:
    """Raise an InputError if a folder that is not ours holds something of one of these names."""
    if taken := [name for name in names if folder.holds(name)]:
        raise InputError(
            f"{folder}: holds {some(taken, 3)}, but no {MANIFEST} or other sign that faga-sweep "
            "wrote that, and nothing is overwritten. Move it away, or use another --out"
        )
