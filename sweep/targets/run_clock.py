"""The clock of runs, as a worker needs it."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from faga.compiled import clock

now = clock.now


@contextmanager
def stopped() -> Iterator[None]:
    """Stop the clock for the block, and the alarm that ends a function at its cap."""
    alarm = signal.setitimer(signal.ITIMER_REAL, 0)
    try:
        with clock.stopped():
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *alarm)


@contextmanager
def telling_of_stops(listener: Callable[[bool], None]) -> Iterator[None]:
    """Call the listener with True as an import or a compilation begins, and with False after."""
    clock.listeners.append(listener)
    try:
        yield
    finally:
        clock.listeners.remove(listener)
