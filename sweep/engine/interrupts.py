"""Ctrl-C, SIGTERM and a closed terminal all become KeyboardInterrupt, at a safe moment."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from problems import patching
from problems.user_code.escaping import escape

ECHO_SECONDS = 0.5
"""A terminal and a wrapper may each pass on one interrupt. The echo is no second one."""


class Interrupts:
    def __init__(self, at_once: Callable[[], None]) -> None:
        self._at_once = at_once
        self._previous: dict[int, Any] = {}
        self._is_held = False
        self._is_pending = False
        """It stays set, so an interrupt that Python has dropped is raised again after any hold."""
        self._raised_at = -math.inf

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
                numbers.append(signal.SIGHUP)
            self._previous = {number: signal.getsignal(number) for number in numbers}
            self.install()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def install(self) -> None:
        for number in self._previous:
            signal.signal(number, self._receive)

    def _receive(self, *_: object) -> None:
        self._is_pending = True
        self._at_once()
        if not self._is_held and time.monotonic() > self._raised_at + ECHO_SECONDS:
            self._raise()

    def _raise(self) -> None:
        self._raised_at = time.monotonic()
        escape(KeyboardInterrupt())  # it must get through an inline run's bare except

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put off any interrupt until the block ends."""
        was_held = self._is_held
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = was_held
        if self._is_pending and not was_held:
            self._raise()

    @contextmanager
    def let_through(self) -> Iterator[None]:
        """Within `held`, let an interrupt end this block at once."""
        with patching.attribute(self, "_is_held", False):
            yield
