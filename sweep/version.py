"""Which faga-sweep this is."""

import sys
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

from problems.digest import digest_of


@cache
def installed_version(distribution: str = "faga-sweep") -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"


def versions_of(modules: set[str]) -> dict[str, str]:
    """Return the versions of the distributions that provide these top-level modules."""
    names = modules - {*sys.stdlib_module_names, "problems", "faga", "sweep"}
    if renamed := {name for name in names if installed_version(name) == "unknown"}:
        providers = _providers()
        names = names - renamed | {each for name in renamed for each in providers.get(name, ())}
    return {name: installed_version(name) for name in sorted(names)}


@cache
def _providers() -> Mapping[str, list[str]]:
    """Return the distributions that provide each module. Finding them can take a second."""
    return metadata.packages_distributions()


@cache
def fingerprint() -> str:
    """Return the version and a hash of the code that a worker runs: two checkouts can share a
    version.
    """
    root = Path(__file__).parents[1]
    files = [
        path
        for package in ("problems", "faga", "sweep")
        for path in sorted((root / package).rglob("*"))
        if path.suffix in (".py", ".toml") and "configs" not in path.relative_to(root).parts
    ]
    return f"{installed_version()} (code {digest_of(*(f.read_bytes() for f in files))[:8]})"
