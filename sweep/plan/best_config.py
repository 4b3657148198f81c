"""best.toml: the sweep's config with each range replaced by its tuned value."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import tomli_w

from problems import catalogue
from sweep.boundary import Parameters, Value
from sweep.owners import Key
from sweep.plan.config import ProblemTable
from sweep.plan.dependencies import anchored
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting
from sweep.targets.algorithm_signature import START
from sweep.targets.instances import rebased
from sweep.targets.program import Program
from sweep.values import as_literal


def best_config(plan: Plan, tuned: Sequence[Setting], home: Path | None) -> str:
    """Return the text. Its paths start from `home`, so a project can move whole."""
    entries = [_entry(plan, setting, {}, home) for setting in tuned]
    for entry in plan.entries:
        if not entry.is_searched:
            # A grid with rules is written out, a setting at a time.
            grid = {key: entry.values[key] for key in entry.grid if entry.has_plain_grid}
            for parameters in entry.combinations[: 1 if entry.has_plain_grid else None]:
                setting = Setting(
                    entry.label, entry.label, parameters, entry.per_problem, entry.per_size
                )
                entries.append(_entry(plan, setting, grid, home))
    for written in entries:
        owner: Key = "label", str(written["label"])
        if owner in plan.states_inputs:
            written["depends_on"] = _from(home, plan.depends_on[owner])
        if workdir := plan.workdirs.get(owner):
            target = plan.targets[owner[1]]
            origin = target.folder if isinstance(target, Program) else home
            written.setdefault("workdir", workdir.as_written(origin))
    head = {
        "problems": [_problem(table, plan.folder, home) for table in plan.config.problems],
        **plan.config.model_dump(include={"seeds"}),
        **plan.config.model_dump(include={"budget", "failures"}, exclude_defaults=True),
    }
    return tomli_w.dumps(head | {"algorithms": entries})


def _entry(
    plan: Plan, setting: Setting, grid: Mapping[str, Sequence[Value]], home: Path | None
) -> dict[str, object]:
    target = plan.targets[setting.label]
    signature = target.signature

    def written(parameters: Parameters) -> dict[str, object]:
        active = {key: value for key, value in parameters.items() if value is not None}
        return {key: signature.as_written(key, value, home) for key, value in active.items()}

    parameters = written(setting.parameters)
    for key, value in parameters.items():
        if key in grid:
            parameters[key] = [signature.as_written(key, each, home) for each in grid[key]]
        elif key in setting.per_size:
            parameters[key] = {"value": value, "per": "size"}
        elif isinstance(value, list | dict) and key != START:  # alone, it would mean a grid
            parameters[key] = [value]
    entry = target.as_written(home) | {"label": setting.label} | signature.arguments(parameters)
    if target.cores > 1:
        entry["cores"] = target.cores
    if names := [name for name in setting.per_problem if name in plan.final_problems]:
        own = {name: _as_single_values(written(setting.per_problem[name])) for name in names}
        entry["per_problem"] = {name: signature.arguments(own[name]) for name in names}
    return entry


def _as_single_values(parameters: dict[str, object]) -> dict[str, object]:
    """Return a problem's own values with each table as its text, which is no table of options."""
    return {
        k: as_literal(v) if isinstance(v, dict) and k != START else v for k, v in parameters.items()
    }


def _problem(table: ProblemTable, folder: Path, home: Path | None) -> object:
    written = table.model_dump(exclude_none=True)
    for key in {"source", "best_known", "start", "known"} & written.keys():
        if isinstance(written[key], str):
            written[key] = catalogue.rebased(written[key], folder, home)
        elif key == "known":
            written[key] = [catalogue.rebased(each, folder, home) for each in written[key]]
    if table.instances:
        written["instances"] = rebased(table.instances, folder, home)
    if table.depends_on:
        written["depends_on"] = _from(home, [anchored(name, folder) for name in table.depends_on])
    return written["source"] if written.keys() == {"source"} else written


def _from(home: Path | None, names: Sequence[str]) -> list[str]:
    return [os.path.relpath(name, home) if home and name[0] != "$" else name for name in names]
