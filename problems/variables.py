"""The kinds of variable. The `repr` of each is part of what seeds a run, so it never changes."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from problems.errors import InputError

LARGEST_INTEGER = 2**52  # past it a float has no halves, so rounding to whole numbers goes astray
MOST_ITEMS = 10_000


@dataclass(frozen=True, repr=False)
class Real:
    """A variable that takes any number between two bounds.

    Args:
        low: The lowest value.
        high: The highest value.
        log: Whether algorithms search it on a log scale, so that each decade gets an equal share.
        step: If given, it takes only `low`, `low + step`, `low + 2 * step` and so on.

    Raises:
        InputError: A bound is not finite, `low` is above `high`, a log scale reaches 0, or the
            step is not above 0.

    Example:
        >>> problems.Real(100, 1e6, log=True)
        Real(low=100, high=1000000.0, log=True)
    """

    low: float
    high: float
    log: bool = field(default=False, kw_only=True)
    step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.high - self.low) and self.low <= self.high):
            raise InputError(f"{self}: the bounds must be finite, and low not above high")
        if self.log and self.low <= 0:
            raise InputError(f"{self}: on a log scale, low must be above 0")
        finest = max(-self.low, self.high) / LARGEST_INTEGER
        if self.step is not None and not max(finest, 0) < self.step < math.inf:
            raise InputError(f"{self}: the step must be above 0, and not lost in rounding")

    def __getstate__(self) -> dict[str, object]:
        """Leave out the options that are not set, so that the hash of users' code stays put."""
        return {k: v for k, v in vars(self).items() if v or k not in ("log", "step")}

    def __repr__(self) -> str:
        fields = ", ".join(f"{key}={value!r}" for key, value in self._shown().items())
        return f"{type(self).__qualname__}({fields})"

    def _shown(self) -> dict[str, object]:
        names = (*self.__dataclass_fields__, "labels")
        return {key: value for key, value in self.__getstate__().items() if key in names}


@dataclass(frozen=True, repr=False)
class Integer(Real):
    """A variable that takes whole numbers.

    Args:
        low: The lowest value.
        high: The highest value, which is included.
        log: Whether algorithms search it on a log scale.
        step: If given, it takes only `low`, `low + step` and so on.

    Raises:
        InputError: A bound or the step is not a whole number within ±2^52, or as for `Real`.

    Example:
        >>> problems.Integer(1, 6)
        Integer(low=1, high=6)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low % 1 or self.high % 1 or (self.step or 0) % 1:
            raise InputError(f"{self}: the bounds must be whole numbers, and so must a step")
        if max(-self.low, self.high) > LARGEST_INTEGER:
            raise InputError(
                f"{self}: x holds floats, which count exactly only up to 2^52; "
                "let the variable be an offset, and add the rest in the objective"
            )


class Binary(Integer):
    """A variable that is 0 or 1.

    Example:
        >>> problems.Problem(sum, [problems.Binary()] * 8).kind
        'binary'
    """

    def __init__(self) -> None:
        super().__init__(0, 1)


class Category(Integer):
    """A variable whose values have no order, such as a colour or a material.

    Args:
        n: How many values there are, or their labels. An array x holds the position from 0, and a
            named variable is given the label.

    Raises:
        InputError: n is neither a whole number of 1 or more, nor a list of distinct labels.

    Example:
        >>> problems.Category(["steel", "zinc"])
        Category(low=0, high=1, labels=('steel', 'zinc'))
    """

    labels: tuple[Hashable, ...] = ()

    def __init__(self, n: int | Sequence[Hashable]) -> None:
        labels: tuple[Hashable, ...] = ()
        if isinstance(n, Sequence | np.ndarray) and not isinstance(n, str):
            labels = tuple(each.item() if isinstance(each, np.generic) else each for each in n)
            are_plain = all(isinstance(each, str | int | float) for each in labels)
            n = len(labels) if are_plain and 0 < len(set(labels)) == len(labels) else n
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(
                f"Category takes a count of 1 or more, or a list of distinct texts or numbers; "
                f"not {n!r}"
            )
        super().__init__(0, int(n) - 1)
        vars(self).update({"labels": labels} if labels else {})


class Choice:
    """A variable that takes one of a list of numbers. Their order by size guides the search.

    Args:
        values: The numbers, in any order.

    Raises:
        InputError: There is none, or one is not a finite number.

    Example:
        >>> problems.Choice([2.5, 0.5, 1])
        Choice([0.5, 1.0, 2.5])
    """

    def __init__(self, values: Iterable[float]) -> None:
        try:
            values = list(values)
            self.values = tuple(sorted({float(value) for value in values}))
        except (TypeError, ValueError):
            self.values = ()
        if not self.values or not all(map(math.isfinite, self.values)):
            raise InputError("Choice needs a list of one or more finite numbers")
        for value in values:
            if isinstance(value, int | np.integer) and int(value) != int(float(value)):
                raise InputError(f"Choice: x holds floats, and no float is exactly {value}")
        self.low, self.high = self.values[0], self.values[-1]

    def __repr__(self) -> str:
        return f"Choice({list(self.values)})"


@dataclass(frozen=True)
class Permutation:
    """A variable that is an order of n items: each of the whole numbers from 0 to n - 1, once.

    It takes n entries of an array x. If all the variables are permutations, x holds integers.

    Args:
        n: How many items there are, up to 10,000.

    Raises:
        InputError: n is not a whole number within that limit.

    Example:
        >>> climb = problems.Problem(lambda x: x @ np.arange(4), [problems.Permutation(4)])
        >>> faga.solve(climb, evaluations=200).solution.tolist()
        [3, 2, 1, 0]
    """

    n: int

    def __post_init__(self) -> None:
        if not (isinstance(self.n, int | np.integer) and 1 <= self.n <= MOST_ITEMS):
            raise InputError(f"Permutation takes 1 to {MOST_ITEMS:,} items, not {self.n!r}")
        vars(self)["n"] = int(self.n)


Variable = Real | Choice | Permutation
