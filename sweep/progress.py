"""A progress bar on a terminal, or in a notebook, and plain lines on standard error elsewhere."""

import html
import math
import time
from contextlib import suppress
from datetime import timedelta
from typing import Any, Self

import rich.progress
from rich.console import Console
from rich.text import Text

BAR_SECONDS, LINE_SECONDS = 0.2, 5.0


class Progress:
    def __init__(self, enabled: bool) -> None:
        self._console = Console(stderr=True, quiet=not enabled)
        self._in_notebook = enabled and self._console.is_jupyter
        self._is_bar = enabled and self._console.is_interactive and not self._in_notebook
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(16),
            rich.progress.TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            get_time=time.monotonic,
            speed_estimate_period=math.inf,  # a run may take hours; the last 1,000 updates count
        )
        self._task = self._bar.add_task("", visible=False)
        self._due_at = time.monotonic()
        self._in_cell: Any = None
        self.done = self.failed = 0

    def __enter__(self) -> Self:
        if self._is_bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_bar:
            with suppress(OSError):  # the terminal may be gone
                self._bar.stop()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def show(self, done: int, left: int, noun: str, pool: str, headline: str) -> None:
        self._bar.update(self._task, completed=done, total=done + left)
        facts = [f"{done:,}/{done + left:,} {noun}"]
        if self.failed:
            facts.append(f"{self.failed:,} failed")
        if rate := self._bar.tasks[0].speed:
            decimals = 0 if rate >= 10 else 2
            facts += [f"{rate:,.{decimals}f}/s", f"{timedelta(seconds=int(left / rate))} left"]
        text = "  ".join(filter(None, [*facts, pool, headline]))
        pause = BAR_SECONDS
        if self._in_notebook:
            self._display(text, done / max(done + left, 1))
        elif self._is_bar:
            self._bar.update(self._task, description=text, visible=True, refresh=True)
        else:
            self.say(text)
            pause = LINE_SECONDS
        self._due_at = time.monotonic() + pause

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
        if self._in_cell:
            self._in_cell.update(forms, raw=True)
        else:
            self._in_cell = display(forms, raw=True, display_id=True)
