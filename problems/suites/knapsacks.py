"""The FAGA paper's 20 single and 30 multidimensional knapsacks."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from problems.knapsack import Knapsack


@cache
def package_data(name: str) -> Any:
    return json.loads((files("problems.suites") / "data" / f"{name}.json").read_text("utf-8"))


def skp(name: str) -> Knapsack:
    entry = package_data("skp")["problems"][name]
    numbers = entry["profits"], entry["weights"], entry["capacity"]
    return Knapsack(*numbers, name=name, suite="skp", optimum=entry["optimum"])


def weish(name: str) -> Knapsack:
    """Return a WEISH problem. All 30 draw their items from the front of one list of 90."""
    shared = package_data("weish")
    entry = shared["problems"][name]
    items = entry["items"]
    weights = [row[:items] for row in shared["weights"]]
    numbers = shared["profits"][:items], weights, entry["capacities"]
    return Knapsack(*numbers, name=name, suite="weish", optimum=entry["optimum"])
