"""Stored runs on built-in problems that have since been corrected."""

from collections.abc import Iterator

from problems.suites.competitions import MISCODED
from sweep.analysis.stored import Stored
from sweep.formats import some


def corrections(stored: Stored) -> Iterator[str]:
    """Yield a warning if the results hold such runs."""
    records = stored.manifest.problems
    suspects = [
        k for k, record in records.items() if MISCODED.fullmatch(k) and not record.corrections
    ]
    if faulty := [name for name in suspects if name in stored.suites]:
        yield (
            f"The runs on {some(faulty)} are outdated: they were made with a version that differs "
            "from the competition's code, so do not publish them. Run the sweep again to redo them."
        )
