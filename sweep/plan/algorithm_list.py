"""A config's `[[algorithms]]`, read: what each runs, and which of its keys are parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from problems.budget import Budget
from problems.errors import InputError, located
from problems.workdir import read_workdir
from sweep.boundary import Instance, Target
from sweep.owners import Key
from sweep.plan import dependencies
from sweep.plan.config import Config
from sweep.plan.entries import Entry, read_entry, with_rules
from sweep.plan.workdirs import PlannedWorkdir, planned
from sweep.targets import ENTRY_KEYS, KINDS
from sweep.targets.algorithm_signature import START, AlgorithmSignature
from sweep.targets.live import LiveObjects
from sweep.targets.program import Program

MOST_CORES = 4096
Found = tuple[Target, dict[str, object]]
"""What an entry runs, and its other keys."""


def find_targets(config: Config, folder: Path, live: LiveObjects) -> list[Found]:
    found = []
    for position, table in config.numbered_algorithms:
        with located(f"algorithms[{position}]"):
            keys = ({"name": table.name} if table.name else {}) | (table.model_extra or {})
            written = {key.lower(): key for key in keys}
            if not (kind := next((key for key in KINDS if key in written), None)):
                raise InputError(f"{' or '.join(KINDS)}: this is required")
            with located(kind):
                found.append((KINDS[kind](keys.pop(written[kind]), folder, live), keys))
    return found


def read_entries(
    config: Config,
    found: list[Found],
    problems: dict[str, Instance],
    budgets: Mapping[str, Budget],
    folder: Path,
    live: LiveObjects,
    depends_on: dict[Key, list[str]],
) -> list[Entry]:
    entries = []
    targets: dict[str, Target] = {}
    for (position, table), (new, keys) in zip(config.numbered_algorithms, found, strict=True):
        for name, problem in problems.items():
            new.signature.accept(problem, budgets[name])
        with located(f"algorithms[{position}]"):
            own = _take_own_keys(keys, new, live)
            if isinstance(new, Program) and config.search and config.search.score == "seconds":
                new.score_by_time()
            new.cores = _cores(own.get("cores", 1))
            target = targets.setdefault(label := table.label or new.description.name, new)
            if target.fingerprint() != new.fingerprint():
                raise InputError(f"label: {label!r} already belongs to another algorithm")
            if "depends_on" in own:
                names = dependencies.checked(own["depends_on"], folder)
                depends_on.setdefault(("label", label), []).extend(names)
            if isinstance(signature := target.signature, AlgorithmSignature):
                for key in [
                    k for k in keys if signature.spelling(k) == START and signature.takes_designs
                ]:
                    with located(key):  # a list of designs is no grid
                        keys[key] = signature.check(START, keys[key])
            entry = read_entry(table, keys, target, problems, bool(config.search or config.sample))
            workdir = _workdir(own.get("workdir"), new, folder)
            entry = replace(entry, workdir=workdir, sample=config.sample)
            if target.description.is_external:
                for name, budget in budgets.items():
                    target.signature.complete(
                        {*entry.values, *entry.ranges, *entry.per_problem.get(name, ())}, budget
                    )
            entries.append(with_rules(entry, own.get("forbidden", []), own.get("initial", [])))
    return entries


def add_designs(
    entry: Entry,
    problems: Mapping[str, Instance],
    budgets: Mapping[str, Budget],
    starts: Mapping[str, object],
) -> None:
    """Give the entry each problem's `start`, unless it has its own, and check all its designs."""
    signature = entry.target.signature
    if not (isinstance(signature, AlgorithmSignature) and signature.takes_designs):
        return
    usual = entry.values.get(START, [None])[0]
    for name, problem in problems.items():
        with located(name):
            if name in starts and not usual:
                entry.per_problem.setdefault(name, {}).setdefault(
                    START, signature.check(START, starts[name])
                )
            designs = signature.designs(problem, {START: usual} | entry.per_problem.get(name, {}))
            if len(designs) > (budgets[name].evaluations or math.inf):
                raise InputError(f"start: {len(designs):,} designs need as many evaluations")


def _take_own_keys(keys: dict[str, object], target: Target, live: LiveObjects) -> dict[str, object]:
    """Remove and return the keys of an entry that are ours, and so never parameters."""
    ours = [key for key in keys if key.lower() in ENTRY_KEYS and key.lower() not in KINDS]
    takes_designs = getattr(target.signature, "takes_designs", False)
    for key in keys:
        if (key in ours or (key == START and takes_designs)) and target.signature.declares(key):
            raise InputError(f"{key}: this key is ours, so rename the function's parameter")
    return {key.lower(): live.restored(keys.pop(key)) for key in ours}


def _workdir(written: object, target: Target, folder: Path) -> PlannedWorkdir | None:
    """Return an entry's `workdir`. A program's `in_place` says the same as `"shared"`."""
    program = target if isinstance(target, Program) else None
    if written is not None:
        return planned(read_workdir(written), program.folder if program else folder)
    return PlannedWorkdir() if program and program.is_in_place else None


def _cores(written: object) -> int:
    if type(written) is not int or not 1 <= written <= MOST_CORES:
        raise InputError(f"cores: must be a whole number from 1 to {MOST_CORES}, not {written!r}")
    return written
