"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from datetime import timedelta
from typing import Any

_LINE_SECONDS, _BAR_SECONDS = 10.0, 0.2


class Progress:
    def __init__(self, total: int, done: int, shown: bool) -> None:
        self._total, self._resumed, self._shown = total, done, shown
        self.done = done
        self._started = self._drawn = time.monotonic()
        self._bar: Any = None
        if shown and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            columns = BarColumn(), TextColumn("{task.description}")
            self._bar = Bar(
                *columns, console=Console(stderr=True), transient=True, auto_refresh=False
            )
            self._task = self._bar.add_task(self._describe(), total=total, completed=done)
            self._bar.start()

    def _describe(self) -> str:
        rate = (self.done - self._resumed) / max(time.monotonic() - self._started, 1e-9)
        text = f"{self.done:,} of {self._total:,} files"
        if not rate:
            return text
        left = timedelta(seconds=round((self._total - self.done) / rate))
        return f"{text}, {rate:,.{0 if rate > 100 else 2}f} a second, {left} left"

    def show(self) -> None:
        if not self._shown or time.monotonic() - self._drawn < (
            _BAR_SECONDS if self._bar else _LINE_SECONDS
        ):
            return
        self._drawn = time.monotonic()
        if self._bar:
            self._bar.update(
                self._task, completed=self.done, description=self._describe(), refresh=True
            )
        else:
            print(self._describe(), file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
