"""What a run found."""

from dataclasses import dataclass, field
from typing import Any

from problems.base import Counts, Floats
from problems.observation import Observation


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Observation):
    """What a run found. The attributes are a stored run's columns.

    Attributes:
        algorithm: The name of what ran.
        problem: The problem's name.
        seed: The run's seed.
        parameters: The values used, defaults included.
        best_value: Of the best feasible solution, or None if the run saw nothing feasible.
        feasible: Whether it saw something feasible.
        violation: The least violation that it saw.
        optimum: The problem's proven optimum, if known.
        best_known: The problem's best-known value, if it has one.
        bound: On a knapsack, a value that no solution exceeds.
        gap: The shortfall, as a fraction of the optimum or else of the best-known value.
        shortfall: How far the best value is from that, in the objective's units.
        hit: Whether the optimum was reached, or None if none is known.
        evaluations: How many the run spent.
        evaluations_to_best: When it first had its best value.
        evaluations_to_optimum: When it first had the optimum.
        iterations: How many it did.
        seconds: Its time, without compilation.
        stop_reason: The limit that ended it, or `optimum`, `finished` or `unproven`. It is
            `unfinished` while an `Optimizer` has budget left.
        solution: The best feasible solution, or None.
        trace_evaluations: The evaluations at which the best value improved.
        trace_values: The best value from each of those on.
        failed_evaluations: Under `on_failure="worst"`, how many were ranked last.
        front: With several objectives, a row of their values for each point that the run found and
            no other beats. `best_value` is then its hypervolume.
        front_solutions: A row for each of those points.
        metrics: By name: a simulation's other numbers at the solution, and what a user's algorithm
            gave to `problem.record`.
        closest: With nothing feasible, the point with the least violation.
        point: The solution, or else the closest point, as the problem's functions take it: by name,
            if the variables have names. For a front, it is a list of them.
        reference_point: Where a front's hypervolume is measured from.
        continued_from: How many earlier evaluations the run went on from, if it did.
        cpu_seconds: None. A sweep measures it for programs and functions.
        peak_memory: None, likewise.

    Example:
        >>> result = faga.solve("f3")
        >>> result.best_value, result.hit, result.solution.tolist()
        (35.0, True, [1.0, 1.0, 0.0, 1.0])
    """

    algorithm: str
    problem: str
    seed: int
    parameters: dict[str, Any]
    feasible: bool
    optimum: float | None
    best_known: float | None
    gap: float | None
    shortfall: float | None = None
    point: Any = field(default=None, repr=False)
    reference_point: tuple[float, ...] | None = field(default=None, repr=False)
    # An algorithm always has these, which a program may lack.
    evaluations: int
    iterations: int
    stop_reason: str
    trace_evaluations: Counts = field(repr=False)
    trace_values: Floats = field(repr=False)
    metrics: dict[str, float] = field(default_factory=dict, repr=False)
