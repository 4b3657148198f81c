"""The manifests of several folders as one, if their runs can stand side by side."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from problems.errors import InputError
from sweep.store.records import Record

_MEANINGS = {"revision": "code"}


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
    for what in ("problem", "label"):
        ours = getattr(one, f"{what}s")
        theirs = getattr(other, f"{what}s")
        for name in filter(theirs.__contains__, ours):
            yield from ((what, name, k) for k in ours[name].differing(theirs[name], "inputs"))
            # The two configs may lie in different places.
            yield from (
                (what, name, k) for k in ours[name].differences(theirs[name]) if k != "folder"
            )
    for name in one.settings.keys() & other.settings.keys():
        if one.settings[name].parameters != other.settings[name].parameters:
            yield "setting", name, "parameters"
    for name in one.parameter_types.keys() & other.parameter_types.keys():
        kinds = {one.parameter_types[name], other.parameter_types[name]}
        if len(kinds) > 1 and kinds != {"int64", "double"}:
            yield "parameter", name, "type"
