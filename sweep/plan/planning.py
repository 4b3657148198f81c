"""A config made concrete: its problems read, its settings listed, its size known."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from problems import catalogue
from problems.base import BaseProblem
from problems.digest import digest_of
from problems.errors import InputError, located
from problems.problem import Problem
from problems.readers.options import FileOptions
from problems.user_code import process_state
from problems.user_code.loading import UserCode
from problems.user_code.workspace import sharing
from sweep.boundary import Budget, Instance, Key, Parameters, Target, Value
from sweep.plan import dependencies
from sweep.plan.columns import column_types
from sweep.plan.config import (
    Config,
    ProblemTable,
    SearchTable,
    read_toml,
    validated,
)
from sweep.plan.effort import Effort, effort
from sweep.plan.entries import Entry, read_entry
from sweep.plan.overrides import override, plain_table
from sweep.plan.ranges import Range
from sweep.plan.settings import Seeds, Setting
from sweep.targets import KINDS
from sweep.targets.live import LiveObjects
from sweep.targets.optimiser import STANDARD_PARAMETERS

MAX_RUNS = 50_000_000
MAX_SETTINGS = 100_000
FIRST_SEARCH_SEED = 1_000_000_000
# Raise it with any change in sweep/search/ that alters a config's trials.
SEARCH_METHOD = 3
DEFAULT_TIME_LIMIT = 6 * 3600.0

ConfigSource = str | Path | Mapping[str, object]


class Search(NamedTuple):
    """A setting that still has ranges in it."""

    base: Setting
    ranges: dict[str, Range]

    def trial_setting(self, study: str, drawn: Parameters) -> Setting:
        """Return the setting of a study's trial, which is named by a hash of its parameters."""
        base, parameters = self.base, {**self.base.parameters, **drawn}
        identity = digest_of(json.dumps([study, parameters, base.per_problem], sort_keys=True))
        return Setting(f"{base.label} #{identity[:12]}", base.label, parameters, base.per_problem)


class Size(NamedTuple):
    problems: int
    settings: int
    seeds: int
    runs: int
    trials: int
    search_runs: int
    """At most: racing stops poor trials early."""
    default_runs: int


@dataclass(frozen=True)
class Plan:
    config: Config
    folder: Path
    problems: dict[str, Instance]
    budgets: dict[str, Budget]
    entries: list[Entry]
    settings: list[Setting]
    searches: list[Search]
    seeds: Seeds
    tuning_problems: list[str]
    search_seeds: Seeds
    confirmation_seeds: Seeds
    size: Size
    depends_on: dict[Key, list[str]]
    """Absolute paths, globs and `$VARIABLES`."""
    arithmetic: process_state.State
    """As the caller had set it. It holds for runs, wherever they are done."""

    @cached_property
    def owners(self) -> dict[Key, Instance | Target]:
        """The problems and the labels."""
        owners: dict[Key, Instance | Target] = {}
        owners.update({("problem", name): each for name, each in self.problems.items()})
        owners.update({("label", name): each for name, each in self.targets.items()})
        return owners

    @cached_property
    def targets(self) -> dict[str, Target]:
        """By label."""
        return {entry.label: entry.target for entry in self.entries}

    @property
    def own_code(self) -> list[UserCode]:
        """All the user's Python that the sweep runs."""
        return [code for owner in self.owners.values() for code in owner.own_code]

    @property
    def search(self) -> SearchTable:
        return self.config.search or SearchTable()

    @property
    def effort(self) -> Effort:
        """Of each study."""
        return effort(self.search, 1 if self.search.per_problem else len(self.tuning_problems))

    @property
    def time_limit(self) -> float:
        seconds = self.config.budget.seconds
        return self.config.failures.time_limit or (
            10 * seconds + 60 if seconds else DEFAULT_TIME_LIMIT
        )

    def parameter_values(self) -> list[tuple[str, Value]]:
        """Return example values of every parameter that needs a column."""
        examples = [pair for entry in self.entries for pair in entry.example_values(self.problems)]
        return [*STANDARD_PARAMETERS.items(), *examples]


def check(config: ConfigSource) -> Size:
    """Validate a config, read its problems, and count its runs.

    Args:
        config: What `run` takes.

    Returns:
        The counts `problems`, `settings`, `seeds`, `runs`, `trials`, `search_runs` and
        `default_runs`, as a named tuple.

    Raises:
        InputError: The config is bad, or past a limit.

    Example:
        >>> sweep.check(config).runs
        18
    """
    return make_plan(config).size


def default_folder(config: ConfigSource) -> Path:
    return Path("results", "sweep" if isinstance(config, Mapping) else Path(config).stem)


def make_plan(source: ConfigSource, overrides: Mapping[str, object] | None = None) -> Plan:
    live = LiveObjects()

    def plan(table: Mapping[str, object], folder: Path) -> Plan:
        config = plain_table(table, live)
        override(config, plain_table(overrides or {}, live))
        with sharing():
            return _plan(validated(Config, config), folder, live)

    if isinstance(source, Mapping):
        return plan(source, Path())
    with located(source):
        return plan(read_toml(Path(source)), Path(source).parent)


def _plan(config: Config, folder: Path, live: LiveObjects) -> Plan:
    depends_on: dict[Key, list[str]] = {}
    problems, budgets = _read_problems(config, folder, live, depends_on)
    entries = _read_entries(config, problems, folder, live, depends_on)
    for entry, (name, problem) in itertools.product(entries, problems.items()):
        entry.target.accept(problem, budgets[name])
    for problem in problems.values():
        if isinstance(problem, Problem) and problem.own_code:
            problem.try_constraints()
    search = config.search or SearchTable()
    with located("search.problems"):
        tuning_problems = _tuning_problems(search, problems, config, folder, live)
    size = _measure(config, entries, len(problems), len(tuning_problems))
    expanded = [(setting, e.ranges) for e in entries for setting in e.settings(entries)]
    name, count = Counter(setting.name for setting, _ in expanded).most_common(1)[0]
    if count > 1:
        raise InputError(f"algorithms: {name!r} is listed twice; give each its own label")
    seeds = np.arange(config.seeds) if isinstance(config.seeds, int) else np.array(config.seeds)
    limit, seconds = config.failures.time_limit, config.budget.seconds
    if limit and seconds and limit <= seconds:
        raise InputError("failures.time_limit: must be above budget.seconds, or every run fails")
    plan = Plan(
        config,
        folder,
        problems,
        budgets,
        entries,
        [setting for setting, ranges in expanded if not ranges],
        [Search(setting, ranges) for setting, ranges in expanded if ranges],
        seeds,
        tuning_problems,
        *_search_seeds(search, seeds),
        size,
        depends_on,
        process_state.arithmetic(),
    )
    with located("algorithms"):
        column_types(plan.parameter_values())
    return plan


def _read_problems(
    config: Config, folder: Path, live: LiveObjects, depends_on: dict[Key, list[str]]
) -> tuple[dict[str, Instance], dict[str, Budget]]:
    problems: dict[str, Instance] = {}
    budgets = {}
    for position, table in enumerate(config.problems, 1):
        with located(f"problems[{position}]"):
            for problem in _find(table, folder, live):
                earlier = problems.setdefault(problem.name, problem)
                if earlier.digest != problem.digest:
                    raise InputError(f"two different problems are both named {problem.name!r}")
                if names := dependencies.of_problem(problem, table.depends_on or [], folder):
                    depends_on.setdefault(("problem", problem.name), []).extend(names)
                # A later mention may add to an earlier one: ["design", { source = "spring", ... }]
                if problem.best_known is not None:
                    problems[problem.name] = problem
                if table.evaluations or problem.name not in budgets:
                    budgets[problem.name] = table.evaluations
    with located("budget"):
        return problems, {
            name: _budget(config, problems[name], own) for name, own in budgets.items()
        }


def _find(table: ProblemTable, folder: Path, live: LiveObjects) -> list[BaseProblem]:
    if (problem := live.find(table.source)) is not None:
        if not isinstance(problem, BaseProblem):
            raise InputError("this is a function; give problems.Problem(function, variables)")
        return [problem]
    options = FileOptions(**table.model_dump(exclude={"source", "evaluations", "depends_on"}))
    return catalogue.find(table.source, folder, options)


def _budget(config: Config, problem: Instance, own_evaluations: int | None) -> Budget:
    limits = config.budget.model_dump()
    if per_variable := limits.pop("evaluations_per_variable"):
        limits["evaluations"] = min(per_variable * problem.size, limits["evaluations"] or math.inf)
    limits["evaluations"] = own_evaluations or limits["evaluations"]
    return Budget(**limits)


def _read_entries(
    config: Config,
    problems: dict[str, Instance],
    folder: Path,
    live: LiveObjects,
    depends_on: dict[Key, list[str]],
) -> list[Entry]:
    entries = []
    targets: dict[str, Target] = {}
    for position, table in enumerate(config.algorithms, 1):
        with located(f"algorithms[{position}]"):
            keys = ({"name": table.name} if table.name else {}) | (table.model_extra or {})
            if not (kind := next((key for key in KINDS if key in keys), None)):
                raise InputError(f"{' or '.join(KINDS)}: this is required")
            with located(kind):
                found = KINDS[kind](keys.pop(kind), folder, live)
            target = targets.setdefault(label := table.label or found.name, found)
            if (target.name, target.revision) != (found.name, found.revision):
                raise InputError(f"label: {label!r} already belongs to another algorithm")
            if "depends_on" in keys and not target.declares("depends_on"):
                names = dependencies.checked(keys.pop("depends_on"), folder)
                depends_on.setdefault(("label", label), []).extend(names)
            entry = read_entry(table, keys, target, problems)
            if entry.ranges and config.search is None:
                raise InputError(f"{min(entry.ranges)}: a range needs a [search] table")
        entries.append(entry)
    return entries


def _tuning_problems(
    search: SearchTable,
    problems: dict[str, Instance],
    config: Config,
    folder: Path,
    live: LiveObjects,
) -> list[str]:
    """Return the names of the problems to tune on.

    Each is a problem's name, a suite, or a source as in the top-level list.
    """
    chosen: set[str] = set()
    for text in search.problems or problems:
        names = {text} & problems.keys()
        names = names or {name for name, problem in problems.items() if problem.suite == text}
        if not names:
            table = next(
                (t for t in config.problems if t.source == text), ProblemTable(source=text)
            )
            names = {problem.name for problem in _find(table, folder, live)}
        if missing := names - problems.keys():
            raise InputError(f"{min(missing)} is not among this sweep's problems")
        chosen |= names
    return sorted(chosen)


def _search_seeds(search: SearchTable, final: Seeds) -> tuple[Seeds, Seeds]:
    """Return the seeds that score trials and those that confirm finalists; no final run uses
    either.
    """
    listed = search.seeds if isinstance(search.seeds, list) else []
    if shared := np.intersect1d(np.array(listed, np.int64), final).tolist():
        raise InputError(f"search.seeds: {int(shared[0])} is also a seed of the final runs")
    taken = {*listed, *final[final >= FIRST_SEARCH_SEED].tolist()}

    def fresh(start: int) -> list[int]:
        unused = (seed for seed in itertools.count(start, 2) if seed not in taken)
        return list(itertools.islice(unused, _count(search.seeds)))

    return np.array(listed or fresh(FIRST_SEARCH_SEED)), np.array(fresh(FIRST_SEARCH_SEED + 1))


def _count(seeds: int | list[int]) -> int:
    return seeds if isinstance(seeds, int) else len(seeds)


def _measure(config: Config, entries: list[Entry], problems: int, tuning_problems: int) -> Size:
    search, seeds = config.search or SearchTable(), _count(config.seeds)
    settings = sum(entry.size for entry in entries)
    searches = sum(entry.size for entry in entries if entry.ranges)
    studies = searches * (problems if search.per_problem else 1)
    each = effort(search, 1 if search.per_problem else tuning_problems)
    size = Size(
        problems,
        settings,
        seeds,
        runs=settings * problems * seeds,
        trials=studies * each.likely_trials,
        search_runs=studies * each.most_runs,
        default_runs=searches * problems * seeds,
    )
    if settings > MAX_SETTINGS:
        raise InputError(f"algorithms: {settings:,} settings; the limit is {MAX_SETTINGS:,}")
    if (total := size.runs + size.search_runs + size.default_runs) > MAX_RUNS:
        raise InputError(
            f"the plan has {total:,} runs; the limit is {MAX_RUNS:,}. "
            "Use fewer seeds, problems, settings or trials"
        )
    return size
