"""Ctrl-C, SIGTERM and a closed terminal all become KeyboardInterrupt, at a safe moment."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from problems.user_code.escaping import escape


class Interrupts:
    def __init__(self, at_once: Callable[[], None]) -> None:
        self._at_once = at_once
        self._previous: dict[int, Any] = {}
        self._is_held = self._is_pending = False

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
        if not self._is_held:
            self._raise()

    def _raise(self) -> None:
        self._is_held = True  # a second signal must not break off the saving
        escape(KeyboardInterrupt())  # so the first must get through an inline run's bare except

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
