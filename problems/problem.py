"""A problem given by functions of its variables (Eq. 5.1 to 5.3)."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from problems import measuring
from problems.answers import as_terms
from problems.base import BaseProblem, Fingerprint, Floats, ObjectiveValue
from problems.digest import digest_of
from problems.errors import InputError, located
from problems.fronts import objectives_of
from problems.measuring import Function, Measurement
from problems.space import Space, Variables
from problems.user_code.identity import Described, Identity, identify
from problems.user_code.loading import Source, UserCode
from problems.variables import Binary
from problems.workdir import Workdir, read_workdir


class Problem(BaseProblem, Described):
    """Minimise or maximise a function of real, whole, listed or ordered variables.

    If all the functions are compiled with Numba, a run never enters Python.

    Args:
        objective: Takes a point, and returns a number. A simulation returns a dict instead, with
            the `value`, any `inequalities` and `equalities` as lists or dicts, and other numbers,
            which are stored as metrics.
        variables: A list of `Real`, `Integer`, `Choice`, `Category`, `Binary` and `Permutation`,
            which makes a point an array x. Or a dict of them, which makes it a dict by name.
        inequalities: Functions with g(x) <= 0. Each returns one number or several.
        equalities: Functions with abs(h(x)) <= `equality_tolerance`.
        limits: By name, the lowest and the highest that another number of a simulation may be, such
            as `{"gain": (35, None)}`. A changed limit judges stored simulations again.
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
            A change in one outdates the problem's stored runs. An empty list says: nothing.
        on_failure: With `raise`, a NaN or an exception fails the run. With `worst`, that point is
            ranked last, and counted in `failed_evaluations`.
        vectorized: Whether the functions take a matrix with a point in each row, or a column for
            each name, and return a number or a row for each point.
        objectives: How many numbers the objective returns, up to 6, or their names. With several, a
            run's value is the hypervolume of its front, and so are `optimum` and `best_known`.
        reference_point: For each of several objectives, the worst value that is of any interest.
            Without it, a run chooses one from its own front, so runs cannot be compared.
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

    on_failure = "raise"
    vectorized = False
    expensive = False
    workdir: Workdir | None = None
    measured_by: Callable[[Floats], list[Measurement]] | None = None
    """Stands in for the functions, where they are worked out elsewhere."""
    display_only = (*BaseProblem.display_only, "source", "warned", "workdir")

    def __init__(
        self,
        objective: Function,
        variables: Variables,
        *,
        inequalities: Sequence[Function] = (),
        equalities: Sequence[Function] = (),
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        maximize: bool | Sequence[bool] = False,
        name: str | None = None,
        suite: str | None = None,
        optimum: float | None = None,
        best_known: float | None = None,
        tolerance: float = 1e-8,
        absolute_tolerance: float | None = None,
        equality_tolerance: float = 1e-4,
        noisy: bool = False,
        depends_on: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
        on_failure: str = "raise",
        vectorized: bool = False,
        expensive: bool = False,
        objectives: int | Sequence[str] = 1,
        reference_point: ArrayLike | None = None,
        workdir: str | Mapping[str, object] | None = None,
    ) -> None:
        self.aims = None
        if (objectives if np.isscalar(objectives) else np.size(objectives)) != 1:
            self.aims = objectives_of(objectives, maximize, reference_point)
            maximize = True
            if noisy:
                raise InputError("a problem with several objectives cannot be noisy")
            if reference_point is None and (optimum, best_known) != (None, None):
                raise InputError("a known hypervolume needs the reference_point that it is from")
        elif reference_point is not None or np.size(maximize) != 1:
            raise InputError("a reference_point and a list for maximize need objectives=2 or more")
        if on_failure not in ("raise", "worst"):
            raise InputError(f"on_failure must be 'raise' or 'worst', not {on_failure!r}")
        self.on_failure = on_failure
        self.vectorized = bool(vectorized)
        self.expensive = bool(expensive)
        if callable(inequalities) or callable(equalities):
            raise InputError("inequalities and equalities are lists of functions")
        self.objective = objective
        self.space = Space(variables)
        self.variables = self.space.variables
        self.inequalities = tuple(inequalities)
        self.equalities = tuple(equalities)
        self.limits = _checked_limits(limits or {})
        self.known: tuple[tuple[Floats, Measurement], ...] = ()
        """Points whose results are known, and cost a run nothing."""
        if not all(map(callable, (objective, *inequalities, *equalities))):
            raise InputError("the objective and each constraint must be a function of x")
        self.name = name or "problem"
        self.suite = suite
        self.maximize = bool(np.all(maximize))
        self.optimum = _finite(optimum, "optimum")
        self.best_known = _finite(best_known, "best_known")
        self.tolerance = tolerance
        self.equality_tolerance = equality_tolerance
        self.absolute_tolerance = absolute_tolerance
        self.noisy = bool(noisy)
        if not all(
            0 <= t < math.inf for t in (tolerance, absolute_tolerance or 0, equality_tolerance)
        ):
            raise InputError("a tolerance must be finite, and 0 or more")
        listed = [depends_on] if isinstance(depends_on, str | PathLike) else depends_on
        self.depends_on = None if listed is None else tuple(map(str, listed))
        self.workdir = None if workdir is None else read_workdir(workdir)
        self.builtin_name = ""
        self.source: Source | None = None
        self.warned: set[str] = set()

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.size} variables>"

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.space.bounds

    @property
    def digest(self) -> str:
        if self.corrections:
            return digest_of(self.stream_key, str(self.corrections))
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
        added = self._added_by_a_subclass()
        functions = self.objective, self.inequalities, self.equalities
        if self.vectorized or self.on_failure != "raise":
            added["options"] = self.vectorized, self.on_failure
        if self.limits:
            added["limits"] = self.limits
        return [self.builtin_name or functions, self.shape_digest, self.noisy, added]

    @cached_property
    def simulator(self) -> str:
        """A hash of what gives a point its numbers, whatever its bounds and limits are."""
        parts: list[object] = [type(self), self.objective, self.inequalities, self.equalities]
        parts += [self.aims and self.aims.names, self._added_by_a_subclass()]
        return identify(parts, self.source.workspace if self.source else None).digest

    def fingerprint(self) -> Fingerprint:
        """Return all that can decide a run's row, so that a sweep can tell stored work from new.

        Returns:
            What any problem has, and for an expensive one the hash of its `simulator`.

        Example:
            >>> problems.load("sphere").fingerprint()["expensive"]
            False
        """
        own = {"limits": {name: list(ends) for name, ends in self.limits.items()}}
        return (
            super().fingerprint() | own | ({"simulator": self.simulator} if self.expensive else {})
        )

    def _added_by_a_subclass(self) -> dict[str, object]:
        ours = {*vars(Problem), *vars(BaseProblem), *vars(Problem(sum, [Binary()]))}
        return {key: value for key, value in vars(self).items() if key not in ours}

    def _in_digest(self) -> Collection[str]:
        own = "objective", "inequalities", "equalities", "space", "variables", "aims"
        return *own, *self._added_by_a_subclass()

    @property
    def stream_key(self) -> str:
        if self.builtin_name:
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
            repr((self.space.key, self.aims or self.maximize, self.equality_tolerance))
        )

    @property
    def kind(self) -> str:
        return self.space.kind

    def nearest(self, x: ArrayLike) -> Floats:
        return self.space.nearest(x)

    def evaluate(self, x: ArrayLike) -> tuple[ObjectiveValue, float]:
        return self.measure(
            self.space.read(x) if isinstance(x, Mapping) else np.array(x, np.float64)
        )

    def measure(self, x: Floats) -> tuple[ObjectiveValue, float]:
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
        if self.inequalities or self.equalities or self.limits or is_special:
            return self.measure_rows(x[None])[0][:2]
        value = self.objective(x if self.space.is_plain else self.space.present(x))
        if isinstance(value, float | int | np.integer) and value == value:
            return float(value), 0.0
        return measuring.measured(self, x, value)[0][:2]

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
        """Call each constraint once, and refuse one that returns True or False.

        Example:
            >>> problems.load("spring").try_constraints()
        """
        low, high = self.bounds
        if not self.expensive:
            for constraint in (*self.inequalities, *self.equalities):
                returned = 0.0
                with self.activated(), suppress(Exception), np.errstate(all="ignore"):
                    middle = self.nearest(low + (high - low) / 2)
                    point = self.space.present(middle[None] if self.vectorized else middle)
                    returned = constraint(point)
                with located(self.name):
                    as_terms(returned)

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


def _checked_limits(limits: Mapping[str, Any]) -> dict[str, tuple[float | None, float | None]]:
    checked = {}
    for name, ends in limits.items():
        try:
            low, high = (None if end is None else _finite(end, "an end") for end in ends)
        except (TypeError, ValueError):
            low = high = None
        if low is high is None or (low is not None and high is not None and low > high):
            raise InputError(
                f"limits: {name} needs a lowest and a highest value, as in (35, None); not {ends!r}"
            )
        checked[str(name)] = low, high
    return checked


def _finite(value: float | None, what: str) -> float | None:
    if value is not None and not math.isfinite(value):
        raise InputError(f"{what} must be finite, not {value}")
    return None if value is None else float(value)
