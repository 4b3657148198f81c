"""Raises an exception through users' code, which a bare `except:` there cannot swallow.

Handlers and `finally` blocks run as usual. But Python's tracing shows when a frame goes on as if
nothing had happened, and the exception is then raised again from that line.
"""

import sys
import threading
from functools import partial
from types import FrameType
from typing import NoReturn

from problems.user_code.ownership import is_our_file, is_own_file


class _Thread(threading.local):
    boundary: "Boundary | None" = None


_thread = _Thread()


class Boundary:
    """Marks the frame that calls users' code. `escape` unwinds the stack as far as that."""

    def __enter__(self) -> None:
        self.frame, self.is_open = sys._getframe(1), True  # noqa: SLF001
        self._outer, self._tracer, _thread.boundary = _thread.boundary, sys.gettrace(), self

    def __exit__(self, *_: object) -> None:
        self.is_open, _thread.boundary = False, self._outer
        del self.frame
        if sys.gettrace() is not self._tracer:
            sys.settrace(self._tracer)


def escape(error: BaseException) -> NoReturn:
    """Raise the error, and again whenever it is swallowed on the way to the boundary."""
    if _thread.boundary or threading.current_thread() is not threading.main_thread():
        _arm(error, _thread.boundary)
    raise error


def _arm(error: BaseException, boundary: Boundary | None) -> None:
    """Trace the frames below the boundary. In a pool's thread, which has none, only the user's."""
    frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame and not (boundary and frame is boundary.frame):
        file = frame.f_code.co_filename
        if not is_our_file(file) if boundary else is_own_file(file):
            frame.f_trace = _Tracer(_raise_if_swallowed, error, boundary, [])
        frame = frame.f_back
    sys.settrace(lambda *_: None)


def _raise_if_swallowed(
    error: BaseException, _: object, raised: list[bool], frame: FrameType, event: str, __: object
) -> None:
    handled = sys.exception()
    while handled and handled is not error:
        handled = handled.__context__
    if event != "exception" and not handled:
        raised.append(True)
        raise error.with_traceback(None)


class _Tracer(partial[None]):
    def __del__(self) -> None:
        """Trace on: Python drops a tracer that has raised, and turns tracing off."""
        error, boundary, raised = self.args
        if raised and (boundary is None or boundary.is_open):
            _arm(error, boundary)
