"""Turns a run inside out, so that its caller does the evaluations: ask and tell.

Algorithms call the problem, compiled ones too. So the run goes on apart from its caller, and waits
whenever it needs values. Ours wait in a thread. Users' code waits in a child process, since it may
hold a lock that another run needs, and since it has the global generators to itself there.
"""

import copy
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Generator
from contextlib import suppress
from multiprocessing import Pipe
from typing import NamedTuple, NoReturn, TypeVar, cast

from problems.base import Floats
from problems.measuring import Measurement
from problems.problem import Problem
from problems.user_code.ownership import users_traceback

T = TypeVar("T")
Steps = Generator[Floats, list[Measurement], T]
"""Yields a matrix of points, is sent what was measured at each, and returns the run's result."""
POLL_SECONDS = 0.2


class ChildError(Exception):
    """A run has failed in its child process. The message is its traceback, or the cause."""


class _Abandoned(BaseException):
    """Ends a run that nobody waits for."""


class _End(NamedTuple):
    result: object = None
    error: BaseException | None = None


def in_a_thread(problem: Problem, run: Callable[[Problem], T]) -> Steps[T]:
    asked: queue.SimpleQueue[Floats | _End] = queue.SimpleQueue()
    told: queue.SimpleQueue[list[Measurement] | None] = queue.SimpleQueue()

    def answer() -> list[Measurement]:
        if (found := told.get()) is None:
            told.put(None)
            raise _Abandoned
        return found

    def work() -> None:
        try:
            asked.put(_End(run(_asking(problem, asked.put, answer))))
        except BaseException as error:
            asked.put(_End(error=error))

    threading.Thread(target=work, daemon=True, name="optimiser").start()
    try:
        return cast(T, (yield from _relay(asked.get, told.put)))
    finally:
        told.put(None)


def in_a_process(problem: Problem, run: Callable[[Problem], T]) -> Steps[T]:
    """Run in a forked child process. So `run` need not pickle, though its result must."""
    ours, theirs = Pipe()
    parent = os.getpid()

    def work() -> None:
        try:
            end = _End(run(_asking(problem, theirs.send, theirs.recv)))
        except BaseException as error:
            end = _End(error=ChildError(users_traceback(error)))
        _flush()
        theirs.send(end)

    _flush()
    if not (child := os.fork()):
        _be_the_child(work, parent)
    theirs.close()
    try:
        return cast(T, (yield from _relay(ours.recv, ours.send)))
    except (EOFError, ConnectionError):
        raise ChildError("the algorithm's process crashed or was killed") from None
    finally:
        ours.close()
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _asking(
    problem: Problem, ask: Callable[[Floats], None], answer: Callable[[], list[Measurement]]
) -> Problem:
    """Return a copy of the problem that sends its points away, and waits for their values."""
    turn = threading.Lock()  # a user's algorithm may have threads

    def measure(points: Floats) -> list[Measurement]:
        with turn:
            ask(points.copy())
            return answer()

    remote = copy.copy(problem)
    remote.measured_by = measure
    return remote


def _relay(
    receive: Callable[[], Floats | _End], send: Callable[[list[Measurement]], None]
) -> Steps[object]:
    while not isinstance(message := receive(), _End):
        send((yield message))
    if message.error:
        raise message.error
    return message.result


def _be_the_child(work: Callable[[], None], parent: int) -> NoReturn:
    """Do the work, and end without the parent's clean-ups. End early if the parent is gone."""

    def follow_the_parent() -> None:
        while os.getppid() == parent:
            threading.Event().wait(POLL_SECONDS)
        os._exit(1)

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        threading.Thread(target=follow_the_parent, daemon=True).start()
        work()
    finally:
        os._exit(0)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
