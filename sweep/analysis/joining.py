"""The manifests of several folders as one, if their runs can stand side by side."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from problems.errors import InputError
from sweep.store.records import Record

_MEANINGS = {"content": "content", "revision": "code", "fitted": "defaults"}
_NO_MATTER = (
    "summary",
    "role",
    "search_method",
    "fitted",
    "hashed_by",
    "fixed_ends",
    "former_hashes",
    "inputs",
    "shared_stream",
    "checkpoints",
)


def joined(records: Mapping[str, Record]) -> Record:
    """Return one manifest for all the folders. `records` is by location."""
    for place, record in records.items():
        if record.format_version is None:
            raise InputError(f"{place} has no manifest.json, so it cannot be joined")
    for one, other in combinations(records, 2):
        for what, name, key in _conflicts(records[one], records[other]):
            raise InputError(
                f"{one} and {other} cannot be joined: the {what} {name!r} "
                f"differs in its {_MEANINGS.get(key, key)}"
            )
    first, *others = records.values()
    whole = first.model_copy(deep=True)
    for record in others:
        for name in whole.problems.keys() & record.problems.keys():
            ours = whole.problems[name]
            theirs = record.problems[name]
            ours.checkpoints = [each for each in ours.checkpoints if each in theirs.checkpoints]
        whole.problems |= {k: v for k, v in record.problems.items() if k not in whole.problems}
        whole.labels |= {k: v for k, v in record.labels.items() if k not in whole.labels}
        whole.settings |= {k: v for k, v in record.settings.items() if k not in whole.settings}
        whole.parameter_types = record.parameter_types | whole.parameter_types
        whole.metrics = sorted({*whole.metrics, *record.metrics})
        whole.vouched += record.vouched
        whole.cautions += record.cautions
        whole.outdated |= record.outdated
        for key in ("labels", "setting_names", "problem_names", "tuning_problems"):
            names = [*getattr(whole.plan, key), *getattr(record.plan, key)]
            setattr(whole.plan, key, list(dict.fromkeys(names)))
    return whole


def _conflicts(one: Record, other: Record) -> Iterator[tuple[str, str, str]]:
    """Yield each name that means different things in the two: its kind, itself, and the field."""
    for what in ("problem", "label", "setting"):
        ours = getattr(one, f"{what}s")
        theirs = getattr(other, f"{what}s")
        for name in filter(theirs.__contains__, ours):
            keys = sorted(ours[name].differences(theirs[name]))
            yield from ((what, name, key) for key in keys if key not in _NO_MATTER)
            read, other_read = (getattr(each[name], "inputs", {}) for each in (ours, theirs))
            yield from ((what, name, k) for k in read if other_read.get(k, read[k]) != read[k])
    for name in one.labels.keys() & other.labels.keys():
        pair = one.labels[name], other.labels[name]
        # Format 1 fitted no defaults.
        stated = [label.fitted for label in pair if "fitted" in label.model_fields_set]
        if len(stated) == 1 and stated[0].keys() & one.problems.keys() & other.problems.keys():
            yield "label", name, "fitted"
    for name in one.parameter_types.keys() & other.parameter_types.keys():
        kinds = {one.parameter_types[name], other.parameter_types[name]}
        if len(kinds) > 1 and kinds != {"int64", "double"}:
            yield "parameter", name, "type"
