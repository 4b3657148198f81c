"""A setting is one combination of parameters; a cell is a setting on a problem, for some seeds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Seeds = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Setting:
    name: str
    label: str
    parameters: Mapping[str, Any]
    """Only those that were given; the others take their defaults. None marks one as inactive."""
    per_problem: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def on(self, problem: str) -> Mapping[str, Any]:
        return {**self.parameters, **self.per_problem.get(problem, {})}


class Cell(NamedTuple):
    setting: Setting
    problem: str
    seeds: Seeds


def name_with(label: str, parameters: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key}={value}" for key, value in parameters.items())
    return f"{label} ({listed})" if listed else label
