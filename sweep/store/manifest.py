"""manifest.json: what the stored rows were made from, and what each name in them stands for."""

import json
import os
import platform
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from problems.base import digest_of
from problems.errors import InputError
from sweep.plan.columns import column_types
from sweep.plan.settings import Setting, name_with
from sweep.store.folder import Folder
from sweep.store.schema import FORMAT_VERSION, check_version
from sweep.version import installed_version

if TYPE_CHECKING:
    from sweep.plan.planning import Plan

MANIFEST = "manifest.json"
_PACKAGES = ("faga-sweep", "numba", "numpy", "optuna", "pandas", "pyarrow", "ray", "scipy")
_SECTIONS = ("problems", "labels", "settings", "parameter_types")
_MEANINGS = {
    "content": "other content (its file or code was edited)",
    "budget": "another budget",
    "optimum": "another optimum",
    "best_known": "another best-known value",
    "tolerance": "another tolerance",
    "algorithm": "another algorithm",
    "revision": "another revision of the algorithm (its code or defaults changed)",
}


def read_manifest(folder: Folder) -> dict[str, Any] | None:
    if (data := folder.read(MANIFEST)) is None:
        return None
    place = f"{folder}/{MANIFEST}"
    try:
        record = json.loads(data)
        check_version(record.get("format_version"), place)
    except (json.JSONDecodeError, UnicodeDecodeError, AttributeError) as error:
        raise InputError(f"{place}: this file is damaged: {error}") from None
    if missing := [key for key in (*_SECTIONS, "config", "plan") if key not in record]:
        raise InputError(f"{place}: this file is damaged: it has no {missing[0]!r}")
    return record


class Manifest:
    def __init__(self, record: dict[str, Any] | None) -> None:
        self.record: dict[str, Any] = record or {section: {} for section in _SECTIONS}
        self._names = {_identity(entry): name for name, entry in self.record["settings"].items()}

    def conflicts(self, plan: "Plan") -> dict[tuple[str, str], str]:
        """Why a stored problem or label is not the plan's one of that name, by column and name."""
        found = {}
        for column, entries in _described(plan).items():
            for name, now in entries.items():
                before = self.record[f"{column}s"].get(name, now)
                if key := next((key for key in now if before.get(key) != now[key]), None):
                    change = f": {_shown(before.get(key))}, now {_shown(now[key])}"
                    is_hash = key in ("content", "revision")
                    found[column, name] = _MEANINGS[key] + ("" if is_hash else change)
        return found

    def adopt(self, plan: "Plan") -> None:
        record, described = self.record, _described(plan)
        record["problems"] |= described["problem"]
        record["labels"] |= described["label"]
        record |= {
            "format_version": FORMAT_VERSION,
            "config": plan.config.model_dump(mode="json", exclude_none=True),
            "parameter_types": column_types(plan.parameter_values(), record["parameter_types"]),
            "plan": {
                **plan.size._asdict(),
                "problem_names": list(plan.problems),
                "setting_names": [],
                "labels": list(plan.algorithms),
                "tuning_problems": plan.tuning_problems if plan.searches else [],
            },
            "versions": {name: installed_version(name) for name in _PACKAGES}
            | {"python": platform.python_version()},
            "hardware": {"platform": platform.platform(), "cpu": _cpu(), "cores": os.cpu_count()},
        }

    def register(self, setting: Setting, role: str) -> Setting:
        """The setting under the name that it has in this folder, and that no other will have.

        `role` is `fixed`, `tuned`, or `default` for what a tuned setting is compared with.
        """
        entry = {**asdict(setting), "role": role}
        del entry["name"]
        if (identity := _identity(entry)) not in self._names:
            self._names[identity] = self._free_name(setting)
            self.record["settings"][self._names[identity]] = entry
        name = self._names[identity]
        if role != "default":
            self.record["plan"]["setting_names"].append(name)
        return replace(setting, name=name)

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


def stamp(record: dict[str, Any], part_sizes: dict[str, int]) -> str:
    """Stands for a plan and the rows on disk, so that stale summaries can be told from fresh."""
    return digest_of(json.dumps([record["config"], part_sizes], sort_keys=True))


def _described(plan: "Plan") -> dict[str, dict[str, dict[str, Any]]]:
    problems = {
        name: {
            "content": problem.digest,
            "budget": {k: v for k, v in asdict(plan.budgets[name]).items() if v},
            "optimum": problem.optimum,
            "best_known": problem.best_known,
            "tolerance": problem.tolerance,
        }
        for name, problem in plan.problems.items()
    }
    labels = {
        label: {"algorithm": algorithm.name, "revision": algorithm.revision}
        for label, algorithm in plan.algorithms.items()
    }
    return {"problem": problems, "label": labels}


def _identity(entry: dict[str, Any]) -> str:
    return json.dumps(entry, sort_keys=True)


def _shown(value: Any) -> str:
    return json.dumps(value).replace('"', "").strip("{}")


def _cpu() -> str:
    from llvmlite import binding

    return f"{platform.machine()} {binding.get_host_cpu_name()}"
