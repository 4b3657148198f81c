"""A problem given by functions of real, integer, listed or binary variables (Eq. 5.1 to 5.3)."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from problems import measuring
from problems.base import BaseProblem, Floats
from problems.digest import digest_of
from problems.errors import InputError
from problems.fronts import aims_of
from problems.measuring import Function, Measurement
from problems.user_code.identity import Described, Identity, identify
from problems.user_code.loading import Source, UserCode
from problems.workdir import Workdir, read_workdir

MAX_VARIABLES = 100_000
LARGEST_INTEGER = 2**52  # past it a float has no halves, so rounding to whole numbers goes astray


@dataclass(frozen=True)
class Real:
    """A variable that takes any number between two bounds.

    Args:
        low: The lowest value.
        high: The highest value.

    Raises:
        InputError: A bound is not finite, or `low` is above `high`.

    Example:
        >>> problems.Real(-5, 5)
        Real(low=-5, high=5)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.high - self.low) and self.low <= self.high):
            raise InputError(f"{self}: the bounds must be finite, and low not above high")


@dataclass(frozen=True)
class Integer(Real):
    """A variable that takes whole numbers.

    Args:
        low: The lowest value.
        high: The highest value, which is included.

    Raises:
        InputError: A bound is not a whole number within ±2^52, or `low` is above `high`.

    Example:
        >>> problems.Integer(1, 6)
        Integer(low=1, high=6)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low % 1 or self.high % 1:
            raise InputError(f"{self}: the bounds must be whole numbers")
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
    """A variable whose values, from 0 to n - 1, have no order, such as a colour or a material.

    Args:
        n: How many values there are.

    Raises:
        InputError: n is not a whole number of 1 or more.

    Example:
        >>> problems.Category(3)
        Category(low=0, high=2)
    """

    def __init__(self, n: int) -> None:
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"Category takes a count of 1 or more, not {n!r}")
        super().__init__(0, int(n) - 1)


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


class Problem(BaseProblem, Described):
    """Minimise or maximise a function of real, integer, listed or binary variables.

    If all the functions are compiled with Numba, a run never enters Python.

    Args:
        objective: Takes x, a float array with an entry for each variable, and returns a number.
        variables: A `Real`, `Integer`, `Choice`, `Category` or `Binary` for each entry of x.
        inequalities: Functions with g(x) <= 0. Each returns one number or several.
        equalities: Functions with abs(h(x)) <= `equality_tolerance`.
        maximize: Whether a higher value is better. For several objectives it may be a list.
        name: Its name in results.
        suite: The group that statistics pool it with.
        optimum: The proven optimum, if known. It scores a run and may stop it.
        best_known: The best value known, if it is unproven. It only scores a run.
        tolerance: The largest gap that counts as reaching the optimum.
        absolute_tolerance: The same in the objective's units. If given, it counts in its place.
        equality_tolerance: How far from 0 an equality may be.
        noisy: Whether the same x may give another value each time.
        depends_on: Files, folders, globs or `$VARIABLES` that the functions read unseen by Python.
            A change in one outdates the problem's stored runs.
        on_failure: With `raise`, a NaN or an exception fails the run. With `worst`, that point is
            ranked last, and counted in `failed_evaluations`.
        vectorized: Whether the functions take a matrix with a point in each row, and return a
            number or a row for each.
        objectives: How many numbers the objective returns, up to 6. With several, a run's value is
            the hypervolume of its front, and so are `optimum` and `best_known`.
        reference_point: For each of several objectives, the worst value that is of any interest.
        expensive: Whether an evaluation takes seconds or more. A sweep then spreads the points of a
            batch over its workers, and stores each, so that a run survives a kill.
        workdir: Lets a sweep run functions that write files in parallel. `"shared"` vouches that
            runs do not collide. `{"copy": ["template"]}` gives each worker copies of these files.

    Raises:
        InputError: A function, a variable or a tolerance is not what it should be.

    Example:
        >>> square = problems.Problem(lambda x: (x[0] - 3) ** 2, [problems.Integer(0, 9)])
        >>> faga.solve(square, evaluations=200).solution.tolist()
        [3.0]
    """

    on_failure, vectorized, expensive = "raise", False, False
    workdir: Workdir | None = None
    measured_by: Callable[[Floats], list[Measurement]] | None = None
    """Stands in for the functions, where they are worked out elsewhere."""

    def __init__(
        self,
        objective: Function,
        variables: Sequence[Real | Choice],
        *,
        inequalities: Sequence[Function] = (),
        equalities: Sequence[Function] = (),
        maximize: bool | Sequence[bool] = False,
        name: str | None = None,
        suite: str | None = None,
        optimum: float | None = None,
        best_known: float | None = None,
        tolerance: float = 1e-8,
        absolute_tolerance: float | None = None,
        equality_tolerance: float = 1e-4,
        noisy: bool = False,
        depends_on: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
        on_failure: str = "raise",
        vectorized: bool = False,
        expensive: bool = False,
        objectives: int = 1,
        reference_point: ArrayLike | None = None,
        workdir: str | Mapping[str, object] | None = None,
    ) -> None:
        self.aims = None
        if objectives != 1:
            self.aims, maximize = aims_of(objectives, maximize, reference_point), True
            if noisy or expensive:
                raise InputError("a problem with several objectives cannot be noisy or expensive")
        elif reference_point is not None or np.size(maximize) != 1:
            raise InputError("a reference_point and a list for maximize need objectives=2 or more")
        if on_failure not in ("raise", "worst"):
            raise InputError(f"on_failure must be 'raise' or 'worst', not {on_failure!r}")
        self.on_failure, self.vectorized, self.expensive = (
            on_failure,
            bool(vectorized),
            bool(expensive),
        )
        if callable(inequalities) or callable(equalities):
            raise InputError("inequalities and equalities are lists of functions")
        self.objective, self.variables = objective, tuple(variables)
        self.inequalities, self.equalities = tuple(inequalities), tuple(equalities)
        if not all(map(callable, (objective, *inequalities, *equalities))):
            raise InputError("the objective and each constraint must be a function of x")
        if not all(isinstance(variable, Real | Choice) for variable in self.variables):
            raise InputError(
                "each variable must be a Real, an Integer, a Choice, a Category or a Binary"
            )
        check_variables(len(self.variables))
        self.name, self.suite, self.maximize = name or "problem", suite, bool(np.all(maximize))
        self.optimum = _finite(optimum, "optimum")
        self.best_known = _finite(best_known, "best_known")
        self.tolerance, self.equality_tolerance = tolerance, equality_tolerance
        self.absolute_tolerance, self.noisy = absolute_tolerance, bool(noisy)
        if not all(
            0 <= t < math.inf for t in (tolerance, absolute_tolerance or 0, equality_tolerance)
        ):
            raise InputError("a tolerance must be finite, and 0 or more")
        listed = [depends_on] if isinstance(depends_on, str | PathLike) else depends_on
        self.depends_on = tuple(map(str, listed))
        self.workdir = None if workdir is None else read_workdir(workdir)
        self.builtin_name = ""
        self.shares_stream = False
        """With all problems of the same variables, as in a folder of format 2."""
        self.source: Source | None = None
        self.warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.size} variables>"

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.array([(v.low, v.high) for v in self.variables], np.float64).T
        return low.copy(), high.copy()

    @property
    def digest(self) -> str:
        return self.stream_key if self.builtin_name else self.identity.digest

    @property
    def own_code(self) -> Sequence[UserCode]:
        return () if self.builtin_name else (self,)

    @cached_property
    def identity(self) -> Identity:
        return identify(self, self.source.workspace if self.source else None)

    def dependencies(self) -> list[object]:
        """Return all that decides a value, for the problem's hash.

        Returns:
            The functions, the variables' hash, `noisy`, and a subclass's own attributes.

        Example:
            >>> problems.Problem(sum, [problems.Binary()]).dependencies()[0]
            (<built-in function sum>, (), ())
        """
        ours = {*vars(Problem), *vars(BaseProblem), *vars(Problem(sum, [Binary()]))}
        added = {key: value for key, value in vars(self).items() if key not in ours}
        functions = self.objective, self.inequalities, self.equalities
        if self.vectorized or self.on_failure != "raise":
            added["options"] = self.vectorized, self.on_failure
        return [self.builtin_name or functions, self.shape_digest, self.noisy, added]

    @property
    def stream_key(self) -> str:
        if self.builtin_name or self.shares_stream:
            return digest_of(self.builtin_name, self.shape_digest)
        return digest_of("", self.telling_name, self.shape_digest)

    @property
    def telling_name(self) -> str:
        """Its name, or its objective's if it was given none."""
        name = getattr(getattr(self.objective, "func", self.objective), "__name__", "<lambda>")
        return self.name if self.name != "problem" or name == "<lambda>" else name

    @cached_property
    def shape_digest(self) -> str:
        return digest_of(
            repr((self.variables, self.aims or self.maximize, self.equality_tolerance))
        )

    @cached_property
    def kind(self) -> str:
        is_bit = (isinstance(v, Integer) and (v.low, v.high) == (0, 1) for v in self.variables)
        return "binary" if all(is_bit) else "continuous"

    @cached_property
    def _discrete(self) -> list[tuple[int, Integer | Choice]]:
        return [(k, v) for k, v in enumerate(self.variables) if isinstance(v, Integer | Choice)]

    def nearest(self, x: ArrayLike) -> Floats:
        point = np.clip(np.asarray(x, np.float64), *self.bounds)
        for k, variable in self._discrete:
            if isinstance(variable, Choice):
                point[k] = variable.values[np.abs(np.subtract(variable.values, point[k])).argmin()]
            else:
                point[k] = math.floor(point[k] + 0.5)
        return point

    def evaluate(self, x: ArrayLike) -> tuple[Any, float]:
        return self.measure(np.array(x, np.float64))

    def measure(self, x: Floats) -> tuple[Any, float]:
        """Do what `evaluate` does, without copying x.

        Args:
            x: A float array, which the objective may write to.

        Returns:
            The objective's value, and the summed violation.

        Example:
            >>> problems.Problem(sum, [problems.Real(0, 9)] * 2).measure(np.array([1.0, 2.0]))
            (3.0, 0.0)
        """
        is_special = self.measured_by or self.aims or self.vectorized or self.on_failure != "raise"
        if self.inequalities or self.equalities or is_special:
            return self.measure_rows(x[None])[0][:2]
        value = self.objective(x)
        value = float(value) if isinstance(value, float) else measuring.as_number(value)
        if value != value:
            raise measuring.not_a_number(self.objective, x)
        return value, 0.0

    def measure_rows(self, xs: Floats) -> list[Measurement]:
        """Work out the functions at several points.

        Args:
            xs: A float matrix with a point in each row.

        Returns:
            For each point, a named tuple that begins with its `value` and its `violation`.

        Example:
            >>> problems.load("sphere(dimensions=2)").measure_rows(np.eye(2))[1].value
            1.0
        """
        return self.measured_by(xs) if self.measured_by else measuring.measure_rows(self, xs)

    def try_constraints(self) -> None:
        """Call each constraint once, and warn if one returns True or False.

        Example:
            >>> problems.load("spring").try_constraints()
        """
        low, high = self.bounds
        for constraint in () if self.expensive else (*self.inequalities, *self.equalities):
            with self.activated(), suppress(Exception), np.errstate(all="ignore"):
                middle = self.nearest(low + (high - low) / 2)
                measuring.terms_of(self, constraint, middle[None] if self.vectorized else middle)

    def activated(self) -> AbstractContextManager[None]:
        """Return a context in which the modules beside the problem's file can be imported.

        Returns:
            A context manager, which does nothing for a problem that came from no file.

        Example:
            >>> with (sphere := problems.load("sphere(dimensions=2)")).activated():
            ...     sphere.evaluate([3, 4])
            (25.0, 0.0)
        """
        return self.source.workspace.active() if self.source else nullcontext()


def check_variables(count: int) -> None:
    if not 1 <= count <= MAX_VARIABLES:
        raise InputError(f"{count:,} variables; a problem has 1 to {MAX_VARIABLES:,}")


def _finite(value: float | None, what: str) -> float | None:
    if value is not None and not math.isfinite(value):
        raise InputError(f"{what} must be finite, not {value}")
    return None if value is None else float(value)
