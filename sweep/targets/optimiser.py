"""The door to `faga`: a built-in algorithm, or a user's, on a problem."""

import inspect
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import faga
from faga import solver, stepping
from faga.algorithms import BUILTINS
from faga.common.interface import Builtin
from faga.common.searched import Earlier
from faga.judging import UnrepeatableError
from faga.knapsack.repair.search import ALLOWED
from faga.user.algorithm import UserAlgorithm
from faga.user.run_context import run_context
from problems import catalogue
from problems.answers import ShapeError
from problems.base import BaseProblem, Floats
from problems.budget import Budget
from problems.digest import digest_of
from problems.measuring import Measurement
from problems.observation import Observation
from problems.problem import Problem
from problems.user_code.escaping import Boundary
from problems.user_code.loading import UserCode
from problems.user_code.ownership import users_traceback
from sweep.boundary import (
    Description,
    Failure,
    Instance,
    Parameters,
    Run,
    RunError,
    Target,
    Value,
    Work,
    within_cap,
)
from sweep.isolation.site import Site
from sweep.targets.algorithm_signature import START, AlgorithmSignature
from sweep.targets.live import LiveObjects

STANDARD_PARAMETERS: dict[str, Value] = {name: each.type() for name, each in ALLOWED.items()}
"""A value of the right type for each parameter that has a column in every sweep."""
SOLVE_KEYWORDS = frozenset(inspect.signature(faga.solve).parameters) - {START}
BRIEF_WORK = 20_000_000
"""Evaluations times variables. Each such unit takes a built-in algorithm 1 to 100 ns."""
DEFAULT_EVALUATIONS = solver.DEFAULT_EVALUATIONS
note_reference_point = solver.note_reference_point
upper_bound = solver.upper_bound
default_algorithm = solver.default_algorithm


class Optimiser(Target):
    signature: AlgorithmSignature

    def __init__(self, written: object, folder: Path, live: LiveObjects) -> None:
        self._written = str(written)
        self._folder = folder
        self._algorithm = solver.find_algorithm(live.find(self._written) or self._written, folder)
        self.signature = AlgorithmSignature(self._algorithm, folder, live)

    @property
    def description(self) -> Description:
        algorithm = self._algorithm
        is_builtin = isinstance(self._algorithm, Builtin)
        return Description(
            algorithm.name, algorithm.summary, algorithm.revision, algorithm.counts, is_builtin
        )

    @property
    def own_code(self) -> Sequence[UserCode]:
        own = [self._algorithm] if isinstance(self._algorithm, UserAlgorithm) else []
        return [*own, *self.attachments.values()]

    @property
    def attachments(self) -> Mapping[str, UserCode]:
        return {**self.signature.operators, **self.signature.live_values}

    def as_written(self, home: Path | None) -> dict[str, object]:
        if isinstance(self._algorithm, Builtin):
            return {"name": self._algorithm.name}
        return {"name": catalogue.rebased(self._written, self._folder, home)}

    def is_brief(self, instance: Instance, budget: Budget) -> bool:
        description = self.description
        is_even = description.is_builtin and description.counts in ("evaluations", "repairs")
        return is_even and (budget.evaluations or math.inf) * instance.size <= BRIEF_WORK

    def is_compiled(self, instance: Instance) -> bool:
        return self._algorithm.is_compiled(cast(BaseProblem, instance))

    def compile(self, instance: Instance) -> None:
        self._algorithm.compile(cast(BaseProblem, instance))

    def bind(self, instance: Instance, parameters: Parameters, site: Site) -> Run:
        return within_cap(self._bound(cast(BaseProblem, instance), parameters))

    def _bound(
        self, problem: BaseProblem, parameters: Parameters, earlier: Earlier = ()
    ) -> Callable[[int, Budget], faga.Result]:
        algorithm = self._algorithm
        signature = self.signature
        solver.warm_up(algorithm, problem)
        start = signature.designs(problem, parameters)
        given: dict[str, object] = {
            k: v for k, v in parameters.items() if not (start and k == START)
        }
        if isinstance(algorithm, Builtin):  # it needs values for its inactive parameters too
            given = algorithm.resolve(problem, given)
        for key in given.keys() & algorithm.operators.keys():
            given[key] = signature.operators.get(str(given[key]), given[key])

        def run(seed: int, budget: Budget) -> faga.Result:
            arguments = given if isinstance(algorithm, Builtin) else signature.for_a_run(given)
            try:
                return solver.run(algorithm, problem, budget, seed, arguments, start, earlier)
            except UnrepeatableError as error:
                raise RunError(users_traceback(error)) from None

        return run

    def steps(
        self,
        problem: Problem,
        parameters: Parameters,
        seed: int,
        budget: Budget,
        earlier: Earlier,
    ) -> Generator[Floats, list[Measurement], Observation]:
        """Do a run on an expensive problem: yield its points, and be sent what was measured."""
        apart = stepping.in_a_process if self.own_code else stepping.in_a_thread

        def run(own: Problem) -> Observation:
            result = self._bound(own, parameters, earlier)(seed, budget)
            return replace(result, parameters={}, point=None)  # the user's objects may not pickle

        try:
            return (yield from apart(problem, run))
        except stepping.ChildError as error:
            raise RunError(str(error)) from None


def measure(problem: Problem, x: Floats, number: int, seed: int) -> Measurement | Failure:
    """Do one evaluation of a run on an expensive problem."""
    own_seed = int(digest_of(problem.stream_key, str(seed), str(number))[:15], 16)
    try:
        with run_context([problem.source], own_seed), Boundary():
            return problem.measure_rows(x[None])[0]
    except ShapeError as error:
        return Failure(str(error), is_slip=True)


def describe_builtin(name: str) -> tuple[str, Work] | None:
    """Return a built-in algorithm's summary and what it counts."""
    algorithm = BUILTINS.get(name)
    return (algorithm.summary, algorithm.counts) if algorithm else None
