"""Notices a full temporary disk, which would otherwise pass for a fault of the runs."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.errors import SweepError

LEAST_FREE_BYTES = 65_536


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def full_disk(place: object) -> SweepError:
    return SweepError(
        f"cannot write to {place}: the disk is full. Free some space, or set TMPDIR to another "
        "disk; what is already stored is safe"
    )


def check_temporary_disk(folder: str | Path) -> None:
    """Raise a SweepError if the disk that holds the folder has no room for another file."""
    disk = os.statvfs(folder)
    blocks = disk.f_bfree if os.geteuid() == 0 else disk.f_bavail
    has_no_room = disk.f_blocks and blocks * disk.f_frsize < LEAST_FREE_BYTES
    if has_no_room or (disk.f_files and not disk.f_ffree):
        raise full_disk(folder)


@contextmanager
def reporting_a_full_disk() -> Iterator[None]:
    """Turn the system's error for a full disk into a SweepError."""
    try:
        yield
    except OSError as error:
        if is_disk_full(error):
            raise full_disk(error.filename or tempfile.gettempdir()) from None
        raise
