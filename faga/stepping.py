"""Turns a run inside out, so that its caller does the evaluations: ask and tell.

Algorithms call the problem, compiled ones too. So the run has a thread of its own, which waits
whenever it needs values. Only one of the two threads is ever at work.
"""

import copy
import queue
import threading
from collections.abc import Callable, Generator

from faga.result import Result
from faga.user.run_context import paused
from problems.base import Floats
from problems.measuring import Measurement
from problems.problem import Problem

Steps = Generator[Floats, list[Measurement], Result]
"""Yields a matrix of points, and is sent what was measured at each."""


class _Abandoned(BaseException):
    """Ends a run that nobody waits for."""


def stepwise(problem: Problem, run: Callable[[Problem], Result]) -> Steps:
    asked: queue.SimpleQueue[Floats | Result | BaseException] = queue.SimpleQueue()
    told: queue.SimpleQueue[list[Measurement] | None] = queue.SimpleQueue()
    turn = threading.Lock()  # a user's algorithm may have threads

    def measure(points: Floats) -> list[Measurement]:
        with turn, paused():
            asked.put(points.copy())
            if (found := told.get()) is None:
                told.put(None)
                raise _Abandoned
        return found

    def work() -> None:
        try:
            asked.put(run(remote))
        except BaseException as error:
            asked.put(error)

    remote = copy.copy(problem)
    remote.measured_by = measure
    threading.Thread(target=work, daemon=True, name="optimiser").start()
    try:
        while not isinstance(found := asked.get(), Result):
            if isinstance(found, BaseException):
                raise found
            told.put((yield found))
        return found
    finally:
        told.put(None)
