"""Reads and writes manifest.json, and gives each setting its lasting name there."""

import json
import logging
import os
import platform
import sys
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pydantic import ValidationError

from problems.errors import InputError
from sweep.plan.columns import column_types
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting, name_with
from sweep.store.folder import Folder
from sweep.store.layout import MANIFEST, MANIFEST_COPY
from sweep.store.migrations import migrate
from sweep.store.records import (
    ConfigRecord,
    PlanRecord,
    Record,
    Role,
    SearchRecord,
    SettingRecord,
)
from sweep.store.schema import FORMAT_VERSION, check_version
from sweep.version import installed_version, versions_of

log = logging.getLogger(__name__)
_PACKAGES = ("faga-sweep", "numba", "numpy", "optuna", "pandas", "pyarrow", "ray", "scipy")
_SECTIONS = ("problems", "labels", "settings", "parameter_types", "config", "plan")


def read_manifest(folder: Folder) -> Record | None:
    """Return the folder's manifest in today's format, whichever it was written in."""
    if (data := _mended(folder)) is None:
        return None
    place = f"{folder}/{MANIFEST}"
    try:
        written = json.loads(data)
        check_version(written.get("format_version"), place)
        if missing := [key for key in _SECTIONS if key not in written]:
            raise InputError(f"{place}: this file is damaged: it has no {missing[0]!r}")
        return migrate(Record.model_validate(written), partial(folder.changed_at, MANIFEST))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise InputError(f"{place}: this file is damaged: {cause}") from None
    except (json.JSONDecodeError, UnicodeDecodeError, AttributeError, KeyError) as error:
        raise InputError(f"{place}: this file is damaged: {error}") from None


def write_manifest(folder: Folder, data: bytes) -> None:
    """Write the manifest with a checked copy, since it cannot be made again from the runs."""
    folder.write(MANIFEST_COPY, zlib.crc32(data).to_bytes(4) + data)
    folder.write(MANIFEST, data)


def _mended(folder: Folder) -> bytes | None:
    """Return the manifest's bytes, or its copy's if it is damaged.

    One of another length that parses was edited, or is from just before the copy.
    """
    data = folder.read(MANIFEST)
    copy = folder.read(MANIFEST_COPY) or b""
    if data is None or data == copy[4:] or copy[:4] != zlib.crc32(copy[4:]).to_bytes(4):
        return data
    with suppress(ValueError):
        if len(data) != len(copy) - 4 and json.loads(data):
            return data
    if data == folder.read(MANIFEST):  # and not replaced meanwhile
        log.warning("%s/%s is damaged; its copy is used in its place", folder, MANIFEST)
    return copy[4:]


class Manifest:
    """The record, as the driver changes it."""

    def __init__(self, record: Record | None) -> None:
        self.record = record or Record()

    def adopt(self, plan: Plan) -> None:
        """Take on the plan, but for what its problems and labels stand for."""
        record = self.record
        config = plan.config.model_dump(mode="json", exclude_none=True)
        self._note_spaces([k for k in record.plan.labels if k in record.searches])
        for written, entry in zip(config["algorithms"], plan.entries, strict=True):
            if "name" not in written:  # from which the label would follow
                written["label"] = entry.label
            if entry.initial:
                written["initial"] = list(entry.initial)
        record.format_version = FORMAT_VERSION
        record.config = ConfigRecord(**config)
        record.parameter_types = column_types(plan.parameter_values(), record.parameter_types)
        record.plan = PlanRecord(
            **plan.size._asdict(),
            problem_names=plan.final_problems,
            labels=list(plan.targets),
            tuning_problems=plan.tuning_problems if plan.searches else [],
        )
        self._note_spaces([search.base.label for search in plan.searches])
        record.versions = (
            {name: installed_version(name) for name in _PACKAGES}
            | versions_of({name for code in plan.own_code for name in code.identity.packages})
            | versions_of({"ioh", "minionpy"} & sys.modules.keys())
            | {"python": platform.python_version()}
        )

    def note_hardware(self) -> None:
        self.record.hardware = {
            "platform": platform.platform(),
            "cpu": cpu_name(),
            "cores": os.cpu_count(),
        }

    def _note_spaces(self, labels: list[str]) -> None:
        for label in dict.fromkeys(labels):
            keys = self.record.spaces.setdefault(label, [])
            if (key := self.record.space_key(label)) not in keys:
                keys.append(key)

    def start_afresh(self, labels: list[str]) -> None:
        """Let these labels' searches build on no earlier one, since its runs are replaced."""
        for label in self.record.spaces.keys() & labels:
            self.record.spaces[label] = [self.record.space_key(label)]

    def has_earlier_search(self, label: str) -> bool:
        """Return whether the label's first search here had other parameters or problems."""
        return self.record.spaces[label][0] != self.record.space_key(label)

    def plan_fewer(self, settings: int) -> None:
        """Take settings off the plan: elites that a search was too small to find."""
        plan = self.record.plan
        plan.settings -= settings
        plan.runs -= settings * plan.problems * plan.seeds

    def register(self, setting: Setting, role: Role, stored_name: str | None) -> Setting:
        """Return the setting under the name that it is stored by, or else under an unused one."""
        name = stored_name or self._free_name(setting)
        self.record.settings[name] = setting_record(setting, role)
        if role != "default":
            self.record.plan.setting_names.append(name)
        return replace(setting, name=name)

    def forget(self, label: str) -> None:
        """Free the names of a label whose runs are replaced."""
        self.record.settings = {k: v for k, v in self.record.settings.items() if v.label != label}
        self.record.searches.pop(label, None)

    def note_search(self, label: str, elites: list[list[Setting]], defaults: list[Setting]) -> None:
        """Record how the label's searches ended. `elites` has a list for each, the best first."""
        self.record.searches[label] = SearchRecord(
            definition=self.record.search_definition(label),
            tuned=[own[0].name for own in elites],
            runners_up=[setting.name for own in elites for setting in own[1:]],
            default=[setting.name for setting in defaults],
        )

    def search_outcome(self, label: str, role: Role) -> list[Setting]:
        """Return what the label's last searches ended with, if the config still asks for them."""
        if not (search := self._current_search(label)):
            return []
        names = [*search.tuned, *search.runners_up] if role == "tuned" else search.default
        return [self.record.settings[name].as_setting(name) for name in names]

    def has_ended(self, label: str, plan: Plan) -> bool:
        """Return whether the label's searches have chosen, and been explained if that is asked."""
        planned = sum(search.base.label == label for search in plan.searches)
        if not (search := self._current_search(label)):
            return not planned
        is_explained = search.explained == self.record.explanation_terms()
        return len(search.tuned) == planned and (is_explained or not plan.search.explain)

    def _current_search(self, label: str) -> SearchRecord | None:
        search = self.record.searches.get(label)
        is_current = search and search.definition == self.record.search_definition(label)
        return search if is_current else None

    def _free_name(self, setting: Setting) -> str:
        taken = self.record.settings
        if setting.name not in taken:
            return setting.name
        holder = taken[setting.name].parameters
        differing = {k: v for k, v in setting.parameters.items() if holder.get(k) != v}
        candidates = (f"{setting.name} #{number}" for number in range(2, len(taken) + 3))
        telling = name_with(setting.name, differing if len(differing) <= 2 else {})
        return telling if telling not in taken else next(c for c in candidates if c not in taken)

    def to_json(self) -> bytes:
        return json.dumps(self.record.as_dict(), indent=1, ensure_ascii=False).encode()


def setting_record(setting: Setting, role: Role) -> SettingRecord:
    return SettingRecord(
        label=setting.label,
        parameters=dict(setting.parameters),
        per_problem={name: dict(own) for name, own in setting.per_problem.items()},
        role=role,
        per_size=list(setting.per_size),
    )


def cpu_name() -> str:
    from llvmlite import binding

    return f"{platform.machine()} {binding.get_host_cpu_name()}"
