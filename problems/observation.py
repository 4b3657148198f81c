"""What a run of any kind found."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from problems.base import Counts, Floats


@dataclass(frozen=True, eq=False)
class Observation:
    """What a run found. docs/results.md defines the columns that have these names."""

    best_value: float | None
    """None if the run saw nothing feasible."""
    seconds: float
    violation: float | None = None
    bound: float | None = None
    hit: bool | None = None
    """If the run does not say, its problem judges the value."""
    evaluations: int | None = None
    evaluations_to_best: int | None = None
    evaluations_to_optimum: int | None = None
    iterations: int | None = None
    stop_reason: str | None = None
    failed_evaluations: int | None = None
    solution: Floats | None = field(default=None, repr=False)
    trace_evaluations: Counts | None = field(default=None, repr=False)
    trace_values: Floats | None = field(default=None, repr=False)
    front: Floats | None = field(default=None, repr=False)
    front_solutions: Floats | None = field(default=None, repr=False)
    metrics: Mapping[str, float] | None = field(default=None, repr=False)
    closest: Floats | None = field(default=None, repr=False)
    continued_from: int | None = field(default=None, repr=False)
    cpu_seconds: float | None = field(default=None, repr=False)
    peak_memory: int | None = field(default=None, repr=False)
