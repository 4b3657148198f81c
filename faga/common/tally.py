"""The accounts of a run: what it has spent, the best that it has seen, and why it stopped.

Everything here maximises `merit`, which is the objective times a signed scale.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from faga.compiled import clock
from faga.compiled.jit import kernel, subroutine
from faga.compiled.records import NumpyRecord, dtype_of
from problems.base import ROUNDING, BaseProblem, Counts, Floats
from problems.budget import Budget

WHOLE_TRACE, TRACE_LENGTH = 128, 256
"""A trace holds every improvement up to the first number, and never more than the second."""
MOMENTS, FARTHEST_MOMENT = 155, 10**12
UNLIMITED = 2**62
NOMINAL_EVALUATIONS = 100_000  # the length of a schedule when only stagnation ends the run
SLICE_SECONDS = 0.01

STOP_REASONS = (
    *("", "evaluations", "iterations", "seconds", "stagnation", "optimum", "finished"),
    "unproven",
)
RUNNING, EVALUATIONS, ITERATIONS, SECONDS, STAGNATION, OPTIMUM, FINISHED, UNPROVEN = range(8)
FAILED = -1
State = TypeVar("State")
T = TypeVar("T")


class Tally(NumpyRecord, Protocol):
    stop: int
    culprit: int
    """What failed: 0 for the problem, or a user's operator counted from 1."""
    evaluations: int
    failures: int
    iterations: int
    max_evaluations: int
    max_iterations: int
    stagnation: int
    improved_in: int
    evaluations_to_best: int
    evaluations_to_optimum: int
    stop_at_optimum: int
    improvements: int
    trace_length: int
    checkpoint_count: int
    reference: float
    """The optimum's merit, or infinity."""
    unit: float
    """The unit of the shortfalls that are targets of the run-time curves."""
    best: float
    target: float
    ceiling: float
    """A merit from `target` to this one hits the optimum. A higher one shows it to be wrong."""
    violation: float
    share_of_time: float
    share_per_evaluation: float
    trace_evaluations: Counts
    trace_merits: Floats
    checkpoints: Counts
    """The evaluations at which the trace must give the exact best value."""


_FIELDS = dtype_of(Tally, {Counts: f"{TRACE_LENGTH}i8", Floats: f"{TRACE_LENGTH}f8"})


class Outcome(NamedTuple):
    """What an algorithm hands back, before it is verified."""

    tally: Tally
    scale: float
    solution: Floats
    """With nothing feasible, it is the point with the least violation."""
    bound: float | None = None
    shared_seconds: float = 0.0
    """Preparation that was done once for the problem, and is charged to every run."""
    metrics: dict[str, float] | None = None
    front: Floats | None = None
    """With several objectives: a row of values for each row of `solution`. If it has none, the one
    row of `solution` is the point with the least violation."""


def open_tally(budget: Budget, problem: BaseProblem, scale: float) -> Tally:
    reference = math.inf if problem.optimum is None else problem.optimum * scale
    is_absolute = problem.absolute_tolerance is not None or not problem.optimum
    unit = abs(scale if is_absolute else reference)
    checkpoints = (problem.checkpoint, *budget.checkpoints)
    blank = _blank(budget, _hits(problem, scale), reference, unit, checkpoints)
    return np.frombuffer(bytearray(blank), _FIELDS)[0]


@lru_cache(maxsize=1024)
def _blank(
    budget: Budget,
    hits: tuple[float, float],
    reference: float,
    unit: float,
    checkpoints: tuple[int, ...],
) -> bytes:
    tally = np.zeros(1, _FIELDS)[0]
    tally["max_evaluations"] = budget.evaluations or UNLIMITED
    tally["max_iterations"] = budget.iterations or UNLIMITED
    tally["stagnation"] = budget.stagnation or UNLIMITED
    tally["stop_at_optimum"] = budget.stop_at_optimum
    tally["best"], tally["violation"] = -math.inf, math.inf
    tally["checkpoint_count"] = len(checkpoints)
    tally["checkpoints"][: len(checkpoints)] = checkpoints
    tally["target"], tally["ceiling"] = hits
    tally["reference"] = reference
    tally["unit"] = unit
    if budget.evaluations or not (budget.iterations or budget.seconds):
        tally["share_per_evaluation"] = 1 / (budget.evaluations or NOMINAL_EVALUATIONS)
    return tally.tobytes()


def _hits(problem: BaseProblem, scale: float) -> tuple[float, float]:
    """Return the lowest and the highest merit that count as the optimum."""
    if problem.optimum is None or problem.noisy:
        return math.inf, math.inf
    merit = problem.optimum * scale
    if abs(scale) > 1 and round(merit) / scale == problem.optimum:
        merit = round(merit)  # decimal profits, counted in whole units
    slack = problem.slack * abs(scale)
    return merit - slack, merit + slack + ROUNDING * abs(merit)


@kernel
def count_evaluation(tally: Tally, merit: float, violation: float) -> bool:
    """Count one evaluation, and return whether it is the best so far.

    Until one is feasible, that is the one with the least violation.
    """
    tally.evaluations += 1
    if tally.evaluations >= tally.max_evaluations and tally.stop == RUNNING:
        tally.stop = EVALUATIONS
    if violation < tally.violation:
        tally.violation = violation
        tally.improved_in = tally.iterations + 1
        if violation > 0:
            return True
    if not ((merit > tally.best) & (violation == 0)):
        return False
    tally.best = merit
    tally.evaluations_to_best = tally.evaluations
    tally.improved_in = tally.iterations + 1
    _extend_trace(tally)
    if merit > tally.ceiling:
        tally.evaluations_to_optimum = 0
    elif merit >= tally.target and tally.evaluations_to_optimum == 0:
        tally.evaluations_to_optimum = tally.evaluations
        if tally.stop_at_optimum:
            tally.stop = OPTIMUM
    return True


class _ByName:
    """A record's fields as attributes, so that the kernels here run as plain Python too."""

    def __init__(self, tally: Tally) -> None:
        vars(self)["fields"] = tally

    def __getattr__(self, name: str) -> Any:
        return self.fields[name]

    def __setattr__(self, name: str, value: object) -> None:
        self.fields[name] = value


def count_from_python(tally: Tally, merit: float, violation: float) -> bool:
    return count_evaluation(cast(Tally, _ByName(tally)), merit, violation)


@kernel
def _extend_trace(tally: Tally) -> None:
    """Add the latest improvement. A long trace keeps only the points that are needed."""
    slot = tally.trace_length
    tally.trace_evaluations[slot] = tally.evaluations
    tally.trace_merits[slot] = tally.best
    tally.trace_length = slot + 1
    tally.improvements += 1
    if tally.improvements > WHOLE_TRACE:
        _thin_trace(tally, 1 if tally.improvements == WHOLE_TRACE + 1 else max(1, slot - 1))


@subroutine
def _thin_trace(tally: Tally, start: int) -> None:
    """Drop the points from `start` on that no figure reads. The first and the last always stay.

    Run-time curves read the first point to reach each target. The anytime score and the curves of
    convergence read the last point before each moment, and moments are even on a log scale.
    """
    when = tally.trace_evaluations
    merits = tally.trace_merits
    kept = start
    last = tally.trace_length - 1
    for k in range(start, last + 1):
        if (
            k == last
            or _moment(tally, when[k]) != _moment(tally, when[k + 1])
            or _has_checkpoint(tally, when[k], when[k + 1])
            or merits[kept - 1] < tally.target <= merits[k]
            or _level(tally, merits[k]) != _level(tally, merits[kept - 1])
        ):
            when[kept], merits[kept] = when[k], merits[k]
            kept += 1
    tally.trace_length = kept


@kernel
def _has_checkpoint(tally: Tally, first: int, end: int) -> bool:
    for k in range(tally.checkpoint_count):  # noqa: SIM110, since Numba has no generators
        if first <= tally.checkpoints[k] < end:
            return True
    return False


@kernel
def _moment(tally: Tally, evaluations: int) -> int:
    horizon = min(max(tally.max_evaluations, 2), FARTHEST_MOMENT)
    return math.ceil(MOMENTS * math.log(min(evaluations, horizon)) / math.log(horizon) - 1e-9)


@kernel
def _level(tally: Tally, merit: float) -> int:
    """Return which of COCO's targets, five to a decade from 100 to 10^-8, the merit has reached."""
    shortfall = min(max((tally.reference - merit) / tally.unit, 1e-8), 101.0)
    return math.ceil(5 * math.log10(shortfall) - 1e-9)


@kernel
def count_iteration(tally: Tally) -> None:
    tally.iterations += 1
    if tally.stop == RUNNING:
        if tally.iterations >= tally.max_iterations:
            tally.stop = ITERATIONS
        elif tally.iterations - tally.improved_in >= tally.stagnation:
            tally.stop = STAGNATION


def iterate_from_python(tally: Tally) -> None:
    count_iteration(cast(Tally, _ByName(tally)))


@kernel
def progress(tally: Tally) -> float:
    """Return the share of the budget that is spent, by the limit that is nearest."""
    spent = tally.evaluations * tally.share_per_evaluation
    return min(1.0, max(spent, tally.iterations / tally.max_iterations, tally.share_of_time))


def progress_of(tally: Tally) -> float:
    """Return what `progress` does, for callers in Python."""
    return float(progress(cast(Tally, _ByName(tally))))


class Pace:
    """Runs a kernel a few milliseconds at a time, so that Python sees the clock and Ctrl-C."""

    def __init__(self, budget: Budget, size: int, seconds_spent: float = 0.0) -> None:
        self._seconds = budget.seconds
        self._started = clock.now() - seconds_spent
        self._slice = 1 if budget.seconds else 1 + 2_000_000 // size

    @property
    def seconds_left(self) -> float:
        return (self._seconds or math.inf) - (clock.now() - self._started)

    def look_at_the_clock(self, tally: Tally) -> None:
        if self._seconds and not tally["stop"]:
            tally["share_of_time"] = (clock.now() - self._started) / self._seconds
            tally["stop"] = SECONDS if tally["share_of_time"] >= 1 else RUNNING

    def step(self, advance: Callable[[State, int], T], state: State, tally: Tally) -> T:
        """Call `advance(state, until)`, which iterates until that many evaluations are spent."""
        before = clock.now()
        spent = int(tally["evaluations"])
        answer = advance(state, spent + self._slice)
        if tally["stop"]:
            return answer
        now = clock.now()
        wanted = SLICE_SECONDS
        if self._seconds:
            wanted = min(wanted, self._seconds / 200)
            self.look_at_the_clock(tally)
        rate = (int(tally["evaluations"]) - spent) / max(now - before, 1e-9)
        self._slice = max(1, min(int(rate * wanted), 8 * self._slice))
        return answer
