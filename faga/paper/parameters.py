"""The parameters of the paper's algorithms: their ranges and their tuned defaults."""

import tomllib
from importlib.resources import files
from typing import Any

from faga.interface import Allowed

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
}
_TUNED = tomllib.loads((files("faga.paper") / "defaults.toml").read_text("utf-8"))


def tuned_defaults(algorithm: str) -> dict[str, dict[str, Any]]:
    """By kind of problem."""
    tables = dict(_TUNED[algorithm])
    # A knapsack's penalty is in units of profit per weight, which a function does not have.
    tables["binary"] = tables["knapsack"] | {"penalty": tables["continuous"]["penalty"]}
    return {
        kind: {name: PARAMETERS[name].check(value) for name, value in table.items()}
        for kind, table in tables.items()
    }
