"""The algorithms by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from faga.budget import Budget
from faga.knapsack import highs
from faga.knapsack.repair import search as repair
from faga.paper import loop, runner
from faga.paper.parameters import PARAMETERS, kind_of, tuned_defaults
from faga.tally import Outcome
from faga.user import callbacks
from problems.base import BaseProblem, digest_of
from problems.errors import InputError, unknown
from problems.knapsack import Knapsack
from problems.problem import Binary, Problem, Real

Parameters = Mapping[str, Any]


class Algorithm(ABC):
    name: str

    @property
    @abstractmethod
    def revision(self) -> str:
        """Changes whenever the same setting could give another result."""

    @abstractmethod
    def defaults(self, problem: BaseProblem) -> Parameters: ...

    @abstractmethod
    def check(self, parameter: str, value: Any) -> Any:
        """The value in its proper type, or an InputError."""

    @abstractmethod
    def run(self, problem: Any, budget: Budget, seed: int, parameters: Parameters) -> Outcome: ...

    def resolve(self, problem: BaseProblem, given: Parameters) -> dict[str, Any]:
        """Every parameter that acts on this problem, with its value."""
        return {**self.defaults(problem), **given}

    def warm_up(self, problem: BaseProblem) -> None:  # noqa: B027
        """Compile what the problem needs, so that no run's clock counts it."""


@dataclass(frozen=True)
class Builtin(Algorithm):
    name: str
    code_revision: int
    """Raise it with any change that alters a result; tests/faga/test_revisions.py notices."""
    function: Callable[[Any, Budget, int, Parameters], Outcome]

    def __reduce__(self) -> tuple[Any, ...]:
        return builtin, (self.name,)

    @property
    def revision(self) -> str:
        return f"{self.code_revision}-{digest_of(repr(tuned_defaults(self.name)))[:8]}"

    def defaults(self, problem: BaseProblem) -> Parameters:
        if (defaults := tuned_defaults(self.name).get(kind_of(problem))) is None:
            raise InputError(f"{self.name} solves only knapsacks, and {problem.name} is not one")
        return defaults

    def check(self, parameter: str, value: Any) -> Any:
        own = [
            key for key in PARAMETERS if any(key in t for t in tuned_defaults(self.name).values())
        ]
        if parameter in own:
            return PARAMETERS[parameter].check(value)
        if parameter in PARAMETERS:
            raise InputError(
                f"{self.name} has no such parameter; it takes {', '.join(own) or 'none'}"
            )
        raise unknown("parameter", parameter, own)

    def run(self, problem: Any, budget: Budget, seed: int, parameters: Parameters) -> Outcome:
        return self.function(problem, budget, seed, parameters)

    def resolve(self, problem: BaseProblem, given: Parameters) -> dict[str, Any]:
        return {key: given.get(key, default) for key, default in self.defaults(problem).items()}

    def warm_up(self, problem: BaseProblem) -> None:
        stand_in = _stand_in(kind_of(problem))
        self.run(stand_in, Budget(evaluations=200), 0, self.defaults(stand_in))
        if isinstance(problem, Problem):
            callbacks.compiled(problem)


def _stand_in(kind: str) -> BaseProblem:
    """A tiny problem that takes the same compiled path as others of its kind."""
    if kind == "knapsack":
        return Knapsack([5, 4, 4], [[3, 2, 2], [1, 2, 1]], [4, 3])
    return Problem(sum, [Binary() if kind == "binary" else Real(0, 1)])


BUILTINS = {
    algorithm.name: algorithm
    for algorithm in (
        Builtin("fa", 1, partial(runner.run, loop.FA)),
        Builtin("ga", 1, partial(runner.run, loop.GA)),
        Builtin("faga", 1, partial(runner.run, loop.FAGA)),
        Builtin("faga-2019", 1, partial(runner.run, loop.FAGA_2019)),
        Builtin("faga-repair", 1, repair.run),
        Builtin("highs", 1, highs.run),
    )
}


def builtin(name: str) -> Builtin:
    if name.lower() not in BUILTINS:
        raise unknown("algorithm", name, BUILTINS)
    return BUILTINS[name.lower()]
