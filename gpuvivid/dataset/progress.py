"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_LINE_SECONDS = 10.0
_BAR_SECONDS = 0.2


class Progress:
    """Shows how far a run has got. It may be called often, and limits its own rate."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._started = time.monotonic()
        self._drawn = self._started
        self._has_terminal = is_shown and sys.stderr.isatty()
        self._bar: rich.progress.Progress | None = None

    def show(self, done: int, total: int | None, scored: int) -> None:
        """Show the rows that are done, of which this run `scored` some. `total` may be unknown."""
        interval = _BAR_SECONDS if self._has_terminal else _LINE_SECONDS
        is_first_bar = self._has_terminal and self._bar is None
        if not self._is_shown or (time.monotonic() - self._drawn < interval and not is_first_bar):
            return
        self._drawn = time.monotonic()
        text = self._describe(done, total, scored)
        if not self._has_terminal:
            print(text, file=sys.stderr, flush=True)
            return
        self._bar = self._bar or _start_bar()
        task = self._bar.task_ids[0]
        self._bar.update(task, completed=done, total=total, description=text, refresh=True)

    def _describe(self, done: int, total: int | None, scored: int) -> str:
        parts = [f"{done:,} files so far" if total is None else f"{done:,} of {total:,} files"]
        if rate := scored / max(time.monotonic() - self._started, 1e-9):
            parts.append(f"{rate:,.{0 if rate > 100 else 2}f} a second")
            if total is not None:
                parts.append(f"{timedelta(seconds=round((total - done) / rate))} left")
        return ", ".join(parts)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def _start_bar() -> "rich.progress.Progress":
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn
    from rich.progress import Progress as Bar

    bar = Bar(
        BarColumn(),
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
    )
    bar.add_task("", total=None)
    bar.start()
    return bar
