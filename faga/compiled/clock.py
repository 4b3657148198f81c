"""The clock of runs. It stands still while code is compiled or imported, which happens once."""

import importlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from numba.core import event

__tracebackhide__ = True  # an import that passes through here is still its caller's
# Python's import statement calls this function by name. Without it, imports are simply timed.
_IMPORTER = "_find_and_load"
_machinery = vars(getattr(importlib, "_bootstrap", importlib))


class _Clock(event.Listener):
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stops = 0
        self._state: tuple[float, float | None] = 0.0, None
        """The seconds for which the clock has stood still, and its reading if it stands still now.
        """
        self._running: list[int] = []
        """The threads that are in a run."""
        self._import = _machinery.get(_IMPORTER)
        self.listeners: list[Callable[[bool], None]] = []
        """Each is called with True as the clock is stopped, and with False as that stop ends."""

    def now(self) -> float:
        """Return the seconds since some fixed moment."""
        lost, shown = self._state
        return time.perf_counter() - lost if shown is None else shown

    def on_start(self, _: object) -> None:
        with self._lock:
            self._stops, self._state = self._stops + 1, (self._state[0], self.now())
            for listener in self.listeners:
                listener(True)

    def on_end(self, _: object) -> None:
        with self._lock:
            for listener in self.listeners:
                listener(False)
            self._stops = max(0, self._stops - 1)
            if not self._stops:
                self._state = time.perf_counter() - self.now(), None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Leave out the time of this thread's imports too, for the length of the block."""
        with self._lock:
            if self._import and not self._running:
                self._import = _machinery[_IMPORTER]
                _machinery[_IMPORTER] = self._import_off_the_clock
            self._running.append(threading.get_ident())
        try:
            yield
        finally:
            with self._lock:
                self._running.remove(threading.get_ident())
                if self._import and not self._running:
                    _machinery[_IMPORTER] = self._import

    def _import_off_the_clock(self, *arguments: object, **options: object) -> object:
        assert self._import
        if threading.get_ident() not in self._running:
            return self._import(*arguments, **options)
        with self.stopped():
            return self._import(*arguments, **options)

    @contextmanager
    def stopped(self) -> Iterator[None]:
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)


_clock = _Clock()
now, running, stopped, listeners = _clock.now, _clock.running, _clock.stopped, _clock.listeners
with suppress(ValueError):  # Numba holds this lock while it compiles, or loads from its cache
    event.register("numba:compiler_lock", _clock)
