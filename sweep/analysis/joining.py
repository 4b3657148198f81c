"""The manifests of several folders as one, if their runs can stand side by side."""

import copy
from collections.abc import Mapping

from problems.errors import InputError
from sweep.store.manifest import Record

_MEANINGS = {"content": "content", "revision": "code", "fitted": "defaults"}
_NO_MATTER = ("summary", "role", "search_method", "fitted")


def joined(records: Mapping[str, Record]) -> Record:
    """`records` is by location."""
    whole: Record = copy.deepcopy(next(iter(records.values())))
    owners: dict[tuple[str, str], str] = {}
    for place, record in records.items():
        if not record:
            raise InputError(f"{place} has no manifest.json, so it cannot be joined")
        for section in ("problems", "labels", "settings"):
            for name, entry in record[section].items():
                known = whole[section].setdefault(name, entry)
                owner = owners.setdefault((section, name), place)
                keys = (key for key in entry.keys() & known.keys() if key not in _NO_MATTER)
                differing = [key for key in sorted(keys) if entry[key] != known[key]]
                differing += ["fitted"] * _differ_in_defaults(records[owner], record, section, name)
                if differing:
                    raise InputError(
                        f"{owner} and {place} cannot be joined: the {section[:-1]} {name!r} "
                        f"differs in its {_MEANINGS.get(differing[0], differing[0])}"
                    )
        for name, kind in record["parameter_types"].items():
            kinds = {kind, whole["parameter_types"].setdefault(name, kind)}
            if len(kinds) > 1 and kinds != {"int64", "double"}:
                raise InputError(f"{place} cannot be joined: it has another type for {name!r}")
    whole["vouched"] = [entry for record in records.values() for entry in record.get("vouched", [])]
    whole["outdated"] = {k: v for r in records.values() for k, v in r.get("outdated", {}).items()}
    for key in ("labels", "setting_names", "problem_names", "tuning_problems"):
        whole["plan"][key] = list({name: 0 for r in records.values() for name in r["plan"][key]})
    return whole


def _differ_in_defaults(one: Record, other: Record, section: str, label: str) -> bool:
    if section != "labels" or ("fitted" in one[section][label]) == (
        "fitted" in other[section][label]
    ):
        return False
    fitted = one[section][label].get("fitted") or other[section][label].get("fitted") or {}
    return bool(fitted.keys() & one["problems"].keys() & other["problems"].keys())
