"""Turns a scenario into the config that says the same. docs/programs.md lists how."""

import logging
import os
import re
import shutil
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
from sweep.targets import ENTRY_KEYS
from sweep.targets.command import OF_THE_BUDGET, OF_THE_RUN, literal, places_in, shown, split

MAX_BYTES = 20_000_000
DIGITS = 4
SEEDS = 1000
"""irace draws as many as it needs."""
COMMAND_LINE = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
OUTPUT = r"\A\s*(?P<value>\S+)(?:\s+(?P<time>[-+.\deE]+))?\s*\Z"
"""A runner prints its cost, perhaps a time, and nothing else."""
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


def as_config(text: str, folder: Path, is_parallel: bool = False) -> Config:
    """Return the config of a scenario that lies in this folder. Its paths are absolute.

    irace does one run at a time unless it is told otherwise, so a runner may use one file name.
    `parallel` above 1, or `is_parallel`, vouches that it does not.
    """
    options = read_options(text)
    if idle := [name for name in options if name in OF_ITS_METHOD]:
        log.warning("these steer irace's own method, and do not apply: %s", ", ".join(idle))
    scenario = _Scenario(options, folder.resolve())
    problems = list(filter(None, map(scenario.instances, ("train", "test"))))
    config: Config = {"problems": problems, "seeds": 1, "search": scenario.search()}
    if len(problems) > 1:
        config["search"]["problems"] = ["train"]
    config["failures"] = {"retries": int(options.get("targetRunnerRetries", 0))}
    if limit := options.get("targetRunnerTimeout"):
        config["failures"]["time_limit"] = limit
    if bound := options.get("boundMax"):
        config["budget"] = {"seconds": bound}
    entry = scenario.entry()
    if is_parallel or options.get("parallel", 0) > 1:
        entry["program"]["in_place"] = True
    return config | {"algorithms": [entry]}


class _Scenario:
    def __init__(self, options: dict[str, Any], folder: Path) -> None:
        self._options, self._folder = options, folder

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

    def search(self) -> Config:
        options = self._options
        search: Config = {"seeds": 1 if options.get("deterministic") else SEEDS}
        if "seed" in options:
            search["seed"] = int(options["seed"]) % 2**31
        runs = options.get("maxExperiments") or options.get("minExperiments")
        if bool(runs) == bool(options.get("maxTime")):
            raise InputError("it needs one budget: maxExperiments, or else maxTime")
        search |= {"runs": int(runs)} if runs else {"seconds": options["maxTime"]}
        return search | ({"score": "seconds"} if self._caps() else {})

    def _caps(self) -> bool:
        """Return whether irace would cap runs, which makes their cost a time."""
        options = self._options
        is_usual = options.get("maxTime") and options.get("boundMax") and options.get("elitist", 1)
        if options.get("capping") and not options.get("boundMax"):
            raise InputError("capping needs boundMax")
        return bool(options.get("capping", is_usual and not self._is_version_3()))

    def instances(self, suite: str) -> Config | None:
        folder, file = self._path(f"{suite}InstancesDir"), self._file(f"{suite}InstancesFile")
        if suite == "train" and "trainInstancesDir" not in self._options:
            # irace 3 assumes this folder, and irace 4 none.
            is_meant = not file or (self._folder / "Instances").is_dir() or self._is_version_3()
            folder = self._folder / "Instances" if is_meant and not _stands_alone(file) else None
        if not file:
            if suite == "train" and not folder:
                raise InputError("trainInstancesDir and trainInstancesFile are both empty")
            return {"instances": str(folder), "suite": suite} if folder else None
        listed = []
        with located(file):
            for number, line in lines_of(read_text(file, limit=MAX_BYTES)):
                with located(f"line {number}"):
                    first, *others = split(line)
                listed.append([f"{folder}/{first}" if folder else first, *others])
            if not listed:
                raise InputError("it lists no instance")
        return {"instances": listed, "suite": suite}

    def _is_version_3(self) -> bool:
        return not {"digits", "forbiddenFile", "targetRunnerLauncherArgs"}.isdisjoint(self._options)

    def entry(self) -> Config:
        found = self._parameter_file()
        digits = int(found.digits or self._options.get("digits", DIGITS))
        taken = {*ENTRY_KEYS, *OF_THE_RUN, *OF_THE_BUDGET} - {
            "iterations",
            "evaluations",
            "workdir",
        }
        names = {name: name + "_" * (name.lower() in taken) for name in found.parameters}
        program: Config = {"command": self._command(), "value": OUTPUT, "stderr": True}
        program |= {"exit_codes": [0], "folder": str(self._path("execDir") or self._folder)}
        if self._caps() or self._options.get("maxTime"):
            program["clock"] = "value" if self._caps() else "time"
        program["switches"] = {names[k]: each.switch for k, each in found.parameters.items()}
        entry: Config = {"label": self._runner().stem, "program": program}
        for name, parameter in found.parameters.items():
            entry[names[name]] = _range(parameter, digits, names)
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

    def _parameter_file(self) -> ParameterFile:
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
        text, path = self._options.get(option, ""), self._path(option)
        is_bare = text and "/" not in text and not text.startswith(".")
        is_launcher = option == "targetRunnerLauncher"
        if path and is_bare and (shutil.which(text) or (is_launcher and not path.exists())):
            return Path(text)
        return path

    def _command(self) -> str:
        options, runner = self._options, literal(str(self._runner()))
        line = options.get("targetCmdline") or COMMAND_LINE
        if launcher := self._program("targetRunnerLauncher"):
            if former := options.get("targetRunnerLauncherArgs"):
                line = former.replace("{targetRunnerArgs}", line)
            line = line if "{targetRunner}" in line else "{targetRunner} " + line
        places = (
            _PLACES | {"targetRunner": runner} | ({} if options.get("boundMax") else {"bound": ""})
        )
        with located("targetCmdline"):
            words = split(line)
            for name in (name for word in words for name in places_in(word) if name not in places):
                raise InputError(f"{{{name}}} is not one of irace's")
        filled = (re.sub(r"\{(\w+)\}", lambda found: places[found[1]], word) for word in words)
        return shown([literal(str(launcher)) if launcher else runner, *filter(None, filled)])


def _stands_alone(listing: Path | None) -> bool:
    """Return whether a list's first line names a file without the help of `./Instances`."""
    if not (listing and listing.is_file()):
        return False
    first = next((line.split()[0] for _, line in lines_of(read_text(listing, limit=MAX_BYTES))), "")
    return os.path.isfile(listing.parent / first)  # noqa: PTH113


def _range(parameter: Parameter, digits: int, names: dict[str, str]) -> Config | str:
    _, kind, is_log, domain, condition = parameter
    if kind in "co":
        if len(domain) == 1 and not condition:
            return str(domain[0])
        table: Config = {"choices": domain} | ({"ordered": True} if kind == "o" else {})
    else:
        # irace 3 rounds the bounds too.
        ends = [renamed(e, names) if isinstance(e, str) else round(e, digits) for e in domain]
        table = {"low": ends[0], "high": ends[1], "digits": digits if kind == "r" else 0}
        table |= {"log": True} if is_log else {}
    return table | ({"when": renamed(condition, names)} if condition else {})
