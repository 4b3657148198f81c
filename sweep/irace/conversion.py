"""Turns a scenario into the config that says the same. docs/programs.md lists how."""

import logging
import math
import os
import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from problems.errors import InputError, located
from problems.readers.text import read_text
from sweep.expressions import renamed
from sweep.irace.parameters import (
    Parameter,
    ParameterFile,
    lines_of,
    read_configurations,
    read_parameters,
    read_rules,
)
from sweep.irace.scenario import OF_ITS_METHOD, read_options
from sweep.targets import ENTRY_KEYS, parameter_names
from sweep.targets.command import OF_THE_RUN, literal
from sweep.targets.output import COST_AND_TIME

MAX_BYTES = 20_000_000
DIGITS = 4
"""irace's own default."""
SEEDS = 1000
"""The seeds per instance. irace draws as many as it needs, so this is a generous limit."""
COMMAND_LINE = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
_PLACES = {
    "configurationID": "{id}",
    "instanceID": "{instance_id}",
    "seed": "{seed}",
    "instance": "{instance}",
    "bound": "{seconds}",
    "targetRunnerArgs": "{flags}",
}
log = logging.getLogger(__name__)
Config = dict[str, Any]


def as_config(
    text: str, folder: Path, changes: Mapping[str, Any], is_parallel: bool = False
) -> Config:
    """Return the config of a scenario that lies in this folder. Its paths are absolute.

    irace does one run at a time unless it is told otherwise, so a runner may use one file name.
    `parallel` above 1, or `is_parallel`, vouches that it does not.
    """
    options = read_options(text, changes)
    if idle := [name for name in options if name in OF_ITS_METHOD]:
        log.warning("these steer irace's own method, and do not apply: %s", ", ".join(idle))
    scenario = _Scenario(options, folder.resolve())
    problems = list(filter(None, map(scenario.instances, ("train", "test"))))
    parameters = scenario.parameter_file()
    config: Config = {"problems": problems, "seeds": 1, "search": scenario.search(parameters)}
    if len(problems) > 1:
        config["search"]["problems"] = ["train"]
    config["failures"] = {"retries": int(options.get("targetRunnerRetries", 0))}
    if limit := options.get("targetRunnerTimeout"):
        config["failures"]["time_limit"] = limit
    if bound := options.get("boundMax"):
        config["budget"] = {"seconds": bound}
    entry = scenario.entry(parameters)
    if is_parallel or options.get("parallel", 0) > 1:
        entry["program"]["in_place"] = True
    return config | {"algorithms": [entry]}


class _Scenario:
    def __init__(self, options: dict[str, Any], folder: Path) -> None:
        self._options = options
        self._folder = folder

    def _path(self, option: str, default: str = "") -> Path | None:
        text = self._options.get(option, default)
        return Path(os.path.normpath(self._folder / Path(text).expanduser())) if text else None

    def _file(self, option: str, default: str = "") -> Path | None:
        """Return an option's file. If it is gone from another machine's folder, the one here."""
        path = self._path(option, default)
        if path and not path.exists() and (near := self._folder / path.name).is_file():
            log.warning("%s: there is no %s, so %s is read", option, path, near)
            return near
        return path

    def search(self, found: ParameterFile) -> Config:
        options = self._options
        search: Config = {"seeds": 1 if options.get("deterministic") else SEEDS}
        if "seed" in options:
            search["seed"] = int(options["seed"]) % 2**31
        if options.get("testNbElites", 1) > 1:
            search["elites"] = int(options["testNbElites"])
        floor = options.get("minExperiments")
        runs = options.get("maxExperiments") or (floor and max(floor, _least_budget(found)))
        if bool(runs) == bool(options.get("maxTime")):
            raise InputError("it needs one budget: maxExperiments, or else maxTime")
        search |= {"runs": int(runs)} if runs else {"seconds": options["maxTime"]}
        return search | ({"score": "seconds"} if self._caps() else {})

    def _caps(self) -> bool:
        """Return whether the scenario asks for capping, which says that a cost is a time."""
        options = self._options
        if options.get("capping") and not options.get("boundMax"):
            raise InputError("capping needs boundMax")
        return bool(options.get("capping"))

    def instances(self, suite: str) -> Config | None:
        folder = self._path(f"{suite}InstancesDir")
        file = self._file(f"{suite}InstancesFile")
        is_unsaid = suite == "train" and "trainInstancesDir" not in self._options
        usual = self._folder / "Instances"  # irace 3 assumes this folder, and irace 4 none
        if not file:
            if suite == "train" and not (folder or is_unsaid):
                raise InputError("trainInstancesDir and trainInstancesFile are both empty")
            folder = usual if is_unsaid else folder
            return {"instances": str(folder), "suite": suite} if folder else None
        listed = []
        with located(file):
            for _, line in lines_of(read_text(file, limit=MAX_BYTES)):
                first = line.split()[0]
                is_there = os.path.exists(f"{usual}/{first}")  # noqa: PTH110
                is_meant = is_unsaid and (self._is_version_3() or is_there)
                own = usual if is_meant and not os.path.isfile(file.parent / first) else folder  # noqa: PTH113
                listed.append({"line": line} | ({"folder": str(own)} if own else {}))
            if not listed:
                raise InputError("it lists no instance")
        return {"instances": listed, "suite": suite}

    def _is_version_3(self) -> bool:
        return not {"digits", "forbiddenFile", "targetRunnerLauncherArgs"}.isdisjoint(self._options)

    def entry(self, found: ParameterFile) -> Config:
        digits = int(found.digits or self._options.get("digits", DIGITS))
        names = parameter_names(found.parameters, {*ENTRY_KEYS, *OF_THE_RUN, "seconds"})
        program: Config = {
            "command": self._command(),
            "shell": True,
            "value": COST_AND_TIME,
            "stderr": True,
        }
        program |= {"exit_codes": [0], "folder": str(self._path("execDir") or self._folder)}
        if self._caps() or self._options.get("maxTime"):
            program["clock"] = "value" if self._caps() else "time"
        program["switches"] = {names[k]: each.switch for k, each in found.parameters.items()}
        entry: Config = {"label": self._runner().stem, "program": program}
        for name, parameter in found.parameters.items():
            with located(name):
                entry[names[name]] = _range(parameter, digits, names, self._is_version_3())
        if found.forbidden:
            entry["forbidden"] = [renamed(rule, names) for rule in found.forbidden]
        if file := self._file("configurationsFile"):
            with located(file):
                rows = read_configurations(read_text(file, limit=MAX_BYTES), found.parameters)
            entry["initial"] = [
                {names[k]: round(v, digits) if isinstance(v, float) else v for k, v in row.items()}
                for row in rows
            ]
        return entry

    def parameter_file(self) -> ParameterFile:
        file = self._file("parameterFile") or self._folder / "parameters.txt"
        with located(file):
            found = read_parameters(read_text(file, limit=MAX_BYTES))
        if rules := self._file("forbiddenFile"):
            with located(rules):
                found.forbidden += read_rules(lines_of(read_text(rules, limit=MAX_BYTES)))
        return found

    def _runner(self) -> Path:
        return self._program("targetRunner") or self._folder / "target-runner"

    def _program(self, option: str) -> Path | None:
        """Return a program's file. One that does not begin with a dot is first sought on PATH."""
        text = self._options.get(option, "")
        path = self._path(option)
        is_bare = text and "/" not in text and not text.startswith(".")
        is_launcher = option == "targetRunnerLauncher"
        if path and is_bare and (shutil.which(text) or (is_launcher and not path.exists())):
            return Path(text)
        return path

    def _command(self) -> str:
        """Return the line that irace would give to the shell, with our names for its places."""
        options = self._options
        runner = literal(shlex.quote(str(self._runner())))
        line = options.get("targetCmdline") or COMMAND_LINE
        if launcher := self._program("targetRunnerLauncher"):
            if former := options.get("targetRunnerLauncherArgs"):
                line = former.replace("{targetRunnerArgs}", line)
            line = line if "{targetRunner}" in line else "{targetRunner} " + line
        if not options.get("boundMax"):
            line = re.sub(r" \{bound\}(?= |$)|\{bound\}", "", line)
        places = _PLACES | {"targetRunner": runner}
        line = re.sub(
            r"(?<!\$)\{([\w.-]+)\}", lambda found: places.get(found[1], literal(found[0])), line
        )
        return f"{literal(shlex.quote(str(launcher))) if launcher else runner} {line}"


def _least_budget(found: ParameterFile) -> int:
    """Return the fewest runs that irace, with its default options, needs for these parameters."""
    varied = sum(len(each.domain) > 1 for each in found.parameters.values())
    iterations = int(2 + math.log2(max(1, varied)))
    return (iterations + 1) * iterations * (5 + iterations + (iterations > 5))


def _range(
    parameter: Parameter, digits: int, names: dict[str, str], may_round: bool
) -> Config | str:
    _, kind, is_log, domain, condition = parameter
    if kind in "co":
        if len(domain) == 1 and not condition:
            return str(domain[0])
        table: Config = {"choices": domain} | ({"ordered": True} if kind == "o" else {})
    else:
        ends = [renamed(e, names) if isinstance(e, str) else round(e, digits) for e in domain]
        for end in (end for end in domain if isinstance(end, float) and round(end, digits) != end):
            loss = f"digits is {digits}, which would round the bound {end:g} away"
            if not may_round or ends[0] == ends[1] or (is_log and not round(end, digits)):
                raise InputError(f"{loss}; raise it")
            log.warning("%s; it becomes %g, as in irace 3", loss, round(end, digits))
        table = {"low": ends[0], "high": ends[1], "digits": digits if kind == "r" else 0}
        table |= {"log": True} if is_log else {}
    return table | ({"when": renamed(condition, names)} if condition else {})
