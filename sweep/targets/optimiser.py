"""The door to `faga`: a built-in algorithm, or a user's, on a problem."""

import inspect
from collections.abc import Generator, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import cast

import faga
from faga import solver, stepping
from faga.algorithms import BUILTINS
from faga.common.interface import Algorithm, Builtin, is_own_operator
from faga.common.user_operator import UserOperator
from faga.knapsack.repair.search import ALLOWED
from faga.user.algorithm import UserAlgorithm
from faga.user.run_context import run_context
from problems import catalogue
from problems.base import BaseProblem, Floats
from problems.digest import digest_of
from problems.errors import InputError
from problems.measuring import Measurement
from problems.problem import Problem
from problems.user_code.escaping import Boundary
from problems.user_code.loading import UserCode
from problems.user_code.ownership import users_traceback
from sweep.boundary import Budget, Instance, Observation, Parameters, RunError, Target, Value, Work
from sweep.targets.live import Argument, LiveObjects, with_arguments

STANDARD_PARAMETERS: dict[str, Value] = {name: each.type() for name, each in ALLOWED.items()}
"""A value of the right type for each parameter that has a column in every sweep."""
SOLVE_KEYWORDS = frozenset(inspect.signature(faga.solve).parameters)
solve, default_algorithm, DEFAULT_EVALUATIONS = (
    faga.solve,
    solver.default_algorithm,
    solver.DEFAULT_EVALUATIONS,
)
_observed = attrgetter(*Observation._fields[: Observation._fields.index("cpu_seconds")])


class Optimiser(Target):
    key = "name"

    def __init__(self, written: object, folder: Path, live: LiveObjects) -> None:
        self._written, self._folder = str(written), folder
        self._live: LiveObjects | None = live
        self._operators: dict[str, UserOperator] = {}
        self._arguments: dict[str, Argument] = {}
        self._algorithm = self._find(live.find(self._written) or self._written, folder)
        self.name, self.summary = self._algorithm.name, self._algorithm.summary
        self.counts = self._algorithm.counts
        self.is_builtin = isinstance(self._algorithm, Builtin)

    def _find(self, given: object, folder: Path) -> Algorithm:
        return solver.find_algorithm(given, folder)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_live": None}  # only the plan needs the other live objects

    @property
    def revision(self) -> str:
        return self._algorithm.revision

    @property
    def own_code(self) -> Sequence[UserCode]:
        own = [self._algorithm] if isinstance(self._algorithm, UserAlgorithm) else []
        return [*own, *self.attachments.values()]

    @property
    def attachments(self) -> Mapping[str, UserCode]:
        return {**self._operators, **self._arguments}

    def check(self, parameter: str, value: object) -> Value:
        """Return the value as it is stored. If it stands for a user's object, also keep that."""
        checked = self._algorithm.check(parameter, value)
        if parameter in self._algorithm.operators and is_own_operator(checked):
            if checked not in self._operators:
                function = self._live and self._live.find(checked)
                self._operators[checked] = UserOperator.find(function or checked, self._folder)
            self._operators[checked].check(parameter)
        elif self._live and checked in self._live:
            self._arguments.setdefault(checked, Argument(checked, self._live.find(checked)))
        elif not isinstance(checked, Value):
            raise InputError(f"must be a number, a string, true or false, not {checked!r}")
        return checked

    def as_written(self, home: Path | None) -> dict[str, object]:
        if self.is_builtin:
            return {"name": self.name}
        return {self.key: catalogue.rebased(self._written, self._folder, home)}

    def value_as_written(self, value: Value, home: Path | None) -> object:
        if isinstance(value, str) and value in self._arguments:
            return self._arguments[value].as_written()
        if value in self._operators:
            return catalogue.rebased(str(value), self._folder, home)
        return value

    def accept(self, instance: Instance, budget: Budget) -> None:
        if not isinstance(instance, BaseProblem):
            raise InputError(
                f"{self.name} cannot run on {instance.name}: `instances` are for a program or a "
                "function, and a problem's file goes under `source`"
            )
        try:
            _checked(budget)
        except InputError as error:
            raise InputError(f"budget: {error}") from None

    def declares(self, parameter: str) -> bool:
        return isinstance(self._algorithm, UserAlgorithm) and parameter in self._algorithm.declared

    def takes_any(self) -> bool:
        is_own = isinstance(self._algorithm, UserAlgorithm) and self._algorithm.takes_any
        return is_own and not self.is_outside

    def spelling(self, parameter: str) -> str:
        return self._algorithm.spelling(parameter)

    def is_real(self, parameter: str) -> bool:
        return isinstance(self._algorithm, UserAlgorithm) and parameter in self._algorithm.reals

    def defaults(self, instance: Instance) -> Mapping[str, Value]:
        return self._algorithm.defaults(_problem(instance))

    def starting_values(self, instance: Instance) -> Mapping[str, Value]:
        return self._algorithm.starting_values(_problem(instance))

    def fitted(self, instance: Instance) -> Mapping[str, Value]:
        return self._algorithm.fitted(_problem(instance))

    def resolve(self, instance: Instance, overrides: Parameters) -> Parameters:
        return self._algorithm.resolve(_problem(instance), overrides)

    def is_compiled(self, instance: Instance) -> bool:
        return self._algorithm.is_compiled(_problem(instance))

    def prepare(self, instance: Instance, parameters: Parameters) -> Mapping[str, object]:
        solver.warm_up(self._algorithm, _problem(instance))
        if self.is_builtin:  # it needs values for its inactive parameters too
            parameters = self.resolve(instance, parameters)
        operators = parameters.keys() & self._algorithm.operators.keys()
        own = {key: self._operators.get(str(parameters[key])) for key in operators}
        return {key: own.get(key) or value for key, value in parameters.items()}

    def run(
        self, instance: Instance, parameters: Mapping[str, object], seed: int, budget: Budget
    ) -> Observation:
        problem = cast(BaseProblem, instance)
        if self._arguments:
            parameters = with_arguments(parameters, self._arguments)
        try:
            result = solver.run(self._algorithm, problem, _checked(budget), seed, parameters)
        except solver.UnrepeatableError as error:
            raise RunError(users_traceback(error)) from None
        return Observation(*_observed(result))

    def steps(
        self, instance: Instance, parameters: Parameters, seed: int, budget: Budget
    ) -> Generator[Floats, list[Measurement], Observation]:
        def run(problem: Problem) -> Observation:
            given = with_arguments(self.prepare(problem, parameters), self._arguments)
            result = solver.run(self._algorithm, problem, _checked(budget), seed, given)
            return Observation(*_observed(result))

        apart = stepping.in_a_process if self.own_code else stepping.in_a_thread
        try:
            return (yield from apart(cast(Problem, instance), run))
        except stepping.ChildError as error:
            raise RunError(str(error)) from None

    def measure(self, instance: Instance, x: Floats, seed: int, number: int) -> Measurement:
        problem = cast(Problem, instance)
        own_seed = int(digest_of(problem.stream_key, str(seed), str(number))[:15], 16)
        with run_context([problem.source], own_seed), Boundary():
            return problem.measure_rows(x[None])[0]


def will_compile(name: str | None, problem: BaseProblem) -> bool:
    """Return whether `solve` must first compile the built-in algorithm of this name."""
    algorithm = BUILTINS.get((name or solver.default_algorithm(problem)).lower())
    return bool(
        algorithm and problem.kind in algorithm.tuned and not algorithm.is_compiled(problem)
    )


def describe_builtin(name: str) -> tuple[str, Work] | None:
    """Return a built-in algorithm's summary and what it counts, which older formats lack."""
    algorithm = BUILTINS.get(name)
    return (algorithm.summary, algorithm.counts) if algorithm else None


def _problem(instance: Instance) -> BaseProblem:
    return cast(BaseProblem, instance)


@lru_cache(maxsize=1024)
def _checked(budget: Budget) -> faga.Budget:
    return faga.Budget(*budget)
