"""When finished rows go to storage."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

SAVE_SECONDS = 1.0
# Rows that took longer than this wait half as long, so that a kill costs under 5 s of work.
LONG_WORK_SECONDS = 3.0


class Saver:
    """Saves in a thread, so that encoding and a slow disk or bucket keep no worker waiting."""

    def __init__(self, save: Callable[[], None], first: Callable[[], None] = lambda: None) -> None:
        """`first` is called before each save, in the caller's own thread."""
        self._first = first
        self._save = save
        self._thread = ThreadPoolExecutor(1, "saver")
        self._saving: Future[None] | None = None
        self._started_at = time.monotonic()
        self._interval = SAVE_SECONDS

    def note_work(self, seconds: float) -> None:
        """Note that one worker has handed in rows that took it this long."""
        if seconds > LONG_WORK_SECONDS:
            self._interval = SAVE_SECONDS / 2

    def start_if_due(self) -> None:
        """Start a save if one is due.

        It first waits for an overdue one, so unsaved rows never pile up.
        """
        if time.monotonic() - self._started_at >= self._interval:
            self.wait()
            self._first()
            self._started_at = time.monotonic()
            self._interval = SAVE_SECONDS
            self._saving = self._thread.submit(self._save)

    def wait(self) -> None:
        """Wait for the save that is under way, and raise its error if it had one."""
        saving = self._saving
        self._saving = None
        if saving:
            saving.result()

    def save_now(self) -> None:
        """Save all rows, and wait for that.

        A failed save leaves its rows unsaved, so this one covers them or fails in its turn.
        """
        self._saving = None
        self._first()
        self._thread.submit(self._save).result()

    def close(self) -> None:
        self._thread.shutdown()
