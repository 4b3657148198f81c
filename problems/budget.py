"""When a run stops."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real

from problems.errors import InputError

LARGEST_COUNT, MOST_CHECKPOINTS = 10**15, 32


@dataclass(frozen=True)
class Budget:
    """When a run stops, which is at whichever limit comes first. A user's algorithm is handed one.

    Args:
        evaluations: The most evaluations of the problem.
        iterations: The most iterations.
        seconds: The most time.
        stagnation: The most iterations in a row that do not improve the best solution.
        stop_at_optimum: Whether to stop on reaching the problem's proven optimum.
        checkpoints: Up to 32 counts of evaluations, at which the trace keeps the exact best value.

    Raises:
        InputError: A limit is not above 0.

    Example:
        >>> faga.Budget(evaluations=1000).evaluations
        1000
    """

    evaluations: int | None = None
    iterations: int | None = None
    seconds: float | None = None
    stagnation: int | None = None
    """Iterations in a row that do not improve the best solution."""
    stop_at_optimum: bool = False
    checkpoints: tuple[int, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        counts = {key: getattr(self, key) for key in ("evaluations", "iterations", "stagnation")}
        for key, count in counts.items():
            if count is not None and not (
                isinstance(count, Integral) and 0 < int(count) <= LARGEST_COUNT
            ):
                raise InputError(f"{key} must be a whole number from 1 to 1e15, not {count!r}")
        if len(self.checkpoints) > MOST_CHECKPOINTS:
            raise InputError(f"there are at most {MOST_CHECKPOINTS} checkpoints")
        seconds = self.seconds
        if seconds is not None and not (isinstance(seconds, Real) and 0 < seconds < math.inf):
            raise InputError(f"seconds must be a number above 0, not {seconds!r}")


def limits_of(budget: Budget) -> dict[str, float]:
    """Return the limits that are set, by name. Checkpoints limit nothing."""
    return {name: value for name, value in vars(budget).items() if value and name != "checkpoints"}


def as_text(budget: Budget) -> str:
    """Return the limits as the column `budget` holds them."""
    limits = limits_of(budget).items()
    return ", ".join(name if value is True else f"{name}={value}" for name, value in limits)


def require_a_limit(budget: Budget) -> None:
    """Refuse a budget under which an algorithm might never stop. A program stops by itself."""
    if not limits_of(budget).keys() - {"stop_at_optimum"}:
        raise InputError("no limit is set; give evaluations, iterations, seconds or stagnation")
