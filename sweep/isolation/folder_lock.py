"""Lets one process on this machine at a time work in a folder, whichever sweep it serves."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from problems import patching
from problems.digest import digest_of

_HELD = "FAGA_SWEEP_FOLDER_LOCK"
"""A run that starts a sweep of its own passes the lock on by this variable."""


@contextmanager
def alone_in(folder: str) -> Iterator[None]:
    """Wait for the folder's lock, and hold it. Its file is temporary, and not in the folder."""
    name = f"faga-sweep-{os.getuid()}-{digest_of(os.fsencode(folder))[:16]}.lock"
    if name in (held := os.environ.get(_HELD, "")):
        yield
        return
    path = Path(tempfile.gettempdir(), name)
    while True:
        with path.open("ab") as file:
            with suppress(OSError):  # some mounts have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            if os.fstat(file.fileno()).st_nlink:  # or else its last holder has removed it
                try:
                    with patching.environment({_HELD: held + name}):
                        yield
                    return
                finally:
                    path.unlink(missing_ok=True)
                    with suppress(OSError):  # a child that was forked has it open too
                        fcntl.flock(file, fcntl.LOCK_UN)
