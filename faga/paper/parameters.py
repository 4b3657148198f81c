"""The parameters of the built-in algorithms: their ranges and their tuned defaults."""

import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from numbers import Real
from typing import Any, NamedTuple

from problems.base import BaseProblem
from problems.errors import InputError
from problems.problem import Integer, Problem


class Allowed(NamedTuple):
    type: type
    low: float
    high: float

    def check(self, value: Any) -> Any:
        """The value in its proper type."""
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and self.low <= value <= self.high) or (self.type is int and value % 1):
            kind = "a whole number" if self.type is int else "a number"
            raise InputError(f"must be {kind} from {self.low:g} to {self.high:g}, not {value!r}")
        return self.type(value)


PARAMETERS = {
    "population": Allowed(int, 2, 10_000),
    "alpha": Allowed(float, 0, 1e6),
    "beta0": Allowed(float, 0, 1e6),
    "gamma": Allowed(float, 0, 1e12),
    "crossover_rate": Allowed(float, 0, 1),
    "mutation_rate": Allowed(float, 0, 1),
    "offspring": Allowed(int, 1, 100_000),
    "tournament_size": Allowed(int, 1, 10_000),
    "penalty": Allowed(float, 0, 1e100),
    "sigma": Allowed(float, 0, 1e6),
    "alpha_decay": Allowed(float, 0, 300),
    "sigma_decay": Allowed(float, 0, 300),
    "fireflies": Allowed(int, 0, 10_000),
    "core": Allowed(int, 1, 1_000_000),
    "patience": Allowed(int, 1, 10**12),
}


@lru_cache(maxsize=1024)
def kind_of(problem: BaseProblem) -> str:
    """`knapsack`, `binary` for a function of 0/1 variables only, or `continuous`."""
    if not isinstance(problem, Problem):
        return "knapsack"
    is_binary = all(isinstance(v, Integer) and (v.low, v.high) == (0, 1) for v in problem.variables)
    return "binary" if is_binary else "continuous"


@cache
def tuned_defaults(algorithm: str) -> dict[str, dict[str, Any]]:
    """By kind of problem. An algorithm takes these kinds, and these parameters, and no others."""
    tables = tomllib.loads((files("faga.paper") / "defaults.toml").read_text("utf-8"))[algorithm]
    if "continuous" in tables:
        # A knapsack's penalty is in units of profit per weight, which a function does not have.
        tables["binary"] = tables["knapsack"] | {"penalty": tables["continuous"]["penalty"]}
    return {
        kind: {name: PARAMETERS[name].check(value) for name, value in table.items()}
        for kind, table in tables.items()
    }
