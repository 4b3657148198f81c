"""The kinds of run. Each adapts something that runs to the types in `sweep/boundary.py`."""

from collections.abc import Callable, Collection
from pathlib import Path

from sweep.boundary import Target
from sweep.targets.function import Function
from sweep.targets.live import LiveObjects
from sweep.targets.optimiser import Optimiser
from sweep.targets.program import Program

KINDS: dict[str, Callable[[object, Path, LiveObjects], Target]] = {
    "name": Optimiser,
    "program": Program,
    "function": Function,
}
"""By the key that names one in `[[algorithms]]`. Each takes that key's value, the config's folder,
and the objects that Python passed. If an entry has several of these keys, the first one counts."""
ENTRY_KEYS = (
    *KINDS,
    "label",
    "per_problem",
    "depends_on",
    "cores",
    "forbidden",
    "initial",
    "workdir",
)
"""The keys of an entry that are no parameters."""


def parameter_names(names: Collection[str], reserved: Collection[str]) -> dict[str, str]:
    """Return our name for each parameter of another tool: its own, or with `_` until it is free."""
    found: dict[str, str] = {}
    for name in names:
        ours = name
        while ours.lower() in reserved or (ours != name and ours in (*names, *found.values())):
            ours += "_"
        found[name] = ours
    return found
