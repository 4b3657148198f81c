"""What every kind of problem offers."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
ROUNDING = 4e-16


class BaseProblem(ABC):
    name: str
    suite: str | None
    maximize: bool
    optimum: float | None
    """Proven. It may stop a run and score it, but never steers one."""
    best_known: float | None
    """Unproven. It scores a run and stops none."""
    tolerance: float
    """The largest gap that counts as reaching the optimum."""
    absolute_tolerance: float | None = None
    """If given, it counts in place of that: the largest shortfall, in the objective's units."""
    noisy = False

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and highest value of each variable."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """A hash of the content."""

    @property
    def stream_key(self) -> str:
        """With the seed, it starts a run's random stream."""
        return self.digest

    @property
    def slack(self) -> float:
        """How far from the optimum a value may lie and still hit it."""
        if self.absolute_tolerance is not None:
            return self.absolute_tolerance
        return self.tolerance * (abs(self.optimum or 0) or 1.0)

    @property
    @abstractmethod
    def kind(self) -> str:
        """`knapsack`, `binary` for a function of 0/1 variables only, or `continuous`."""

    @abstractmethod
    def nearest(self, x: ArrayLike) -> Floats:
        """The allowed point nearest to x: within bounds, discrete variables on their values."""

    @abstractmethod
    def evaluate(self, x: ArrayLike) -> tuple[float, float]:
        """The objective value and the summed constraint violation, which is 0 when feasible."""

    @cached_property
    def size(self) -> int:
        """The number of variables."""
        return len(self.bounds[0])

    def gap(self, value: float) -> float | None:
        """How far a value falls short of the optimum, or else of the best-known value."""
        reference = self.best_known if self.optimum is None else self.optimum
        return None if reference is None else float(gap_to(reference, value, self.maximize))

    def shortfall(self, value: float) -> float | None:
        """The same in the objective's units."""
        reference = self.best_known if self.optimum is None else self.optimum
        if reference is None:
            return None
        return reference - value if self.maximize else value - reference

    def hits(self, value: float) -> bool:
        """A value that beats the stated optimum is no hit: it shows that optimum to be wrong."""
        rounding = ROUNDING * abs(self.optimum or 0) * bool(self.slack)
        return abs(self.shortfall(value) or 0) <= self.slack + rounding


P = TypeVar("P", bound=BaseProblem)
T = TypeVar("T")


def once_per_problem(function: Callable[[P], T]) -> Callable[[P], T]:
    """A cache that lets go of a problem when everyone else has."""
    answers: WeakKeyDictionary[P, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(problem: P) -> T:
        if problem not in answers:
            answers[problem] = function(problem)
        return answers[problem]

    return cached


def gap_to(reference: float, value: ArrayLike, maximize: bool) -> Floats:
    """A fraction of the reference, or the plain difference where that is 0."""
    shortfall = np.subtract(reference, value) if maximize else np.subtract(value, reference)
    return shortfall / (abs(reference) or 1.0)


def digest_of(*parts: str | bytes) -> str:
    hasher = hashlib.blake2b(digest_size=16)
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()
