"""When finished rows go to storage."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

SAVE_SECONDS = 1.0


class Saver:
    """Saves in a thread, so that encoding and a slow disk or bucket keep no worker waiting."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._thread = save, ThreadPoolExecutor(1, "saver")
        self._saving: Future[None] | None = None
        self._started_at = time.monotonic()

    def start_if_due(self) -> None:
        """Waits for an overdue save, so unsaved rows never pile up."""
        if time.monotonic() - self._started_at >= SAVE_SECONDS:
            self.wait()
            self._started_at = time.monotonic()
            self._saving = self._thread.submit(self._save)

    def wait(self) -> None:
        """Raises the error of the save that was under way, if it had one."""
        saving, self._saving = self._saving, None
        if saving:
            saving.result()

    def save_now(self) -> None:
        """A failed save leaves its rows unsaved, so this one covers them or fails in its turn."""
        self._saving = None
        self._thread.submit(self._save).result()

    def close(self) -> None:
        self._thread.shutdown()
