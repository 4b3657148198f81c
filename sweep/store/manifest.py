"""Reads and writes manifest.json, and gives each setting its lasting name there."""

import json
import logging
import os
import platform
import sys
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from problems.base import BaseProblem
from problems.errors import InputError
from problems.fronts import thinned
from problems.problem import Problem
from sweep.boundary import Instance
from sweep.formats import Row
from sweep.plan.columns import column_types
from sweep.plan.planning import SEARCH_METHOD, Plan
from sweep.plan.settings import Setting, name_with
from sweep.store.folder import Folder
from sweep.store.layout import MANIFEST, MANIFEST_COPY
from sweep.store.migrations import migrate
from sweep.store.records import (
    ConfigRecord,
    LabelRecord,
    ObjectivesRecord,
    PlanRecord,
    ProblemRecord,
    Record,
    Role,
    SearchRecord,
    SettingRecord,
    VariableRecord,
)
from sweep.store.schema import FORMAT_VERSION, check_version
from sweep.version import installed_version, versions_of

MOST_KNOWN_POINTS = 1000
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
        return migrate(Record.model_validate(written))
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


def keep_shared_streams(record: Record, plan: Plan) -> None:
    """Give users' problems the random streams that their stored runs had."""
    for name, problem in plan.problems.items():
        if isinstance(problem, Problem) and problem.own_code and name in record.problems:
            stored = record.problems[name]
            problem.shares_stream = stored.hashed_by == 2 or bool(stored.shared_stream)


def _shared_stream(problem: Instance) -> str | None:
    return problem.stream_key if isinstance(problem, Problem) and problem.shares_stream else None


def _objectives(problem: Instance) -> ObjectivesRecord | None:
    if not (isinstance(problem, BaseProblem) and (objectives := problem.aims)):
        return None
    front = np.empty((0, 0)) if problem.known_front is None else problem.known_front
    known = (
        front[thinned(front * objectives.signs, MOST_KNOWN_POINTS)].tolist() if len(front) else []
    )
    return ObjectivesRecord.model_validate(objectives._asdict() | {"known_front": known})


def _variables(problem: Instance) -> Row:
    if not (isinstance(problem, Problem) and problem.space.is_named):
        return {}
    records = [
        VariableRecord(
            name=name, size=getattr(each, "n", 1), labels=list(getattr(each, "labels", ()))
        )
        for name, each in zip(problem.space.names, problem.variables, strict=True)
    ]
    return {"variables": records}


def problem_records(plan: Plan) -> dict[str, ProblemRecord]:
    """Return what each of the plan's problems stands for."""
    return {
        name: ProblemRecord(
            content=problem.digest,
            corrections=getattr(problem, "corrections", 0),
            maximize=problem.maximize,
            aims=_objectives(problem),
            **_variables(problem),
            budget=plan.budgets[name].limits,
            checkpoints=list(plan.budgets[name].checkpoints),
            optimum=problem.optimum,
            best_known=problem.best_known,
            tolerance=problem.tolerance,
            absolute_tolerance=problem.absolute_tolerance,
            inputs={},
            shared_stream=_shared_stream(problem),
            hashed_by=FORMAT_VERSION,
        )
        for name, problem in plan.problems.items()
    }


def label_records(plan: Plan) -> dict[str, LabelRecord]:
    """Return what each of the plan's labels stands for."""
    labels = {
        label: LabelRecord(
            algorithm=target.description.name,
            revision=target.description.revision,
            summary=target.description.summary,
            counts=target.description.counts,
            is_outside=target.description.is_external,
            fitted={},
            inputs={},
            operators={text: code.identity.digest for text, code in target.attachments.items()},
            hashed_by=FORMAT_VERSION,
        )
        for label, target in plan.targets.items()
    }
    for entry in plan.entries:
        labels[entry.label].fitted.update(entry.fitted(plan.problems))
        if entry.ranges:
            labels[entry.label].search_method = SEARCH_METHOD
            labels[entry.label].fixed_ends = list(entry.fixed_ends())
    return labels


class Manifest:
    """The record, as the driver changes it."""

    def __init__(self, record: Record | None) -> None:
        self.record = record or Record()
        self._index_settings()

    def _index_settings(self) -> None:
        self._names = {entry.key: name for name, entry in self.record.settings.items()}

    def adopt(self, plan: Plan) -> None:
        """Take on the plan, but for what its problems and labels stand for."""
        record = self.record
        config = plan.config.model_dump(mode="json", exclude_none=True)
        self._note_spaces([k for k in record.plan.labels if self._was_searched(k)])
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
        record.hardware = {
            "platform": platform.platform(),
            "cpu": cpu_name(),
            "cores": os.cpu_count(),
        }

    def _was_searched(self, label: str) -> bool:
        return label in self.record.labels and bool(self.record.labels[label].search_method)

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

    def find(self, setting: Setting, role: Role) -> str | None:
        """Return the name that the setting has in this folder, if it has one."""
        return self._names.get(_entry(setting, role).key)

    def register(self, setting: Setting, role: Role) -> Setting:
        """Return the setting under its name in this folder, which no other will ever have."""
        entry = _entry(setting, role)
        if (name := self._names.get(entry.key)) is None:
            name = self._names[entry.key] = self._free_name(setting)
            self.record.settings[name] = entry
        if role != "default":
            self.record.plan.setting_names.append(name)
        return replace(setting, name=name)

    def forget(self, label: str) -> None:
        """Free the names of a label whose runs are replaced."""
        self.record.settings = {k: v for k, v in self.record.settings.items() if v.label != label}
        self.record.searches.pop(label, None)
        self._index_settings()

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
        entries = {name: self.record.settings[name] for name in names}
        return [Setting(k, label, v.parameters, v.per_problem) for k, v in entries.items()]

    def finished_searches(self, label: str) -> int:
        return len(search.tuned) if (search := self._current_search(label)) else 0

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


def _entry(setting: Setting, role: Role) -> SettingRecord:
    return SettingRecord(
        label=setting.label,
        parameters=dict(setting.parameters),
        per_problem={name: dict(own) for name, own in setting.per_problem.items()},
        role=role,
    )


def cpu_name() -> str:
    from llvmlite import binding

    return f"{platform.machine()} {binding.get_host_cpu_name()}"
