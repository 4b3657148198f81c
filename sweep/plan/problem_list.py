"""A config's `problems`, read, each with its budget."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from problems import catalogue
from problems.base import BaseProblem
from problems.budget import Budget
from problems.errors import InputError, located
from problems.known import with_known
from problems.problem import Problem
from problems.readers.designs import read_designs
from problems.readers.options import FileOptions
from sweep.boundary import Instance
from sweep.formats import Row
from sweep.owners import Key
from sweep.plan import dependencies
from sweep.plan.config import BudgetTable, Config, ProblemTable
from sweep.targets.instances import Argument, attach_best_known, find_instances
from sweep.targets.live import LiveObjects

_NO_FILE_OPTIONS = {
    "source",
    "instances",
    "maximize",
    "suite",
    "evaluations",
    "depends_on",
    "start",
    "known",
}
_OF_EVALUATIONS = ("evaluations", "evaluations_per_variable")


class Finder(NamedTuple):
    folder: Path
    live: LiveObjects
    homes: list[Path]
    """The folders that programs run in, and the config's."""

    def find(self, table: ProblemTable) -> Sequence[Instance]:
        options = FileOptions(**table.model_dump(exclude=_NO_FILE_OPTIONS))
        if table.source is None:
            return self._instances(table, options)
        if (problem := self.live.find(table.source)) is None:
            found = catalogue.find(table.source, self.folder, options)
        elif isinstance(problem, BaseProblem):
            found = [problem]
        else:
            raise InputError("this is a function; give problems.Problem(function, variables)")
        if table.known is None:
            return found
        known = self.live.restored(table.known)
        return [with_known(each, known, self.folder, options) for each in found]

    def designs(self, table: ProblemTable, problem: Instance) -> object:
        """Return a table's `start`: the designs that it lists, or those of its file."""
        if not (isinstance(table.start, str) and isinstance(problem, Problem)):
            return table.start
        options = FileOptions(**table.model_dump(exclude=_NO_FILE_OPTIONS))
        with located(f"start: {table.start}"):
            return read_designs(
                self.folder / Path(table.start).expanduser(), problem.space, options
            )

    def _instances(self, table: ProblemTable, options: FileOptions) -> list[Argument]:
        with located("instances"):
            found = find_instances(table.instances, self.folder, self.homes)
        for each in found:
            each.maximize = bool(table.maximize)
            each.suite = table.suite
        if table.best_known:
            attach_best_known(found, self.folder / Path(table.best_known).expanduser(), options)
        return found


class ProblemList:
    """The problems of a config: those of the final runs, and those that a search tunes on."""

    def __init__(self, config: Config, finder: Finder) -> None:
        self._config = config
        self._finder = finder
        self.problems: dict[str, Instance] = {}
        self.depends_on: dict[Key, list[str]] = {}
        self.starts: dict[str, object] = {}
        """By problem: its known designs, as they were written."""
        self._evaluations: dict[str, int | None] = {}
        for position, table in enumerate(config.problems, 1):
            with located(f"problems[{position}]"):
                for problem in finder.find(table):
                    self._add(problem, table)
        self.final = list(self.problems)
        with located("search.problems"):
            listed = (config.search and config.search.problems) or self.final
            self.tuning = sorted({name for each in listed for name in self._named_by(each)})

    def _add(self, problem: Instance, table: ProblemTable) -> str:
        _avoid_namesakes(problem, self.problems)
        earlier = self.problems.setdefault(name := problem.name, problem)
        if (earlier.digest, earlier.maximize) != (problem.digest, problem.maximize):
            raise InputError(f"two different problems are both named {name!r}")
        inputs = dependencies.of_problem(problem, table.depends_on, self._finder.folder)
        if inputs is not None:
            self.depends_on.setdefault(("problem", name), []).extend(inputs)
        if table.start is not None:
            self.starts[name] = self._finder.designs(table, problem)
        # A later mention may add to an earlier one: ["design", { source = "spring", ... }]
        if problem.best_known is not None or table.known is not None:
            self.problems[name] = problem
        self._evaluations[name] = table.evaluations or self._evaluations.get(name)
        return name

    def _named_by(self, written: str | ProblemTable) -> list[str]:
        """Return the problems of an item of `search.problems`, and add those that are new.

        An item is a problem's name, a suite, or whatever the top-level list takes.
        """
        if isinstance(written, str):
            if written in self.problems:
                return [written]
            if suite := [name for name in self.final if self.problems[name].suite == written]:
                return suite
        table = self._table_for(written) if isinstance(written, str) else written
        return [self._known_as(each) or self._add(each, table) for each in self._finder.find(table)]

    def _table_for(self, text: str) -> ProblemTable:
        tables = self._config.problems
        if all(table.instances for table in tables):
            usual = ProblemTable(instances=text, maximize=tables[0].maximize)
        else:
            usual = ProblemTable(source=text)
        return next((table for table in tables if text in (table.source, table.instances)), usual)

    def _known_as(self, problem: Instance) -> str | None:
        """Return the name that this very problem already has, if it is listed."""
        if (namesake := self.problems.get(problem.name)) and namesake.digest == problem.digest:
            return problem.name
        return self._instance_names.get(problem.digest)

    @cached_property
    def _instance_names(self) -> dict[str, str]:
        return {p.digest: name for name, p in self.problems.items() if isinstance(p, Argument)}

    def budgets(self, changes: BudgetTable | None = None) -> dict[str, Budget]:
        """Return each problem's budget. The keys that `changes` states replace the config's."""
        limits = self._config.budget.model_dump()
        own = self._evaluations
        stated = changes.model_dump(exclude_unset=True) if changes else {}
        if not stated.keys().isdisjoint(_OF_EVALUATIONS):
            limits = limits | dict.fromkeys(_OF_EVALUATIONS)
            own = {}
        return {k: _budget(limits | stated, p, own.get(k)) for k, p in self.problems.items()}


def _avoid_namesakes(problem: Instance, earlier: dict[str, Instance]) -> None:
    """Give an instance such as `test/1.txt` a longer name if `train/1.txt` has taken its own."""
    if isinstance(problem, Argument):
        names = (problem.name, *problem.aliases[1:])
        free = (name for name in names if earlier.get(name, problem).digest == problem.digest)
        problem.name = next(free, problem.name)


def _budget(limits: Row, problem: Instance, own_evaluations: int | None) -> Budget:
    if per_variable := limits.pop("evaluations_per_variable"):
        if not problem.size:
            raise InputError(f"evaluations_per_variable: {problem.name} has no known variables")
        limits["evaluations"] = min(per_variable * problem.size, limits["evaluations"] or math.inf)
    limits["evaluations"] = own_evaluations or limits["evaluations"]
    limits["checkpoints"] = tuple(sorted(set(limits["checkpoints"] or ())))
    with located("budget"):
        return Budget(**limits)
