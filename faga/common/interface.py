"""What an algorithm offers to the solver and to sweeps."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, cast

from faga.common import callbacks
from faga.common.searched import SearchedProblem
from faga.common.tally import Outcome
from faga.compiled import cache
from problems.base import BaseProblem
from problems.budget import Budget
from problems.digest import digest_of
from problems.errors import InputError, unknown
from problems.knapsack import Knapsack
from problems.problem import Problem
from problems.user_code.loading import is_reference
from problems.variables import Binary, Permutation, Variable
from problems.variables import Real as RealVariable

Parameters = Mapping[str, Any]
"""Parameter values by name. Kernels take them as they are."""
Work = Literal["evaluations", "repairs", "packings", "steps"]
"""What a run counts as its evaluations."""


class Algorithm(ABC):
    name: str
    summary: str
    """What it is, in a line."""
    counts: Work = "evaluations"
    operators: Mapping[str, "Operator"] = MappingProxyType({})

    @property
    @abstractmethod
    def revision(self) -> str:
        """Changes whenever the same setting could give another result."""

    @abstractmethod
    def defaults(self, problem: BaseProblem) -> Parameters: ...

    @abstractmethod
    def check(self, parameter: str, value: object) -> object:
        """Return the value in its proper type, or an InputError."""

    @abstractmethod
    def run(
        self, problem: BaseProblem, budget: Budget, seed: int, parameters: Parameters
    ) -> Outcome: ...

    @abstractmethod
    def resolve(self, problem: BaseProblem, overrides: Parameters) -> dict[str, Any]:
        """Return every parameter that acts on this problem, with its value."""

    def is_compiled(self, problem: BaseProblem) -> bool:
        """Return whether this machine has the kernels that `warm_up` needs."""
        return True

    def compile(self, problem: BaseProblem) -> None:
        """Put those kernels into the machine's cache. No code of the user's runs."""
        return

    def starting_values(self, problem: BaseProblem) -> Parameters:
        """Return the values that a search's first trial takes."""
        return self.defaults(problem)

    @abstractmethod
    def warm_up(self, problem: BaseProblem) -> None:
        """Compile what the problem needs, so that no run's clock counts it."""


class Allowed(NamedTuple):
    type: type
    low: float
    high: float

    def check(self, value: object) -> object:
        """Return the value in its proper type."""
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        number = cast(float, value) if is_number else math.nan
        if not self.low <= number <= self.high or (self.type is int and number % 1):
            kind = "a whole number" if self.type is int else "a number"
            raise InputError(f"must be {kind} from {self.low:g} to {self.high:g}, not {value!r}")
        return self.type(value)


BATCH = Allowed(int, 1, 1000)
"""How many points an algorithm may propose at once."""


class OneOf(NamedTuple):
    names: tuple[str, ...]

    def check(self, value: object) -> str:
        plain = re.sub(r"[ _]", "-", str(value).lower().replace("é", "e"))
        if plain not in self.names:
            raise unknown("value", str(value), self.names)
        return plain


class Operator(NamedTuple):
    """A parameter that names a step, or a user's function. A run stores it only if it is given."""

    for_bits: tuple[str, ...]
    for_reals: tuple[str, ...]
    """The names for real variables. The first is the FAGA paper's."""
    for_permutations: tuple[str, ...] = ()
    """The names for permutations, if they differ from those for real variables."""

    def names(self, problem: BaseProblem) -> tuple[str, ...]:
        if problem.kind == "permutation":
            return self.for_permutations or self.for_reals
        return self.for_reals if problem.kind == "continuous" else self.for_bits

    def check(self, value: object) -> object:
        if is_own_operator(value):
            return value
        names = self.for_bits + self.for_reals + self.for_permutations
        return OneOf(tuple(dict.fromkeys(names))).check(value)


def is_own_operator(value: object) -> bool:
    return callable(value) or (isinstance(value, str) and (is_reference(value) or value[:1] == "<"))


@dataclass(frozen=True, eq=False)
class Builtin(Algorithm):
    name: str
    code_revision: int
    """Raise it with any change that alters a result; tests/faga/test_revisions.py notices."""
    function: Callable[[Any, Budget, int, Parameters], Outcome]
    allowed: Mapping[str, Allowed | OneOf]
    tuned: Mapping[str, Parameters]
    """The defaults, by kind of problem. It takes these kinds and parameters, and no others."""
    summary: str
    fit: Callable[[Any, Parameters], Parameters] | None = None
    """Returns the defaults that must differ on a problem from the tuned ones. It may refuse the
    problem.
    """
    operators: Mapping[str, Operator] = field(default_factory=dict)
    counts: Work = "evaluations"
    takes_several: bool = False
    """Whether the algorithm takes several objectives."""

    @cached_property
    def revision(self) -> str:
        """The code's revision and a hash of the defaults.

        The defaults for permutations are left out, since rows had been cited before they existed.
        """
        tuned = {kind: table for kind, table in self.tuned.items() if kind != "permutation"}
        return f"{self.code_revision}-{digest_of(repr(tuned))[:8]}"

    def defaults(self, problem: BaseProblem) -> Parameters:
        if problem.aims and not self.takes_several:
            raise InputError(
                f"{self.name} takes one objective, and {problem.name} has {problem.objectives}; "
                "use faga-pareto"
            )
        if self.takes_several and not problem.aims:
            raise InputError(f"{self.name} takes several objectives, and {problem.name} has one")
        if problem.kind not in self.tuned:
            if "knapsack" in self.tuned:
                raise InputError(
                    f"{self.name} solves only knapsacks, and {problem.name} is not one"
                )
            raise InputError(
                f"{self.name} solves no knapsacks, and {problem.name} is one; use beam"
            )
        tuned = self.tuned[problem.kind]
        return {**tuned, **(self.fit(problem, tuned) if self.fit else {})}

    def starting_values(self, problem: BaseProblem) -> Parameters:
        usual = {
            key: names[0] for key, each in self.operators.items() if (names := each.names(problem))
        }
        return {**self.defaults(problem), **usual}

    def check(self, parameter: str, value: object) -> object:
        own = [key for key in self.allowed if any(key in table for table in self.tuned.values())]
        if parameter in self.operators:
            return self.operators[parameter].check(value)
        if parameter in own:
            return self.allowed[parameter].check(value)
        if parameter in self.allowed or not own:
            raise InputError(
                f"{self.name} has no such parameter; it takes {', '.join(own) or 'none'}"
            )
        raise unknown("parameter", parameter, [*own, *self.operators])

    def run(
        self, problem: BaseProblem, budget: Budget, seed: int, parameters: Parameters
    ) -> Outcome:
        return self.function(problem, budget, seed, parameters)

    def resolve(self, problem: BaseProblem, overrides: Parameters) -> dict[str, Any]:
        resolved = {
            key: overrides.get(key, default) for key, default in self.defaults(problem).items()
        }
        for key, operator in self.operators.items():
            if key in overrides and (names := operator.names(problem)):
                resolved[key] = value = overrides[key]
                if not (value is None or value in names or is_own_operator(value)):
                    raise InputError(
                        f"{key}: on {problem.name} it is one of {', '.join(names)}; not {value}"
                    )
        return resolved

    def compile(self, problem: BaseProblem) -> None:
        stand_in = _stand_in(problem)
        self.run(stand_in, Budget(iterations=3), 0, self.defaults(stand_in))
        cache.note(f"{self._module}-{problem.kind}", self._module)

    def warm_up(self, problem: BaseProblem) -> None:
        self.compile(problem)
        if isinstance(problem, Problem) and SearchedProblem(problem).may_compile:
            with problem.activated():
                callbacks.compiled(problem)

    def is_compiled(self, problem: BaseProblem) -> bool:
        return cache.is_noted(f"{self._module}-{problem.kind}", self._module)

    @property
    def _module(self) -> str:
        return str(getattr(self.function, "func", self.function).__module__)


def _stand_in(problem: BaseProblem) -> BaseProblem:
    """Return a tiny problem that takes the same compiled path."""
    if problem.aims and isinstance(problem, Knapsack):
        return Knapsack([[6, 4, 3], [1, 2, 3]], [4, 3, 3], 6)
    if isinstance(problem, Knapsack):
        rows = min(2, len(problem.capacities))
        return Knapsack([6, 4, 3], [[4, 3, 3], [2, 2, 1]][:rows], [6, 3][:rows])
    kinds: dict[str, Variable] = {"binary": Binary(), "permutation": Permutation(2)}
    variables = [kinds.get(problem.kind, RealVariable(0, 1))] * 2
    if problem.aims:
        return SearchedProblem(Problem(lambda x: x[:2], variables, objectives=2))
    return SearchedProblem(Problem(sum, variables, noisy=problem.noisy))
