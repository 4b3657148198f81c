"""A config's `problems`, read, each with its budget."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from problems import catalogue
from problems.base import BaseProblem
from problems.errors import InputError, located
from problems.readers.options import FileOptions
from sweep.boundary import Budget, Instance, Key
from sweep.plan import dependencies
from sweep.plan.config import Config, ProblemTable, SearchTable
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
}


class Finder(NamedTuple):
    folder: Path
    live: LiveObjects
    homes: list[Path]
    """The folders that programs run in, and the config's."""

    def find(self, table: ProblemTable) -> Sequence[Instance]:
        if table.source is None:
            return self._instances(table)
        if (problem := self.live.find(table.source)) is not None:
            if not isinstance(problem, BaseProblem):
                raise InputError("this is a function; give problems.Problem(function, variables)")
            return [problem]
        options = FileOptions(**table.model_dump(exclude=_NO_FILE_OPTIONS))
        return catalogue.find(table.source, self.folder, options)

    def _instances(self, table: ProblemTable) -> list[Argument]:
        with located("instances"):
            found = find_instances(table.instances, self.folder, self.homes)
        for each in found:
            each.maximize, each.suite = bool(table.maximize), table.suite
        if table.best_known:
            attach_best_known(found, self.folder / Path(table.best_known).expanduser())
        return found


def read_problems(
    config: Config, finder: Finder, depends_on: dict[Key, list[str]], starts: dict[str, object]
) -> tuple[dict[str, Instance], dict[str, Budget]]:
    """Return the problems and their budgets, and note each one's `depends_on` and `start`."""
    problems: dict[str, Instance] = {}
    budgets = {}
    for position, table in enumerate(config.problems, 1):
        with located(f"problems[{position}]"):
            for problem in finder.find(table):
                _avoid_namesakes(problem, problems)
                earlier = problems.setdefault(problem.name, problem)
                if (earlier.digest, earlier.maximize) != (problem.digest, problem.maximize):
                    raise InputError(f"two different problems are both named {problem.name!r}")
                if names := dependencies.of_problem(problem, table.depends_on or [], finder.folder):
                    depends_on.setdefault(("problem", problem.name), []).extend(names)
                if table.start is not None:
                    starts[problem.name] = table.start
                # A later mention may add to an earlier one: ["design", { source = "spring", ... }]
                if problem.best_known is not None:
                    problems[problem.name] = problem
                if table.evaluations or problem.name not in budgets:
                    budgets[problem.name] = table.evaluations
    with located("budget"):
        return problems, {
            name: _budget(config, problems[name], own) for name, own in budgets.items()
        }


def _avoid_namesakes(problem: Instance, earlier: dict[str, Instance]) -> None:
    """Give an instance such as `test/1.txt` a longer name if `train/1.txt` has taken its own."""
    if isinstance(problem, Argument):
        names = (problem.name, *problem.aliases[1:])
        free = (name for name in names if earlier.get(name, problem).digest == problem.digest)
        problem.name = next(free, problem.name)


def _budget(config: Config, problem: Instance, own_evaluations: int | None) -> Budget:
    limits = config.budget.model_dump()
    if per_variable := limits.pop("evaluations_per_variable"):
        if not problem.size:
            raise InputError(f"evaluations_per_variable: {problem.name} has no known variables")
        limits["evaluations"] = min(per_variable * problem.size, limits["evaluations"] or math.inf)
    limits["evaluations"] = own_evaluations or limits["evaluations"]
    return Budget(**limits)


def find_tuning_problems(
    search: SearchTable, problems: dict[str, Instance], config: Config, finder: Finder
) -> list[str]:
    """Return the names of the problems to tune on.

    Each is a problem's name, a suite, or a source or instances as in the top-level list.
    """
    chosen: set[str] = set()
    by_digest = {each.digest: name for name, each in problems.items() if isinstance(each, Argument)}
    for text in search.problems or problems:
        names = {text} & problems.keys()
        names = names or {name for name, problem in problems.items() if problem.suite == text}
        if not names:
            has_only_instances = all(table.instances for table in config.problems)
            usual = (
                ProblemTable(instances=text) if has_only_instances else ProblemTable(source=text)
            )
            table = next((t for t in config.problems if text in (t.source, t.instances)), usual)
            names = {
                each.name
                if problems.get(each.name, each).digest == each.digest and each.name in problems
                else by_digest.get(each.digest, each.name)
                for each in finder.find(table)
            }
        if missing := names - problems.keys():
            raise InputError(f"{min(missing)} is not among this sweep's problems")
        chosen |= names
    return sorted(chosen)
