"""Ask and tell, for those who keep their own loop."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from faga import solver, stepping
from faga.common.interface import BATCH, Algorithm, Builtin, Parameters, is_own_operator
from faga.result import Result
from faga.user.algorithm import UserAlgorithm
from problems import measuring
from problems.base import Floats
from problems.budget import Budget, require_a_limit
from problems.errors import InputError, located
from problems.known import Known, with_known
from problems.measuring import Measurement
from problems.problem import Problem
from problems.space import Design, Variables

Told = tuple[Floats, list[Measurement]]
"""The points of one call of `tell`, and what was found at each."""


class Optimizer:
    """Proposes points, and is told their values. It gives what `solve` gives.

    It can be pickled between batches. What is kept is the values, from which the run is replayed.

    Args:
        variables: As for `problems.Problem`.
        evaluations: The budget. Every point that is told counts against it.
        batch: How many points to propose at once.
        seed: The same seed and values give the same points.
        maximize: Whether a higher value is better. For several objectives it may be a list.
        name: With the seed, it decides the random numbers. To repeat a run of `solve`, give the
            problem's name, or its objective's if it has none.
        on_failure: With `worst`, a NaN is ranked last. With `raise`, `tell` refuses it.
        algorithm: As for `solve`. The default is `faga-adaptive`, or `faga-pareto` for several
            objectives.
        objectives: How many values each point has, or their names.
        reference_point: As for `problems.Problem`.
        noisy: Whether the same point may give another value each time.
        start: Known designs, which are proposed first.
        limits: As for `problems.Problem`.
        known: As for `solve`.
        **parameters: The algorithm's own.

    Raises:
        InputError: An argument is unknown or out of range.

    Example:
        >>> optimizer = faga.Optimizer([problems.Real(-5, 5)] * 2, evaluations=160, batch=16)
        >>> while not optimizer.done:
        ...     points = optimizer.ask()
        ...     optimizer.tell(((points - 1) ** 2).sum(axis=1))
        >>> optimizer.result.solution.round(3).tolist()
        [1.0, 1.0]
    """

    def __init__(
        self,
        variables: Variables,
        evaluations: int,
        *,
        batch: int = 1,
        seed: int = 0,
        maximize: bool | Sequence[bool] = False,
        name: str | None = None,
        on_failure: str = "raise",
        algorithm: str | Callable[..., object] | None = None,
        objectives: int | Sequence[str] = 1,
        reference_point: ArrayLike | None = None,
        noisy: bool = False,
        start: Design | Sequence[Design] | None = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        known: Known = None,
        **parameters: Any,
    ) -> None:
        options: dict[str, Any] = {
            "maximize": maximize,
            "name": name or "problem",
            "on_failure": on_failure,
        }
        options |= {"objectives": objectives, "reference_point": reference_point, "noisy": noisy}
        run = {"evaluations": evaluations, "batch": batch, "seed": seed}
        listed = dict(variables) if isinstance(variables, Mapping) else tuple(variables)
        options["limits"] = limits
        given = parameters | run | {"algorithm": algorithm, "start": start}
        if known is not None:
            given["known"] = with_known(Problem(sum, listed, **options), known).known
        self._set_up(listed, options, given)

    def _set_up(self, variables: Variables, options: dict[str, Any], given: dict[str, Any]) -> None:
        self._given = (variables, options, given)
        parameters = dict(given)
        self._problem = problem = Problem(lambda _: math.nan, variables, **options)
        problem.known = parameters.pop("known", ())
        limits = ("evaluations", "iterations", "seconds", "stagnation", "stop_at_optimum")
        self._budget = Budget(**{key: parameters.pop(key) for key in limits if key in parameters})
        require_a_limit(self._budget)
        self._seed = solver.checked_seed(parameters.pop("seed"))
        self._batch = parameters["batch"]
        self._start = solver.read_start(problem, parameters.pop("start", None))
        named = parameters.pop("algorithm", None) or solver.default_algorithm(problem)
        self._algorithm = solver.find_algorithm(named, Path())
        self._parameters = _resolved(problem, self._algorithm, parameters)
        self._told: list[Told] = []
        self._was_asked = False
        self._begin()

    def _begin(self) -> None:
        """Start a run that goes on from all that has been told."""
        earlier = [pair for told in self._told for pair in zip(*told, strict=True)]
        known = {x.tobytes() for x, _ in earlier}
        room = max(0, cast(int, self._budget.evaluations) - len(earlier))
        start = [x for x in self._start if x.tobytes() not in known]
        run = partial(
            solver.run,
            self._algorithm,
            budget=replace(self._budget, evaluations=len(earlier) + room),
            seed=self._seed,
            parameters=self._parameters,
            start=start[:room] if earlier else start,
            earlier=earlier,
        )
        is_ours = isinstance(self._algorithm, Builtin)
        is_ours &= not any(map(is_own_operator, self._given[2].values()))
        apart = stepping.in_a_thread if is_ours else stepping.in_a_process
        self._steps = apart(self._problem, run)
        self._result = cast(Result | None, None)
        self._advance(None)

    def _advance(self, found: list[Measurement] | None) -> None:
        self._answers: list[Measurement] = []
        try:
            self._wanted = next(self._steps) if found is None else self._steps.send(found)
        except StopIteration as end:
            self._result = end.value
            solver.note_reference_point(self._problem, end.value.reference_point)

    @property
    def _points(self) -> Floats:
        return self._wanted[len(self._answers) :][: self._batch]

    def __getstate__(self) -> tuple[object, ...]:
        return self._given, self._told, self._was_asked

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """Replay what was told. If other points are proposed now, go on from those that were."""
        given, told, was_asked = state
        self._set_up(*given)
        for points, found in told:
            self._take(points, found)
        self._was_asked = was_asked

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self._result is not None

    def ask(self) -> Any:
        """Return the points to evaluate next. Until `tell` is called, they stay the same.

        Returns:
            A matrix with a point in each row, or a list of dicts if the variables have names. There
            are `batch` points, or now and then fewer.

        Raises:
            InputError: The budget is spent.

        Example:
            >>> faga.Optimizer([problems.Real(0, 1)] * 3, evaluations=100, batch=8).ask().shape
            (8, 3)
        """
        self._refuse_if_done()
        self._was_asked, space = True, self._problem.space
        return (
            [*map(space.present, self._points)] if space.is_named else space.present(self._points)
        )

    def _refuse_if_done(self) -> None:
        if self.done:
            raise InputError("the budget is spent; the answer is in `result`")

    def tell(
        self,
        values: ArrayLike | Sequence[Mapping[str, Any]],
        inequalities: Any = None,
        equalities: Any = None,
        *,
        points: Design | Sequence[Design] | None = None,
    ) -> None:
        """Give what was found at the points that `ask` returned, or at others.

        Args:
            values: For each point: its value, a row of several, or a simulation's dict.
            inequalities: For each point: its constraints, which must be 0 or less.
            equalities: For each point: its constraints that must be 0.
            points: The points, if they are not those that were asked for.

        Raises:
            InputError: A count or a shape is wrong, or a value is NaN. Nothing has then changed.

        Example:
            >>> optimizer = faga.Optimizer([problems.Real(0, 1)], evaluations=2, batch=2)
            >>> optimizer.tell([3.0, 4.0], [[1.0], [-1.0]], points=[[0.2], [0.7]])
            >>> optimizer.done, optimizer.result.best_value
            (True, 4.0)
        """
        self._refuse_if_done()
        with located("points"):
            xs = self._points if points is None else np.array(self._problem.space.read_all(points))
        row_or_value = "row of values" if self._problem.aims else "value"
        if isinstance(values, np.ndarray) and not self._problem.aims:
            values = values.ravel()
        answers = [
            each if isinstance(each, Mapping) and "value" in each else {"value": each}
            for each in _for_each(row_or_value, values, len(xs))
        ]
        for key, terms in (("inequalities", inequalities), ("equalities", equalities)):
            if terms is not None:
                rows = _for_each(f"row of {key}", terms, len(xs))
                answers = [{**each, key: row} for each, row in zip(answers, rows, strict=True)]
        found = [self._measured(*each) for each in zip(xs, answers, strict=True)]
        if points is None and not self._was_asked:
            raise InputError(
                "tell was called with no ask before it. Call ask for the points that these values "
                "are of, or give them as points="
            )
        self._was_asked = False
        self._take(xs.copy(), found)

    def _measured(self, x: Floats, answer: object) -> Measurement:
        try:
            return measuring.measured(self._problem, x, answer)[0]
        except (FloatingPointError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            if self._problem.on_failure == "worst":
                return measuring.failure(self._problem, str(error))
            raise InputError(
                "a value is NaN; with on_failure='worst' it would be ranked last"
            ) from None

    def _take(self, points: Floats, found: list[Measurement]) -> None:
        self._told += [(points, found)] if found else []
        if not self.done and np.array_equal(
            points, self._wanted[len(self._answers) :][: len(points)]
        ):
            self._answers += found
            if len(self._answers) == len(self._wanted):
                self._advance(self._answers)
        elif found:
            self._steps.close()
            self._begin()

    @property
    def result(self) -> Result:
        """What `solve` would return. Before the end, it is the best of what has been told."""
        if self._result is not None:
            return self._result
        if not (earlier := [pair for told in self._told for pair in zip(*told, strict=True)]):
            raise InputError("nothing has been told yet")
        problem = copy.copy(self._problem)
        idle = UserAlgorithm(lambda *_: None, self._algorithm.name)
        problem.measured_by = lambda _: []
        so_far = solver.run(idle, problem, Budget(len(earlier)), self._seed, {}, (), earlier)
        return replace(so_far, stop_reason="unfinished", continued_from=None)


def _resolved(problem: Problem, algorithm: Algorithm, given: dict[str, Any]) -> Parameters:
    """Return the algorithm's parameters, with `batch` only if the algorithm has that parameter."""
    with located("batch"):
        BATCH.check(given["batch"])
    if "batch" not in algorithm.defaults(problem):
        del given["batch"]
    return solver.resolved_for(problem, algorithm, given)


def _for_each(what: str, given: Any, count: int) -> list[Any]:
    """Return an item for each point. What is told of a lone point need not be in a list."""
    if isinstance(given, Mapping):
        if count > 1:  # a column for each name
            return [
                dict(zip(given, row, strict=True))
                for row in _for_each(what, list(zip(*given.values(), strict=True)), count)
            ]
        return [given]
    items = list(given) if np.iterable(given) else [given]
    if len(items) != count and count == 1 and what != "value":
        return [items]
    if len(items) != count:
        raise InputError(f"tell takes a {what} for each of the {count} points, not {len(items)}")
    return items
