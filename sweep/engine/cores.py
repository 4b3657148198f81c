"""How many cores this process may really use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """Return how many cores this process may use.

    Ray's own count ignores affinity and Slurm, and rounds half a core's quota down to none.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_quotas(root)]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_ON_NODE"]))
    return max(1, min(limits))


def _quotas(root: Path) -> Iterator[int]:
    """Yield the CPU quotas of this process's cgroups and those above them, in either version."""
    groups = {Path("/")}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {Path(path), *Path(path).parents}
    for group in groups:
        for mount in ("", "cpu", "cpu,cpuacct"):
            folder = root / "sys/fs/cgroup" / mount / group.relative_to("/")
            names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if mount else ["cpu.max"]
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield quota // period
