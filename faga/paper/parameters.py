"""The tuned defaults of the FAGA paper's algorithms."""

import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

from faga.common.interface import Parameters
from faga.common.parameters import PARAMETERS
from faga.common.relaxation import relaxation
from problems.base import BaseProblem, once_per_problem
from problems.knapsack import Knapsack

# The profit of a unit of weight at the margin, over the problems that the penalties were tuned on.
TUNED_PRICES, TYPICAL_PRICE = (0.25, 6.0), 2.0
# Below the price, a penalty still works if it pays to pack only a few items too many.
LOWEST_PENALTY, FEW = 3.9, 4

_TUNED = tomllib.loads((files("faga.paper") / "defaults.toml").read_text("utf-8"))


def tuned_defaults(algorithm: str) -> dict[str, dict[str, Any]]:
    """Return an algorithm's defaults, by kind of problem."""
    tables = dict(_TUNED[algorithm])
    # A knapsack's penalty is in units of profit per weight, which a function does not have.
    tables["binary"] = tables["knapsack"] | {"penalty": tables["continuous"]["penalty"]}
    tables["permutation"] = tables["continuous"] | tables["permutation"]
    return {
        kind: {name: PARAMETERS[name].check(value) for name, value in table.items()}
        for kind, table in tables.items()
    }


def penalty_in_own_units(problem: BaseProblem, tuned: Parameters) -> Parameters:
    """Return the default penalty, where a knapsack's units call for another.

    A penalty is a price per unit of weight, so it follows what that unit is worth.
    """
    if not isinstance(problem, Knapsack):
        return {}
    price = _unusual_price(problem)
    return {"penalty": float(f"{tuned['penalty'] * price / TYPICAL_PRICE:.4g}")} if price else {}


@once_per_problem
def _unusual_price(problem: Knapsack) -> float | None:
    """Return the highest of the LP's prices, unless the tuned penalties suit it."""
    whole = problem.whole
    lp = relaxation(problem)
    units = whole.profit_scale / whole.weight_scales
    price = float((lp.prices / units).max())
    tempting = whole.profits > np.minimum(lp.prices, LOWEST_PENALTY * units) @ whole.weights
    overpacked = tempting[lp.items].sum() - lp.greedy.sum()
    return None if TUNED_PRICES[0] <= price <= TUNED_PRICES[1] and overpacked <= FEW else price
