"""manifest.json: what the stored rows were made from, and what each name in them stands for."""

import json
import logging
import os
import platform
import zlib
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from problems.base import digest_of
from problems.errors import InputError
from sweep.plan.columns import column_types
from sweep.plan.planning import SEARCH_METHOD, Plan
from sweep.plan.settings import Setting, name_with
from sweep.store.folder import Folder
from sweep.store.schema import FORMAT_VERSION, check_version
from sweep.version import installed_version, versions_of

MANIFEST, _COPY = "manifest.json", ".manifest.copy"
log = logging.getLogger(__name__)
_PACKAGES = ("faga-sweep", "numba", "numpy", "optuna", "pandas", "pyarrow", "ray", "scipy")
_SECTIONS = ("problems", "labels", "settings", "parameter_types")

Record = dict[str, Any]


def read_manifest(folder: Folder) -> Record | None:
    """In today's format, whichever it was written in."""
    if (data := _mended(folder)) is None:
        return None
    place = f"{folder}/{MANIFEST}"
    try:
        record = json.loads(data)
        check_version(record.get("format_version"), place)
        if missing := [key for key in (*_SECTIONS, "config", "plan") if key not in record]:
            raise InputError(f"{place}: this file is damaged: it has no {missing[0]!r}")
        return record if "searches" in record else _with_searches(record)
    except (json.JSONDecodeError, UnicodeDecodeError, AttributeError, KeyError) as error:
        raise InputError(f"{place}: this file is damaged: {error}") from None


def write_manifest(folder: Folder, data: bytes) -> None:
    """With a checked copy, since the manifest cannot be made again from the runs."""
    folder.write(_COPY, zlib.crc32(data).to_bytes(4) + data)
    folder.write(MANIFEST, data)


def _mended(folder: Folder) -> bytes | None:
    """One of another length that parses was edited, or is from just before the copy."""
    data, copy = folder.read(MANIFEST), folder.read(_COPY) or b""
    if data is None or data == copy[4:] or copy[:4] != zlib.crc32(copy[4:]).to_bytes(4):
        return data
    with suppress(ValueError):
        if len(data) != len(copy) - 4 and json.loads(data):
            return data
    if data == folder.read(MANIFEST):  # and not replaced meanwhile
        log.warning("%s/%s is damaged; its copy is used in its place", folder, MANIFEST)
    return copy[4:]


def _with_searches(record: Record) -> Record:
    """Format 1 has the first search method, and its outcomes are in the latest plan."""
    searches: Record = {}
    for name, entry in record["settings"].items():
        if entry["role"] != "fixed":
            record["labels"][label := entry["label"]]["search_method"] = 1
            search = searches.setdefault(
                label, {"definition": _definition(record, label), "tuned": [], "default": []}
            )
            if entry["role"] == "default" or name in record["plan"]["setting_names"]:
                search[entry["role"]].append(name)
    return record | {"searches": searches}


def _definition(record: Record, label: str) -> str:
    """Stands for all that the config says about a label's searches."""
    config = record["config"]
    entries = [e for e in config["algorithms"] if label_of(e) == label.lower()]
    options = {k: v for k, v in config.get("search", {}).items() if k != "problems"}
    options.setdefault("parallel", 4)  # which format 1 wrote where a config said nothing
    problems = record["plan"]["tuning_problems"]
    return digest_of(json.dumps([entries, options, problems], sort_keys=True))


def label_of(entry: Record) -> str:
    return str(entry.get("label") or entry["name"].rpartition("/")[2].strip("<>")).lower()


def described(plan: Plan) -> dict[str, Record]:
    """What each of the plan's problems and labels stands for."""
    problems = {
        name: {
            "content": problem.digest,
            "budget": {k: v for k, v in asdict(plan.budgets[name]).items() if v},
            "optimum": problem.optimum,
            "best_known": problem.best_known,
            "tolerance": problem.tolerance,
            "absolute_tolerance": problem.absolute_tolerance,
        }
        for name, problem in plan.problems.items()
    }
    searched = {search.base.label for search in plan.searches}
    labels: Record = {
        label: {
            "algorithm": algorithm.name,
            "revision": algorithm.revision,
            "summary": algorithm.summary,
        }
        | ({"search_method": SEARCH_METHOD} if label in searched else {})
        for label, algorithm in plan.algorithms.items()
    }
    for entry in plan.entries:
        labels[entry.label].setdefault("fitted", {}).update(entry.fitted(plan.problems))
        digests = {text: plan.operators[text].identity.digest for _, text in entry.own_operators()}
        labels[entry.label].setdefault("operators", {}).update(digests)
    return {"problem": problems, "label": labels}


class Manifest:
    def __init__(self, record: Record | None) -> None:
        self.record: Record = record or {section: {} for section in (*_SECTIONS, "searches")}
        self._index_settings()

    def _index_settings(self) -> None:
        self._names = {_identity(entry): name for name, entry in self.record["settings"].items()}

    def adopt(self, plan: Plan) -> None:
        """Take on the plan, but for what its problems and labels stand for."""
        self.record |= {
            "format_version": FORMAT_VERSION,
            "config": plan.config.model_dump(mode="json", exclude_none=True),
            "parameter_types": column_types(
                plan.parameter_values(), self.record["parameter_types"]
            ),
            "plan": {
                **plan.size._asdict(),
                "problem_names": list(plan.problems),
                "setting_names": [],
                "labels": list(plan.algorithms),
                "tuning_problems": plan.tuning_problems if plan.searches else [],
            },
            "versions": {name: installed_version(name) for name in _PACKAGES}
            | versions_of({name for code in plan.own_code for name in code.identity.packages})
            | {"python": platform.python_version()},
            "hardware": {"platform": platform.platform(), "cpu": _cpu(), "cores": os.cpu_count()},
        }

    def find(self, setting: Setting, role: str) -> str | None:
        """The name that the setting has in this folder."""
        return self._names.get(_identity(_entry(setting, role)))

    def register(self, setting: Setting, role: str) -> Setting:
        """The setting under the name that it has in this folder, and that no other will have.

        `role` is `fixed`, `tuned`, or `default` for what a tuned setting is compared with.
        """
        if (name := self.find(setting, role)) is None:
            name, entry = self._free_name(setting), _entry(setting, role)
            self._names[_identity(entry)], self.record["settings"][name] = name, entry
        if role != "default":
            self.record["plan"]["setting_names"].append(name)
        return replace(setting, name=name)

    def forget(self, label: str) -> None:
        """Free the names of a label whose runs are replaced."""
        settings = self.record["settings"]
        self.record["settings"] = {k: v for k, v in settings.items() if v["label"] != label}
        self.record["searches"].pop(label, None)
        self._index_settings()

    def note_search(self, label: str, tuned: list[Setting], defaults: list[Setting]) -> None:
        self.record["searches"][label] = {
            "definition": _definition(self.record, label),
            "tuned": [setting.name for setting in tuned],
            "default": [setting.name for setting in defaults],
        }

    def search_outcome(self, label: str, role: str) -> list[Setting]:
        """What the label's last finished searches ended with, if the config still asks for them."""
        search = self.record["searches"].get(label)
        if not search or search["definition"] != _definition(self.record, label):
            return []
        entries = {name: self.record["settings"][name] for name in search[role]}
        return [Setting(k, label, v["parameters"], v["per_problem"]) for k, v in entries.items()]

    def _free_name(self, setting: Setting) -> str:
        taken = self.record["settings"]
        if setting.name not in taken:
            return setting.name
        holder = taken[setting.name]["parameters"]
        differing = {k: v for k, v in setting.parameters.items() if holder.get(k) != v}
        candidates = (f"{setting.name} #{number}" for number in range(2, len(taken) + 3))
        telling = name_with(setting.name, differing if len(differing) <= 2 else {})
        return telling if telling not in taken else next(c for c in candidates if c not in taken)

    def to_json(self) -> bytes:
        first = {"format_version": self.record["format_version"]}
        return json.dumps(first | self.record, indent=1, ensure_ascii=False).encode()


def stamp(record: Record, part_sizes: dict[str, int]) -> str:
    """Stands for a plan and the rows on disk, so that stale summaries can be told from fresh."""
    remarks = [record[key] for key in ("outdated", "vouched", "superseding") if record.get(key)]
    return digest_of(json.dumps([record["config"], part_sizes, *remarks], sort_keys=True))


def _entry(setting: Setting, role: str) -> Record:
    return {key: value for key, value in asdict(setting).items() if key != "name"} | {"role": role}


def _identity(entry: Record) -> str:
    return json.dumps(entry, sort_keys=True)


def _cpu() -> str:
    from llvmlite import binding

    return f"{platform.machine()} {binding.get_host_cpu_name()}"
