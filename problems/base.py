"""What every kind of problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from problems.fronts import Objectives
from problems.user_code.identity import identify
from problems.user_code.loading import UserCode

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
ROUNDING = 4e-16
ObjectiveValue = Any
"""A float, or an array if there are several objectives. It is left open so that users' code, which
knows its problem, needs no cast.
"""
Fingerprint = dict[str, Any]
"""All that can decide a run's row, by name and in JSON's types."""


class BaseProblem(ABC):
    name: str
    suite: str | None
    maximize: bool
    optimum: float | None
    """The proven optimum. It may stop a run and score it, but never steers one."""
    best_known: float | None
    """The best value known, which is unproven. It scores a run and stops none."""
    tolerance: float
    """The largest gap that counts as reaching the optimum."""
    absolute_tolerance: float | None = None
    """The largest shortfall that counts as a hit, in the objective's units. It replaces
    `tolerance`.
    """
    noisy = False
    corrections = 0
    """How often this built-in problem has been corrected, which outdates its stored runs."""
    checkpoint = 0
    """The evaluations after which others have published their results. Traces keep that moment."""
    depends_on: tuple[str, ...] | None = None
    aims: Objectives | None = None
    """The objectives, if there are several. The problem's value is then a hypervolume to maximise.
    """
    known_front: Floats | None = None
    display_only: tuple[str, ...] = ("name", "suite", "known_front", "depends_on")
    """The attributes that change no row. Any other is part of the fingerprint."""

    def fingerprint(self) -> Fingerprint:
        """Return all that can decide a run's row, so that a sweep can tell stored work from new.

        Returns:
            The hash of the `content`, and each other attribute that is not for display only.

        Example:
            >>> problems.load("f3").fingerprint()["optimum"]
            35.0
        """
        shared = ("maximize", "absolute_tolerance", "corrections")  # even if the class sets them
        own = fingerprint_of(self, {*self.display_only, *self._in_digest()})
        return {name: getattr(self, name) for name in shared} | own | {"content": self.digest}

    def _in_digest(self) -> Collection[str]:
        """Return the attributes that `digest` covers."""
        return ()

    @property
    def objectives(self) -> int:
        """The number of objectives."""
        return len(self.aims.maximize) if self.aims else 1

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and highest value of each variable."""

    @property
    @abstractmethod
    def digest(self) -> str:
        """A hash of the content."""

    @property
    def own_code(self) -> Sequence[UserCode]:
        """The user's Python that it is made of."""
        return ()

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
        """`knapsack`, `binary` for a function of 0/1 variables, `permutation` or `continuous`."""

    @abstractmethod
    def nearest(self, x: ArrayLike) -> Floats:
        """Return the allowed point nearest to x.

        Args:
            x: A number for each variable.

        Returns:
            A new array within the bounds, with each discrete variable on one of its values.

        Example:
            >>> problems.load("f3").nearest([0.9, 0.2, 7, -1]).tolist()
            [1.0, 0.0, 1.0, 0.0]
        """

    @abstractmethod
    def evaluate(self, x: ArrayLike) -> tuple[ObjectiveValue, float]:
        """Work out the objective and the constraints at a point.

        Args:
            x: An allowed point, such as `nearest` returns.

        Returns:
            The objective's value, and the summed violation, which is 0 when x is feasible. With
            several objectives, the value is an array.

        Raises:
            FloatingPointError: A function gave NaN at a feasible point.

        Example:
            >>> problems.load("f3").evaluate([1, 1, 0, 1])
            (35.0, 0.0)
        """

    @cached_property
    def size(self) -> int:
        """The number of variables."""
        return len(self.bounds[0])

    def gap(self, value: float) -> float | None:
        """Return how far a value falls short of the optimum, or else of the best-known value.

        Args:
            value: A value of the objective.

        Returns:
            A fraction of that reference, or the plain difference if it is 0. None if there is none.

        Example:
            >>> problems.load("f3").gap(28)
            0.2
        """
        reference = self.best_known if self.optimum is None else self.optimum
        return None if reference is None else float(gap_to(reference, value, self.maximize))

    def shortfall(self, value: float) -> float | None:
        """Return the same as `gap`, in the objective's units.

        Args:
            value: A value of the objective.

        Returns:
            The difference, which is negative if the value is better. None with no reference.

        Example:
            >>> problems.load("f3").shortfall(28)
            7.0
        """
        reference = self.best_known if self.optimum is None else self.optimum
        return None if reference is None else shortfall_from(reference, value, self.maximize)

    def hits(self, value: float) -> bool:
        """Return whether a value reaches the optimum, within the tolerance.

        Args:
            value: A value of the objective.

        Returns:
            False also if no optimum is known, or if the value beats it and so shows it to be wrong.

        Example:
            >>> problems.load("f3").hits(35)
            True
        """
        rounding = ROUNDING * abs(self.optimum or 0) if self.slack else 0.0
        shortfall = None if self.optimum is None else self.shortfall(value)
        return shortfall is not None and abs(shortfall) <= self.slack + rounding


def fingerprint_of(owner: object, left_out: Collection[str]) -> Fingerprint:
    """Return an object's attributes, without its caches. One that is no plain value is hashed."""
    found = {}
    for name, value in vars(owner).items():
        if name in left_out or isinstance(getattr(type(owner), name, None), cached_property):
            continue
        is_plain = isinstance(value, bool | int | float | str | None)
        found[name] = value if is_plain else identify(value, None).digest
    return found


P = TypeVar("P", bound=BaseProblem)
T = TypeVar("T")


def once_per_problem(function: Callable[[P], T]) -> Callable[[P], T]:
    """Cache a function of a problem, and let go of the problem when everyone else has."""
    answers: WeakKeyDictionary[P, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(problem: P) -> T:
        if problem not in answers:
            answers[problem] = function(problem)
        return answers[problem]

    return cached


def shortfall_from(reference: Any, value: Any, maximize: bool) -> Any:
    """Return how much worse a value is than the reference. Both may be numbers or columns."""
    return reference - value if maximize else value - reference


def gap_to(reference: Any, value: Any, maximize: bool) -> Any:
    """Return the shortfall as a fraction of the reference, or as it is where that is 0."""
    return shortfall_from(reference, value, maximize) / (abs(reference) + (reference == 0))
