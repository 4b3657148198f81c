"""The 0-1 knapsack problem with one or many constraints (Eq. 6.1.1 and 6.1.2)."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from problems.base import BaseProblem, Floats, ObjectiveValue
from problems.digest import digest_of
from problems.errors import InputError
from problems.fronts import objectives_of
from problems.whole_numbers import restate

MAX_ITEMS = 1_000_000
MAX_CONSTRAINTS = 1_000
MAX_WEIGHTS = 20_000_000


class Knapsack(BaseProblem):
    """Choose items for the most profit, within every capacity.

    Args:
        profits: One for each item; or, for several objectives, a row of those for each.
        weights: A row for each constraint. With one constraint, a flat list will do.
        capacities: One for each constraint, or a single number.
        name: Its name in results.
        suite: The group that statistics pool it with.
        optimum: The proven optimum, if known. It scores a run and may stop it.
        best_known: The best value known, if it is unproven. It only scores a run.
        item_names: For printing a solution.
        constraint_names: Likewise.
        reference_point: For several objectives: where hypervolume is measured from. It is 0.

    Raises:
        InputError: A number is negative or not finite, the shapes disagree, or it is too large.

    Example:
        >>> faga.solve(problems.Knapsack([6, 4, 3], [4, 3, 3], 6)).best_value
        7.0
    """

    maximize = True
    kind = "knapsack"
    reading = ""
    """How its file was read, if it came from one."""
    display_only = (*BaseProblem.display_only, "reading", "item_names", "constraint_names")

    def __init__(
        self,
        profits: ArrayLike,
        weights: ArrayLike,
        capacities: ArrayLike,
        *,
        name: str = "knapsack",
        suite: str | None = None,
        optimum: float | None = None,
        best_known: float | None = None,
        item_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        reference_point: ArrayLike | None = None,
    ) -> None:
        self.name = name
        self.suite = suite
        rows = _numbers(profits, "profits", dimensions=2)
        self.profits = rows if len(rows) > 1 else rows[0]
        if len(rows) > 1 or reference_point is not None:
            corner = [0] * len(rows) if reference_point is None else reference_point
            self.aims = objectives_of(len(rows), True, corner)
        self.weights = _numbers(weights, "weights", dimensions=2)
        self.capacities = _numbers(capacities, "capacities", dimensions=1)
        items = rows.shape[1]
        constraints = len(self.capacities)
        check_size(items, constraints)
        if self.weights.shape != (constraints, items):
            raise InputError(
                f"{items} profits and {constraints} capacities need {constraints} rows of "
                f"{items} weights, not {len(self.weights)} rows of {self.weights.shape[1]}"
            )
        if item_names is not None:
            self.item_names = _names(item_names, "item", items)
        self.constraint_names = _names(constraint_names, "constraint", constraints)
        self.whole = restate(rows[0], self.weights, self.capacities)
        # Profits with more digits than a sum can hold leave rounding in the optimum.
        self.tolerance = 0.0 if self.whole.profit_scale <= 1e9 and not self.aims else 1e-12
        self.optimum = self.attainable(optimum, "optimum")
        self.best_known = self.attainable(best_known, "best-known value")

    def __repr__(self) -> str:
        return f"<Knapsack {self.name}: {self.size} items, {len(self.capacities)} constraints>"

    @cached_property
    def item_names(self) -> tuple[str, ...]:
        return _names(None, "item", self.weights.shape[1])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.zeros(self.weights.shape[1]), np.ones(self.weights.shape[1])

    @cached_property
    def digest(self) -> str:
        arrays = [self.profits, self.weights, self.capacities]
        arrays += [np.array(self.aims.reference_point)] if self.aims else []
        return digest_of(*(array.astype("<f8").tobytes() for array in arrays))

    def _in_digest(self) -> Collection[str]:
        return "profits", "weights", "capacities", "whole", "aims"

    @cached_property
    def whole_profits(self) -> tuple[Floats, Floats]:
        """A row of whole numbers for each objective, and what each row was multiplied by."""
        rows = [
            restate(row, self.weights[:1], self.capacities[:1])
            for row in np.atleast_2d(self.profits)
        ]
        return np.array([row.profits for row in rows]), np.array([row.profit_scale for row in rows])

    def nearest(self, x: ArrayLike) -> Floats:
        return (np.asarray(x) >= 0.5).astype(np.float64)  # Eq. 6.2.3

    def evaluate(self, x: ArrayLike) -> tuple[ObjectiveValue, float]:
        whole = self.whole
        chosen = np.asarray(x, np.float64)
        value: ObjectiveValue = float(whole.profits.dot(chosen)) / whole.profit_scale
        if self.aims:
            value = self.whole_profits[0].dot(chosen) / self.whole_profits[1]
        excess = whole.weights.dot(chosen) - whole.capacities
        if all(amount <= 0 for amount in excess.tolist()):  # several times faster than NumPy's
            return value, 0.0
        return value, float((np.maximum(excess, 0) / whole.weight_scales).sum())

    def loads(self, x: ArrayLike) -> Floats:
        """Return how much of each capacity a choice of items uses.

        Args:
            x: A 0 or a 1 for each item.

        Returns:
            The summed weights, one for each constraint.

        Example:
            >>> problems.Knapsack([6, 4, 3], [4, 3, 3], 6).loads([0, 1, 1]).tolist()
            [6.0]
        """
        return self.whole.weights @ np.asarray(x, np.float64) / self.whole.weight_scales

    def attainable(self, value: float | None, what: str) -> float | None:
        """Check that a stated value could be the profit of some choice of items.

        Args:
            value: The value, or None.
            what: What to call it in an error.

        Returns:
            The value without rounding noise, or None for None.

        Raises:
            InputError: It is negative, or above the sum of all profits.

        Example:
            >>> problems.Knapsack([0.1, 0.2], [1, 1], 2).attainable(0.1 + 0.2, "optimum")
            0.3
        """
        if value is None or self.aims:
            return value
        scale = self.whole.profit_scale
        total = self.whole.profits.sum() / scale
        if not 0 <= value <= total * (1 + 1e-12):
            raise InputError(
                f"the {what} {value:.15g} is not between 0 and the sum of all profits, {total:.15g}"
            )
        on_grid = round(value * scale) / scale
        return on_grid if math.isclose(value, on_grid, rel_tol=1e-13) else float(value)


def check_size(items: int, constraints: int) -> None:
    for count, limit, what in (
        (items, MAX_ITEMS, "items"),
        (constraints, MAX_CONSTRAINTS, "constraints"),
        (items * constraints, MAX_WEIGHTS, "weights"),
    ):
        if not 1 <= count <= limit:
            raise InputError(f"{count:,} {what}; a knapsack has 1 to {limit:,}")


def _numbers(values: ArrayLike, what: str, dimensions: int) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, ndmin=dimensions, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers, in rows of equal length") from None
    if array.ndim != dimensions:
        raise InputError(f"{what} must have {dimensions} dimension(s), not {array.ndim}")
    if len(bad := np.argwhere(~np.isfinite(array) | (array < 0))):
        place = bad[0].tolist()[what == "profits" and len(array) == 1 :]
        raise InputError(
            f"{what}{place} is {array[tuple(bad[0])]}; it must be finite and 0 or more"
        )
    array += 0.0  # -0.0 would hash as another problem
    array.flags.writeable = False
    return array


def _names(names: Sequence[str] | None, what: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{what} {number}" for number in range(1, count + 1))
    if len(names) != count:
        raise InputError(f"{len(names)} names for {count} {what}s")
    return tuple(map(str, names))
