"""A progress bar on a terminal, or in a notebook, and plain lines on standard error elsewhere."""

import html
import math
import time
from collections import deque
from contextlib import suppress
from datetime import timedelta
from typing import Any, Self, cast

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

BAR_SECONDS, LINE_SECONDS = 0.2, 5.0


class Progress:
    def __init__(self, enabled: bool) -> None:
        self._console = Console(stderr=True, quiet=not enabled)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._is_bar = enabled and self._console.is_interactive and not self._console.is_jupyter
        self._started = math.inf
        self._due_at = time.monotonic()
        self._marks: deque[tuple[float, int]] = deque()
        self._in_notebook = enabled and self._console.is_jupyter
        self._shown = cast(Any, None)
        self.done = self.failed = 0

    def __enter__(self) -> Self:
        if self._is_bar:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_bar:
            with suppress(OSError):  # the terminal may be gone
                self._live.stop()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def show(self, done: int, left: int, noun: str, pool: str, headline: str) -> None:
        now = time.monotonic()
        rate = self._recent_rate(now, done)
        facts = [f"{done:,}/{done + left:,} {noun}"]
        facts += [f"{self.failed:,} failed"] if self.failed else []
        if rate:
            facts += [
                f"{rate:,.{0 if rate >= 10 else 2}f}/s",
                f"{timedelta(seconds=int(left / rate))} left",
            ]
        facts += [pool, headline]
        text = "  ".join(filter(None, facts))
        self._due_at = now + (BAR_SECONDS if self._is_bar or self._in_notebook else LINE_SECONDS)
        if self._in_notebook:
            self._display(text, done / max(done + left, 1))
        elif self._is_bar:
            row = Table.grid(padding=(0, 1))
            row.add_row(ProgressBar(done + left, done, width=16), Text(text))
            self._live.update(row, refresh=True)
        else:
            self.say(text)

    def _recent_rate(self, now: float, done: int) -> float:
        """Return the rate over the later half of the time, so starting up is soon forgotten."""
        if not done:
            return 0.0
        self._marks.append((now, done))
        self._started = min(self._started, now)
        while len(self._marks) > 2 and self._marks[1][0] < (self._started + now) / 2:
            self._marks.popleft()
        then, earlier = self._marks[0]
        return (done - earlier) / max(now - then, 1e-9)

    def say(self, text: str) -> None:
        if self._in_notebook:
            self._display(text, 1)
        else:
            self._console.print(Text(text), soft_wrap=True)

    def _display(self, text: str, share: float) -> None:
        """Show the text as one output of the notebook's cell, replaced each time."""
        from IPython.display import display

        bar = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        forms = {"text/plain": text, "text/html": bar}
        if self._shown:
            self._shown.update(forms, raw=True)
        else:
            self._shown = display(forms, raw=True, display_id=True)
