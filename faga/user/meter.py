"""The problem as a user's algorithm sees it: every evaluation counts, and no optimum shows."""

import itertools
import logging
import mmap
import os
import sys
import threading
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NoReturn, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from faga.common import tally as tallies
from faga.common.searched import SearchedProblem
from faga.compiled import clock, lanes
from faga.user import points
from faga.user.recorders import Best, Front
from problems.base import BaseProblem, Floats, ObjectiveValue
from problems.budget import Budget
from problems.knapsack import Knapsack
from problems.user_code.escaping import Boundary, escape

EVALUATIONS_WITHOUT_KERNEL = 1000
GRACE_SHARE, GRACE_SECONDS = 0.1, 0.1
"""How long after a budget in seconds an answer still counts: the sum of these two."""
PATIENCE_SECONDS = 5.0
SWALLOWED_AT_MOST = 2
log = logging.getLogger(__name__)
_SNAPS_IN_NUMPY = itertools.count()
_FLOAT = np.dtype(np.float64)
_ELSEWHERE = (
    "the problem was used in another process, where nothing is counted. Use threads, "
    "or pass it a matrix of points, or declare evaluations made elsewhere with problem.charge(n)"
)


class BudgetSpent(BaseException):
    """Ends the user's function. Not an Exception, so that an `except Exception` lets it pass."""


class BudgetSpentInThread(Exception):
    """Ends the user's function in another thread, where a pool passes on only an Exception."""


class MeteredProblem:
    """The problem as a user's algorithm is handed it. Every evaluation counts, and no optimum
    shows.

    It keeps the trace and the best feasible solution, and ends the algorithm when the budget is
    spent. `faga.solve` and `sweep.run` make one for each run; name the type in annotations.

    Attributes:
        name: The problem's name.
        size: The number of variables.
        maximize: Whether a higher value is better. With several objectives, one for each.
        objectives: Their number. With several, each value and each cost is an array of that many,
            and the front of all that is evaluated is kept.
        bounds: The lowest and the highest value of each variable, as two arrays. A variable on a
            log scale is its logarithm here, and one with a step is the number of its step.
        nearest: A function that returns the allowed point nearest to x, free of charge.
        start: The known designs, a row for each. They have been evaluated, and counted, already.
        profits: Of a knapsack only.
        weights: Likewise, with a row for each constraint.
        capacities: Likewise.

    Example:
        >>> def darts(problem: faga.MeteredProblem, budget: faga.Budget, rng):
        ...     while True:
        ...         problem.cost(rng.uniform(*problem.bounds))
        >>> faga.solve("sphere", darts, evaluations=50).evaluations
        50
    """

    profits: Floats
    weights: Floats
    capacities: Floats

    def __init__(self, problem: BaseProblem, budget: Budget) -> None:
        self.name = problem.name
        self.size = problem.size
        self.maximize: Any = problem.aims.maximize if problem.aims else problem.maximize
        self.bounds = problem.bounds[0].copy(), problem.bounds[1].copy()
        self.nearest = problem.nearest
        self.objectives = problem.objectives
        for key in ("profits", "weights", "capacities"):
            if hasattr(problem, key):
                setattr(self, key, getattr(problem, key))
        searched = problem if isinstance(problem, SearchedProblem) else None
        self.start = searched.start.copy() if searched else np.empty((0, problem.size))
        self._problem = problem
        sign = 1.0 if problem.maximize else -1.0
        self._cost_sign = problem.aims.signs if problem.aims else -sign
        self._measure = searched.measure if searched else problem.evaluate
        self._box = points.box_of(searched.original if searched else problem)
        self._needs_nearest = bool(searched and points.needs_nearest(searched.original))
        self._takes_rows = bool(searched and (searched.is_costly or searched.original.vectorized))
        self._tally = tallies.open_tally(budget, problem, sign)
        recorder = Front if problem.aims else Best
        self._recorder = recorder(problem, self._tally)
        # Plain copies of the tally's figures, which is told only of improvements.
        self._spent, self._limit = 0, int(self._tally["max_evaluations"])
        self._deadline = budget.seconds and clock.now() + budget.seconds
        self._grace = GRACE_SECONDS + GRACE_SHARE * (budget.seconds or 0)
        self._needs_iterations = not (budget.evaluations or budget.seconds)
        self._refusals = 0
        self._metrics = dict[str, float]()
        self._was_charged = False
        self._lock = threading.Lock()
        self._thread = threading.get_ident()
        self._process = os.getpid()
        self._was_forked = mmap.mmap(-1, 1)  # shared with any child
        self._error: Exception | None = None
        self._snap = self._snap_in_numpy
        if points.snap.signatures:  # type: ignore[attr-defined]
            self._snap = points.snap
        _METERS.add(self)

    def evaluate(self, x: ArrayLike) -> tuple[ObjectiveValue, ObjectiveValue]:
        """Evaluate the allowed point nearest to x, and count that against the budget.

        Args:
            x: A point, or a matrix with a point in each row.

        Returns:
            The value and the summed violation. For a matrix, they are two arrays.

        Raises:
            ValueError: x has the wrong length, or holds a NaN.

        Example:
            >>> def look(problem, budget, rng):
            ...     print(problem.evaluate([1, 1, 0, 1]))
            >>> result = faga.solve("f3", look)
            (35.0, 0.0)
        """
        if type(x) is not np.ndarray:
            point = np.array(x, np.float64)
        else:
            point = x.astype(_FLOAT) if x.ndim == 1 else x
        if point.ndim != 1:
            return self._evaluate_rows(point)
        if self._needs_nearest and point.shape == (self.size,) and not np.isnan(point).any():
            point = self.nearest(point)
        if not self._snap(point, self._box):
            raise self._no_point(x, "evaluate was given")
        with self._lock:
            if self._spent >= self._limit or (self._deadline and self._is_late()):
                self._refuse()
            self._spent = number = self._spent + 1
        try:
            value, violation = self._measure(point)
        except Exception as error:
            self._error = error  # the run fails even if the algorithm swallows this
            raise
        if self._recorder.is_news(value, violation):
            self._book(number, x, value, violation)
        return value, violation

    def cost(self, x: ArrayLike, penalty: float = 1e6) -> ObjectiveValue:
        """Evaluate as `evaluate` does, and return one number to minimise.

        Args:
            x: A point, or a matrix with a point in each row.
            penalty: The cost of one unit of violation.

        Returns:
            The value, negated if the problem is maximised, plus the penalty. An array for a matrix.

        Example:
            >>> def look(problem, budget, rng):
            ...     print(problem.cost([1, 1, 0, 1]))
            >>> result = faga.solve("f3", look)
            -35.0
        """
        value, violation = self.evaluate(x)
        if self.objectives > 1:
            violation = np.asarray(violation)[..., None]
        return self._cost_sign * value + (penalty * violation if penalty else 0.0)

    def charge(self, count: int) -> None:
        """Declare evaluations that were made elsewhere. If they overrun the budget, the run ends
        here.

        Args:
            count: How many there were.

        Raises:
            ValueError: The count is not a whole number of 0 or more.

        Example:
            >>> def outside(problem, budget, rng):
            ...     problem.charge(500)
            ...     return [1, 1, 0, 1]
            >>> faga.solve("f3", outside).evaluations
            500
        """
        if not (isinstance(count, Integral) and count >= 0):
            raise ValueError(f"charge takes a whole number of 0 or more, not {count!r}")
        with self._lock:
            is_over = self._spent + count > self._limit or self._is_late()
            self._spent = min(self._spent + int(count), self._limit)
            self._was_charged = not is_over
            if is_over:
                self._refuse()

    def end_iteration(self) -> None:
        """Count an iteration. Budgets in iterations or stagnation need this call after each.

        Example:
            >>> def darts(problem, budget, rng):
            ...     while True:
            ...         problem.cost(rng.uniform(*problem.bounds, size=(10, problem.size)))
            ...         problem.end_iteration()
            >>> faga.solve("sphere", darts, iterations=3).evaluations
            30
        """
        with self._lock:
            self._catch_up()
            tallies.iterate_from_python(self._tally)
            if self._tally["stop"]:
                self._refuse()

    def record(self, name: str, value: float) -> None:
        """Note a number of the algorithm's own. A sweep stores the last as `metric_<name>`.

        Args:
            name: What it measures.
            value: The number.

        Raises:
            ValueError: The name is no text, or the value is no number.

        Example:
            >>> def darts(problem, budget, rng):
            ...     problem.record("restarts", 3)
            ...     return [1, 1, 0, 1]
            >>> faga.solve("f3", darts).metrics
            {'restarts': 3.0}
        """
        if not (name and isinstance(name, str) and isinstance(value, Real | np.bool_)):
            raise ValueError(f"record takes a name and a number, not {name!r} and {value!r}")
        self._metrics[name] = float(value)

    def __reduce__(self) -> NoReturn:
        self._error = RuntimeError(_ELSEWHERE)
        raise self._error

    def __deepcopy__(self, _: object = None) -> Self:
        """Return the problem itself.

        Libraries copy what they are given, and a copy must spend the same budget.
        """
        return self

    __copy__ = __deepcopy__

    def _snap_in_numpy(self, point: Floats, box: Floats) -> bool:
        """Do what `points.snap` does, until this process has used it enough to load that kernel."""
        if next(_SNAPS_IN_NUMPY) > EVALUATIONS_WITHOUT_KERNEL:
            self._snap = points.snap
        if point.shape != (self.size,) or np.isnan(point).any():
            return False
        np.clip(point, box[points.LOW], box[points.HIGH], point)
        point[:] = np.where(box[points.IS_WHOLE], np.floor(point + 0.5), point)
        return True

    def _evaluate_rows(self, x: Floats) -> tuple[Floats, Floats]:
        rows = np.require(x, np.float64, ["C", "W"])
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise self._no_point(x, "evaluate was given")
        if isinstance(self._problem, Knapsack) and isinstance(self._recorder, Best):
            values, violations = self._weigh(self._problem, self._recorder, rows)
        elif self._takes_rows or not len(rows):
            values, violations = self._evaluate_at_once(rows)
        else:
            return self._evaluate_each(rows)
        if len(values) < len(rows):  # this also refuses those past the budget
            rest, excesses = self._evaluate_each(rows[len(values) :])
            return np.concatenate([values, rest]), np.concatenate([violations, excesses])
        return values, violations

    def _evaluate_each(self, rows: Floats) -> tuple[Floats, Floats]:
        values, violations = zip(*map(self.evaluate, rows), strict=True)
        return np.array(values, np.float64), np.array(violations, np.float64)

    def _weigh(self, problem: Knapsack, best: Best, rows: Floats) -> tuple[Floats, Floats]:
        """Evaluate as many of a knapsack's rows as the budget allows, in compiled code."""
        answers = np.empty((2, len(rows)))
        if os.getpid() != self._process:
            self._refuse()
        with self._lock:
            self._is_late()
            self._catch_up()
            scales = points.scales_of(problem)
            chosen = lanes.zeros(1, self.size)
            if (row := points.weigh(rows, scales, chosen, answers, self._tally)) >= 0:
                best.solution = self.nearest(rows[row])
            done = int(self._tally["evaluations"]) - self._spent
            self._spent += done
            self._limit = self._spent if self._tally["stop"] else self._limit
        return answers[0, :done], answers[1, :done]

    def _evaluate_at_once(self, rows: Floats) -> tuple[Floats, Floats]:
        """Hand the problem as many rows as the budget allows, and return what it found."""
        if np.isnan(rows).any():
            raise self._no_point(rows[np.isnan(rows).any(axis=1)][0], "evaluate was given")
        with self._lock:
            first = self._spent
            count = 0 if self._is_late() else max(0, min(len(rows), self._limit - first))
            self._spent += count
        allowed = np.array([self.nearest(row) for row in rows[:count]])
        try:
            found = cast(SearchedProblem, self._problem).measure_rows(allowed) if count else []
        except Exception as error:
            self._error = error
            raise
        for row, (value, violation, *_) in enumerate(found):
            self._book(first + row + 1, rows[row], value, violation)
        shape = (count, self.objectives) if self.objectives > 1 else (count,)
        return np.reshape([each[0] for each in found], shape), np.array([each[1] for each in found])

    def _book(self, number: int, x: ArrayLike, value: ObjectiveValue, violation: float) -> None:
        with self._lock:
            self._tally["evaluations"] = max(number, self._tally["evaluations_to_best"]) - 1
            self._recorder.add(x, value, violation)
            self._limit = self._spent if self._tally["stop"] else self._limit

    def _catch_up(self) -> None:
        self._tally["evaluations"] = self._spent
        if self._spent >= self._tally["max_evaluations"] and not self._tally["stop"]:
            self._tally["stop"] = tallies.EVALUATIONS

    def _is_late(self, is_answer: bool = False) -> bool:
        """Return whether the time is up. The first evaluation, and an answer, may be a bit late."""
        grace = self._grace if is_answer or not self._spent else 0.0
        is_late = bool(self._deadline and clock.now() > self._deadline + grace)
        if is_late and not self._tally["stop"]:
            self._tally["stop"] = tallies.SECONDS
        return is_late

    def _refuse(self) -> NoReturn:
        if os.getpid() != self._process:
            self._was_forked[0] = 1
            raise RuntimeError(_ELSEWHERE)
        self._limit, self._refusals = self._spent, self._refusals + 1
        spent = BudgetSpent() if threading.get_ident() == self._thread else BudgetSpentInThread()
        if self._refusals > SWALLOWED_AT_MOST:
            escape(spent)
        raise spent

    def _no_point(self, x: object, source: str) -> ValueError:
        return ValueError(f"{source} {x!r}, which is not a list of {self.size} numbers")

    def _point_in(self, returned: object) -> Floats:
        """Return the solution, which may come alone, beside its value, or as a result's `x`."""
        candidates = [returned, getattr(returned, "x", None)]
        if isinstance(returned, Mapping):
            candidates.append(returned.get("x"))
        elif isinstance(returned, tuple | list):
            candidates += returned[:2]
        for candidate in candidates:
            with suppress(TypeError, ValueError):
                point = np.asarray(candidate, np.float64)
                if point.shape == (self.size,) and not np.isnan(point).any():
                    return point
        raise self._no_point(returned, "the algorithm returned")

    def _take_returned(self, returned: object, best: Best) -> None:
        """Count the solution that the algorithm returned.

        It counts by being evaluated: within the budget, unless a charge has paid for that.
        """
        point = self._point_in(returned)
        if ((point < self._box[points.LOW]) | (point > self._box[points.HIGH])).any():
            raise ValueError(f"the algorithm returned {point.tolist()}, which is out of bounds")
        point = self.nearest(point)
        has_best = self._tally["trace_length"]
        if self._is_late(is_answer=True) or (has_best and np.array_equal(point, best.solution)):
            return
        if self._problem.noisy and has_best:  # its choice is better founded than our luckiest draw
            is_unsure = getattr(self._problem, "is_costly", False)  # a look would pass the budget
            best.solution = (
                point if is_unsure or not self._measure(point.copy())[1] else best.solution
            )
        elif self._was_charged and self._spent:
            self._book(self._spent, point, *self._problem.evaluate(point))
        elif self._spent < self._limit and not self._tally["stop"]:
            self._deadline = None
            self.evaluate(point)

    def _run(self, algorithm: Callable[[Self], object]) -> tallies.Outcome:
        reminder = (
            threading.Timer(PATIENCE_SECONDS, self._remind) if self._needs_iterations else None
        )
        try:
            if reminder:
                reminder.start()
            # In a generator, whose record of the exception being handled an escape may leave stale.
            with Boundary():
                if len(self.start):
                    self.evaluate(self.start)
                (returned,) = (algorithm(problem) for problem in [self])
        except (BudgetSpent, BudgetSpentInThread):
            returned = None
        except Exception as error:
            self._raise_own_error()  # a pool's account of it is hard to read
            if not (self._refusals and BudgetSpent.__name__ in f"{error} {error.__cause__!r}"):
                raise
            returned = None  # a library in C++ passed our exception on as one of its own
        finally:
            if reminder:
                reminder.cancel()
        return self._close(returned)

    def _remind(self) -> None:
        if self._spent and not self._tally["iterations"]:
            log.warning(
                "the budget counts iterations, and an algorithm has not called "
                "problem.end_iteration() in its first %g s. If it never does, its run never ends",
                PATIENCE_SECONDS,
            )

    def _raise_own_error(self) -> None:
        if self._was_forked[0]:
            raise RuntimeError(_ELSEWHERE)
        if self._error:
            raise self._error

    def _close(self, returned: object) -> tallies.Outcome:
        self._raise_own_error()
        if returned is not None and isinstance(self._recorder, Best):
            self._take_returned(returned, self._recorder)
        if not self._spent and self._tally["stop"] != tallies.SECONDS:
            raise ValueError("the algorithm neither evaluated nor returned a solution")
        with self._lock:
            self._catch_up()
            self._limit, self._tally["stop"] = 0, self._tally["stop"] or tallies.FINISHED
        return self._recorder.outcome()._replace(metrics=self._metrics)


def run_metered(
    algorithm: Callable[[MeteredProblem], object], meter: MeteredProblem
) -> tallies.Outcome:
    """Hand the algorithm its problem, and return what it found within the budget."""
    return meter._run(algorithm)  # noqa: SLF001


_METERS: weakref.WeakSet[MeteredProblem] = weakref.WeakSet()


def _close_in_child() -> None:
    for meter in _METERS:
        vars(meter).update(_limit=-1, _lock=threading.Lock())


if sys.platform == "win32":
    raise ImportError("faga runs on Linux and macOS. On Windows, install it in WSL")
os.register_at_fork(after_in_child=_close_in_child)
