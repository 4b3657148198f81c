"""What a run found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.base import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The fields are a stored run's columns; docs/results.md defines them.

    If the run saw nothing feasible, `best_value` and `solution` are None.
    """

    algorithm: str
    problem: str
    seed: int
    parameters: dict[str, Any]
    best_value: float | None
    feasible: bool
    violation: float | None
    optimum: float | None
    best_known: float | None
    bound: float | None
    gap: float | None
    shortfall: float | None = None
    hit: bool | None
    evaluations: int
    evaluations_to_best: int | None
    evaluations_to_optimum: int | None
    iterations: int
    seconds: float
    stop_reason: str
    solution: Floats | None = field(repr=False)
    trace_evaluations: NDArray[np.int64] = field(repr=False)
    trace_values: Floats = field(repr=False)
