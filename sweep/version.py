"""Which faga-sweep this is."""

from functools import cache
from importlib import metadata
from pathlib import Path

from problems.base import digest_of


def installed_version(distribution: str = "faga-sweep") -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"


@cache
def fingerprint() -> str:
    """The version and a hash of the code that a worker runs: two checkouts can share a version."""
    root = Path(__file__).parents[1]
    files = [
        path
        for package in ("problems", "faga", "sweep")
        for path in sorted((root / package).rglob("*"))
        if path.suffix in (".py", ".toml") and "configs" not in path.relative_to(root).parts
    ]
    return f"{installed_version()} (code {digest_of(*(f.read_bytes() for f in files))[:8]})"
