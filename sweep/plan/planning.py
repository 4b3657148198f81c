"""A config made concrete: its problems read, its settings listed, its size known."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from problems.budget import Budget, as_text
from problems.digest import digest_of
from problems.errors import InputError, located, unknown
from problems.problem import Problem
from problems.user_code import data_files, loading, process_state
from problems.user_code.loading import UserCode
from problems.user_code.workspace import sharing
from sweep.boundary import Instance, Parameters, Target, Value
from sweep.isolation.site import Limits
from sweep.owners import Key
from sweep.plan.algorithm_list import add_designs, find_targets, read_entries
from sweep.plan.columns import column_types
from sweep.plan.config import Config, SearchTable
from sweep.plan.dependencies import home_of
from sweep.plan.effort import Effort, effort
from sweep.plan.entries import Entry
from sweep.plan.keys import Keys
from sweep.plan.overrides import override, plain_table
from sweep.plan.problem_list import Finder, ProblemList
from sweep.plan.ranges import Range
from sweep.plan.reading import read_config
from sweep.plan.reported import Reported, read_entries_of_results
from sweep.plan.selection import select_problems
from sweep.plan.settings import Cell, Seeds, Setting, interleaved
from sweep.plan.smac import fill_in_spaces
from sweep.plan.space import Drawn, SearchSpace
from sweep.plan.workdirs import PlannedWorkdir, joined, planned
from sweep.tables import validated
from sweep.targets.instances import Argument
from sweep.targets.live import LiveObjects
from sweep.targets.optimiser import STANDARD_PARAMETERS
from sweep.targets.program import Program

MAX_RUNS = 50_000_000
MAX_SETTINGS = 100_000
FIRST_SEARCH_SEED = 1_000_000_000
"""A search's seeds lie far from those of the final runs, which must not have been tuned on."""
DEFAULT_TIME_LIMIT = 6 * 3600.0

ConfigSource = str | Path | Mapping[str, object]


class Search(NamedTuple):
    """A setting that still has ranges in it."""

    base: Setting
    space: SearchSpace
    initial: Sequence[Parameters] = ()
    own_budget: str = ""
    """The search's budget for a run, if it has one. Trials under different ones are different."""

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self.space.ranges

    def known_defaults(self, own: Parameters) -> Drawn:
        """Return the searched parameters' defaults, stated or the target's `own`, in the ranges."""
        start = self.space.start(own)
        return {
            name: span.default if start[name] is None else start[name]
            for name, span in self.ranges.items()
            if span.default is not None or (name in own and start[name] is not None)
        }

    def has_defaults(self, own: Parameters) -> bool:
        """Return whether a run needs no value for some searched parameter."""
        return bool(self.known_defaults(own) or (self.space.optional and not self.initial))

    def first_settings(self, defaults: Parameters) -> list[Drawn]:
        """Return the setting to beat, and then the other initial ones.

        That is the defaults; or, if there are none, the first initial setting.
        """
        initial = [drawn for wanted in self.initial if (drawn := self.space.exactly(wanted))]
        first = [self.space.start(defaults)] if self.has_defaults(defaults) or not initial else []
        return list({tuple(each.values()): each for each in [*first, *initial]}.values())

    def trial_setting(self, study: str, drawn: Parameters) -> Setting:
        """Return the setting of a study's trial, which is named by a hash of its parameters."""
        base = self.base
        parameters = {**self.base.parameters, **drawn}
        parts = [study + self.own_budget, parameters, base.per_problem]
        parts += [base.per_size] if base.per_size else []
        identity = digest_of(json.dumps(parts, sort_keys=True))
        return replace(base, name=f"{base.label} #{identity[:12]}", parameters=parameters)


class Size(NamedTuple):
    problems: int
    settings: int
    seeds: int
    runs: int
    trials: int
    search_runs: int
    """The most runs of the searches. Racing usually stops poor trials early."""
    default_runs: int


@dataclass(frozen=True)
class Plan:
    config: Config
    folder: Path
    problems: dict[str, Instance]
    """All the problems, those that only a search runs on included."""
    final_problems: list[str]
    budgets: dict[str, Budget]
    search_budgets: dict[str, Budget]
    entries: list[Entry]
    settings: list[Setting]
    searches: list[Search]
    seeds: Seeds
    tuning_problems: list[str]
    search_seeds: Seeds
    confirmation_seeds: Seeds
    size: Size
    depends_on: dict[Key, list[str]]
    """Absolute paths, globs and `$VARIABLES`: what is stated, and what a `workdir` copies."""
    states_inputs: set[Key]
    """The problems and labels that have a `depends_on`, if only an empty one."""
    workdirs: dict[Key, PlannedWorkdir]
    arithmetic: process_state.State
    """The caller's settings for floating-point errors, decimals and recursion. They hold for all
    runs.
    """
    own_sampler: object = None
    """The user's Optuna sampler, or what makes one."""
    file: Path | None = None
    """The config's file."""
    reported: Sequence[Reported] = ()
    """The results that were made elsewhere."""

    @cached_property
    def owners(self) -> dict[Key, Instance | Target]:
        """The problems and the labels."""
        owners: dict[Key, Instance | Target] = {}
        owners.update({("problem", name): each for name, each in self.problems.items()})
        owners.update({("label", name): each for name, each in self.targets.items()})
        return owners

    @cached_property
    def targets(self) -> dict[str, Target]:
        """The target of each label."""
        return {entry.label: entry.target for entry in self.entries}

    @cached_property
    def expensive(self) -> dict[str, Problem]:
        return {k: p for k, p in self.problems.items() if isinstance(p, Problem) and p.expensive}

    def is_users(self, owner: Key) -> bool:
        """Return whether a problem or a label is the user's own code or program."""
        each = self.owners[owner]
        return bool(each.own_code) or (isinstance(each, Target) and each.description.is_external)

    @property
    def own_code(self) -> list[UserCode]:
        """All the user's Python that the sweep runs."""
        return [code for owner in self.owners.values() for code in owner.own_code]

    @property
    def search(self) -> SearchTable:
        return self.config.search or SearchTable()

    @property
    def effort(self) -> Effort:
        """How each study divides its runs."""
        return effort(self.search, 1 if self.search.per_problem else len(self.tuning_problems))

    @property
    def time_limit(self) -> float:
        tables = filter(None, [self.config.budget, self.search.budget])
        seconds = max(table.seconds or 0 for table in tables)
        return self.config.failures.time_limit or (
            10 * seconds + 60 if seconds else DEFAULT_TIME_LIMIT
        )

    def time_out(self, problem: str) -> float:
        """Return the time at which a search counts a run as unfinished."""
        return self.search_budgets[problem].seconds or self.time_limit

    def budget_of(self, cell: Cell) -> Budget:
        return cell.budget or self.budgets[cell.problem]

    def interleaved(self, cells: Sequence[Cell]) -> list[Cell]:
        """Return runs that will be compared, in an order in which drift favours no setting."""
        targets = (self.targets[label] for label in {cell.setting.label for cell in cells})
        is_outside = any(target.description.is_external for target in targets)
        is_timed = self.config.budget.seconds or self.search.score == "seconds"
        return interleaved(cells, by_seed=bool(is_outside or is_timed))

    def key(self, setting: Setting, problem: str, keys: Keys, budget: Budget | None = None) -> str:
        """Return the key of a setting's runs on a problem, under the final budget or another."""
        parameters = setting.resolved(self.targets[setting.label].signature, self.problems[problem])
        return keys.of(setting.label, problem, parameters, as_text(budget or self.budgets[problem]))

    @property
    def limits(self) -> Limits:
        memory = self.config.failures.memory_limit
        return Limits(self.time_limit, int(memory * 1e6) if memory else None)

    def starting_values(self, search: Search, problems: Sequence[str]) -> Parameters:
        """Return the target's own defaults on these problems. The first that has one counts."""
        target = self.targets[search.base.label]
        tables = [
            target.signature.starting_values(self.problems[name]) for name in reversed(problems)
        ]
        found = {key: value for table in tables for key, value in table.items()}
        return {key: value for key, value in found.items() if key not in search.base.per_size}

    def defaults_of(self, search: Search) -> Setting:
        """Return the setting that a tuned one is compared with.

        It leaves the target's own defaults unstated, since they may differ by problem or lie
        outside the ranges, unless that setting would be forbidden.
        """
        own = self.starting_values(search, self.final_problems)
        base = search.base
        first = search.first_settings(own)[0]
        said = {
            key: value
            for key, value in first.items()
            if (key not in own and value is not None) or search.ranges[key].default is not None
        }
        target = self.targets[base.label]
        if search.space.forbidden and any(
            search.space.broken_rule({**target.signature.starting_values(problem), **said})
            for problem in self.problems.values()
        ):
            said = first
        return replace(base, name=f"{base.name} (defaults)", parameters={**base.parameters, **said})

    def uncompiled(self) -> Iterator[tuple[Target, Instance]]:
        """Yield the pairs whose first run would compile. The first problems stand for all."""
        first = itertools.islice(self.problems.values(), 100)
        pairs = itertools.product(self.targets.values(), first)
        return (pair for pair in pairs if not pair[0].is_compiled(pair[1]))

    def declared_files(self) -> dict[Key, list[str]]:
        """Return the files that `depends_on` lists, which programs need on every node."""
        return {
            owner: [str(path) for name in names for path in data_files.matching(name)]
            for owner, names in self.depends_on.items()
        }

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


def make_plan(
    source: ConfigSource, overrides: Mapping[str, object] | None = None, is_parallel: bool = False
) -> Plan:
    """Read a config. `is_parallel` stands for the `parallel` option of an irace scenario."""
    live = LiveObjects()

    def plan(table: Mapping[str, object], changes: Mapping[str, object], folder: Path) -> Plan:
        config = plain_table(table, live)
        override(config, plain_table(changes, live))
        fill_in_spaces(config, folder)
        with sharing():
            return _plan(validated(Config, config), folder, live)

    if isinstance(source, Mapping):
        return plan(source, overrides or {}, Path())
    with located(source):
        file = Path(source)
        return replace(
            plan(*read_config(file, overrides or {}, is_parallel), file.parent), file=file
        )


def _plan(config: Config, folder: Path, live: LiveObjects) -> Plan:
    targets = find_targets(config, folder, live)
    search = config.search or SearchTable()
    homes = [folder.resolve(), *(each.folder for each, _ in targets if isinstance(each, Program))]
    listed = ProblemList(config, Finder(folder, live, homes[::-1]))
    problems = listed.problems
    depends_on = listed.depends_on
    with located("budget"):
        budgets = listed.budgets()
    with located("search.budget"):
        search_budgets = listed.budgets(search.budget) if search.budget else budgets
    entries = read_entries(config, targets, problems, budgets, folder, live, depends_on)
    for entry in entries:
        add_designs(entry, problems, budgets, listed.starts)
        if search.budget and entry.is_searched:
            for name in listed.tuning:
                with located("search.budget"):
                    entry.target.signature.accept(problems[name], search_budgets[name])
    states_inputs = set(depends_on)
    workdirs = _workdirs(problems, entries)
    for owner, workdir in workdirs.items():
        if names := [name for name in workdir.names if data_files.matching(name)]:
            depends_on[owner] = list(dict.fromkeys([*depends_on.get(owner, ()), *names]))
    for problem in problems.values():
        if isinstance(problem, Problem) and problem.own_code:
            problem.try_constraints()
    for name in problems.keys() - listed.tuning:
        if isinstance(held_out := problems[name], Argument):
            held_out.position += "t"
    size = _measure(config, entries, len(listed.final), len(listed.tuning))
    expanded = [(setting, e) for e in entries for setting in e.settings(entries)]
    name, count = Counter(setting.name for setting, _ in expanded).most_common(1)[0]
    if count > 1:
        raise InputError(f"algorithms: {name!r} is listed twice; give each its own label")
    seeds = np.arange(config.seeds) if isinstance(config.seeds, int) else np.array(config.seeds)
    own_budget = search.budget.model_dump_json(exclude_unset=True) if search.budget else ""
    search_seeds, confirmation_seeds = _search_seeds(
        search, seeds, effort(search, 1 if search.per_problem else len(listed.tuning)).seeds
    )
    plan = Plan(
        config=config,
        folder=folder,
        problems=problems,
        final_problems=listed.final,
        budgets=budgets,
        search_budgets=search_budgets,
        entries=entries,
        settings=[setting for setting, e in expanded if not e.is_searched],
        searches=[
            Search(s, e.space(s.parameters), e.initial, own_budget)
            for s, e in expanded
            if e.is_searched
        ],
        seeds=seeds,
        tuning_problems=listed.tuning,
        search_seeds=search_seeds,
        confirmation_seeds=confirmation_seeds,
        size=size,
        depends_on=depends_on,
        states_inputs=states_inputs,
        workdirs=workdirs,
        arithmetic=process_state.arithmetic(),
        own_sampler=_own_sampler(search.sampler, folder, live),
        reported=read_entries_of_results(
            config,
            folder,
            {name: problems[name] for name in listed.final},
            {e.label for e in entries},
        ),
    )
    _check_limits(plan)
    with located("budget.checkpoints"):
        _check_checkpoints(plan)
    with located("report"):
        _check_report(plan)
    if size.runs + size.search_runs > size.problems:
        _require_reference_points(problems)
    with located("algorithms"):
        column_types(plan.parameter_values())
    return plan


def _own_sampler(written: str, folder: Path, live: LiveObjects) -> object:
    with located("search.sampler"):
        if loading.is_reference(written):
            return loading.load(written, folder, lambda *_: [])[0]
        return live.find(written)


def _check_limits(plan: Plan) -> None:
    failures = plan.config.failures
    search = plan.search
    if failures.memory_limit and not any(t.description.keeps_limits for t in plan.targets.values()):
        raise InputError("failures.memory_limit: this is for programs, and there is none")
    searching = plan.search_budgets[plan.tuning_problems[0]].seconds
    seconds = max(plan.config.budget.seconds or 0, searching or 0)
    if failures.time_limit and failures.time_limit <= seconds:
        raise InputError("failures.time_limit: must be above budget.seconds, or every run fails")
    if search.score == "seconds" and not (failures.time_limit or searching):
        raise InputError("search.score: 'seconds' needs budget.seconds or failures.time_limit")


def _check_checkpoints(plan: Plan) -> None:
    if not (checkpoints := plan.config.budget.checkpoints):
        return
    most = max(budget.evaluations or math.inf for budget in plan.budgets.values())
    if max(checkpoints) > most:
        raise InputError(f"{max(checkpoints):,} is more than the budget of {most:,} evaluations")
    for label, target in plan.targets.items():
        if target.description.is_external:
            raise InputError(f"{label} gives only its final value")
    for name, problem in plan.problems.items():
        if getattr(problem, "noisy", False) or getattr(problem, "aims", None):
            raise InputError(
                f"{name} is noisy or has several objectives, so only a run's final answer is judged"
            )


def _check_report(plan: Plan) -> None:
    """Refuse an unknown name now, and not when the runs are done."""
    if not (report := plan.config.report):
        return
    suites = {name: plan.problems[name].suite for name in plan.final_problems}
    tuned_on = set(plan.tuning_problems if plan.searches else ())
    shown = select_problems(report.problems or suites, suites, tuned_on)
    select_problems(report.figure_problems or (), {name: suites[name] for name in shown}, tuned_on)
    known = list(dict.fromkeys([*plan.targets, *(each.label for each in plan.reported)]))
    for label in (label for label in report.labels or () if label not in known):
        raise unknown("label", label, known)
    labels = report.labels or known
    names = [*labels, *(setting.name for setting in plan.settings if setting.label in labels)]
    if report.against not in (None, *names):
        raise unknown("label or setting", str(report.against), names)


def _require_reference_points(problems: dict[str, Instance]) -> None:
    for name, problem in problems.items():
        if isinstance(problem, Problem) and problem.aims and not problem.aims.reference_point:
            raise InputError(
                f"{name} needs a reference_point, or its runs' hypervolumes cannot be compared. "
                "`solve` chooses one, and says which"
            )


def _workdirs(problems: dict[str, Instance], entries: list[Entry]) -> dict[Key, PlannedWorkdir]:
    found: dict[Key, PlannedWorkdir] = {}
    for name, problem in problems.items():
        if isinstance(problem, Problem) and problem.workdir:
            with located(name):
                found["problem", name] = planned(problem.workdir, home_of(problem))
    for entry in entries:
        if own := entry.workdir:
            found["label", entry.label] = joined([found.get(("label", entry.label), own), own])
    return found


def _search_seeds(search: SearchTable, final: Seeds, count: int) -> tuple[Seeds, Seeds]:
    """Return the seeds that score trials and those that confirm finalists; no final run uses
    either.
    """
    listed = search.seeds if isinstance(search.seeds, list) else []
    if shared := np.intersect1d(np.array(listed, np.int64), final).tolist():
        raise InputError(f"search.seeds: {int(shared[0])} is also a seed of the final runs")
    taken = {*listed, *final[final >= FIRST_SEARCH_SEED].tolist()}

    def fresh(start: int) -> list[int]:
        unused = (seed for seed in itertools.count(start, 2) if seed not in taken)
        return list(itertools.islice(unused, count))

    return np.array(listed[:count] or fresh(FIRST_SEARCH_SEED)), np.array(
        fresh(FIRST_SEARCH_SEED + 1)
    )


def _count(seeds: int | list[int]) -> int:
    return seeds if isinstance(seeds, int) else len(seeds)


def _measure(config: Config, entries: list[Entry], problems: int, tuning_problems: int) -> Size:
    search = config.search or SearchTable()
    seeds = _count(config.seeds)
    searches = sum(entry.size for entry in entries if entry.is_searched)
    settings = sum(entry.size for entry in entries) + searches * (search.elites - 1)
    studies = searches * (problems if search.per_problem else 1)
    each = effort(search, 1 if search.per_problem else tuning_problems)
    size = Size(
        problems,
        settings,
        seeds,
        runs=settings * problems * seeds,
        trials=studies * each.likely_trials,
        search_runs=studies * each.most_runs * (2 if search.explain else 1),
        default_runs=searches * problems * seeds if search.compare else 0,
    )
    if settings > MAX_SETTINGS:
        raise InputError(f"algorithms: {settings:,} settings; the limit is {MAX_SETTINGS:,}")
    if search.seconds and not (search.runs or search.trials):  # then nothing can be foretold
        size = size._replace(trials=studies, search_runs=0)
    if (total := size.runs + size.search_runs + size.default_runs) > MAX_RUNS:
        raise InputError(
            f"the plan has {total:,} runs; the limit is {MAX_RUNS:,}. "
            "Use fewer seeds, problems, settings or trials"
        )
    return size
