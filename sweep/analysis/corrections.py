"""What whoever opens stored results must know first."""

from collections.abc import Iterator

from problems.suites.competitions import MISCODED
from sweep.analysis.stored import Stored
from sweep.formats import some


def corrections(stored: Stored) -> Iterator[str]:
    """Yield a warning of missing shards, mixed budgets, and problems that have been corrected."""
    if missing := stored.missing_shards:
        yield f"These shards are missing or unfinished: {some(missing, 20)}."
    if any(names["problem"] for names in stored.new_names.values()):
        yield (
            "The folders differ in their budgets, so a problem counts once for each, as its name "
            "says. Settings are compared only at equal budgets."
        )
    records = stored.manifest.problems
    suspects = [
        k for k, record in records.items() if MISCODED.fullmatch(k) and not record.corrections
    ]
    if faulty := [name for name in suspects if name in stored.suites]:
        yield (
            f"The runs on {some(faulty)} are outdated: they were made with a version that differs "
            "from the competition's code, so do not publish them. Run the sweep again to redo them."
        )
