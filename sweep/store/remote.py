"""Requests to an object store, which can be slow, fail for a while, or change under a reader."""

import logging
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

PATIENCE_SECONDS = 360.0
LONGEST_PAUSE_SECONDS = 2.0
# PyArrow has one class for all errors. It names the kind after the path, which is the user's text.
_KIND = re.compile(
    r"(?s).*\bAWS Error (?P<name>[A-Z_]+)(?: \(HTTP status (?P<status>\d+)\))? during "
)
_PASSING = {"SLOW_DOWN", "THROTTLING", "SERVICE_UNAVAILABLE", "INTERNAL_FAILURE", "REQUEST_TIMEOUT"}
_PASSING_STATUSES = (408, 416, 429, *range(500, 600))
log = logging.getLogger(__name__)

T = TypeVar("T")


class ChangedError(OSError):
    """An object was replaced while it was read."""


class Requests:
    def __init__(self, place: str) -> None:
        self._place = place
        self._has_answered = False
        self._said_at = 0.0
        self._thread = ThreadPoolExecutor(1, "store")
        self.given_up = threading.Event()
        """Once set, a request that fails is not tried again."""

    def make(self, request: Callable[[], T]) -> T:
        """Make the request, and retry it while it fails.

        Never in the main thread: an upload that Ctrl-C broke off would be stored as it was.
        """
        if threading.current_thread() is not threading.main_thread():
            return self._persist(request)
        try:
            return self._thread.submit(self._persist, request).result()
        except KeyboardInterrupt:
            self.given_up.set()
            raise

    def _may_pass(self, error: OSError) -> bool:
        if isinstance(error, FileNotFoundError) or not (kind := _KIND.match(str(error))):
            return isinstance(error, ChangedError)
        if kind["name"] == "NETWORK_CONNECTION":
            return self._has_answered  # if it never has, the address is more likely wrong
        return kind["name"] in _PASSING or int(kind["status"] or 0) in _PASSING_STATUSES

    def _persist(self, request: Callable[[], T]) -> T:
        started = time.monotonic()
        pause = 0.02
        while True:
            try:
                answer = request()
                self._has_answered = True
                return answer
            except OSError as error:
                may_pass = self._may_pass(error)
                now = time.monotonic()
                if not may_pass or now - started > PATIENCE_SECONDS or self.given_up.wait(pause):
                    raise
                pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
                if now - started > 3 and now - self._said_at > 60:
                    self._said_at = now
                    log.warning(
                        "%s is failing; waiting for it, and retrying for up to %.0f s more (%s)",
                        *(self._place, PATIENCE_SECONDS - (now - started), str(error)[-120:]),
                    )
