"""Output for people. File names are printed as text, whatever they hold."""

import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import BinaryIO, cast

from gpuvivid.media.urls import without_secrets

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\udc80-\udcff]")
_MAX_UNWRAPPED_LENGTH = 22
_MIN_COLUMN_WIDTH = 8
_UNLIMITED_WIDTH = 10_000


def printable(text: str) -> str:
    """Escape control characters, direction overrides and undecodable bytes."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    """Print a message on standard error, without any secrets in its URLs."""
    print(printable(without_secrets(message)), file=sys.stderr)


def _format_cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4f}" if abs(value) < 10 else f"{value:.2f}"
    return "" if value is None else printable(str(value))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], numeric: Iterable[str] = ()
) -> None:
    """Print a table. Columns that hold numbers, or are named in `numeric`, align right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    numeric = set(numeric)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        is_number = heading in numeric or any(isinstance(row[i], int | float) for row in rows)
        is_short = all(len(_format_cell(row[i])) <= _MAX_UNWRAPPED_LENGTH for row in rows)
        table.add_column(
            Text(heading),
            justify="right" if is_number else "left",
            overflow="fold",
            no_wrap=is_short,
        )
    for row in rows:
        table.add_row(*(Text(_format_cell(value)) for value in row))
    console = Console(highlight=False)
    min_width = sum(max(len(heading), _MIN_COLUMN_WIDTH) + 2 for heading in headings)
    if not sys.stdout.isatty() or console.width < min_width:  # numbers are never cut to fit
        console.width = _UNLIMITED_WIDTH
    console.print(table)


def binary_output() -> BinaryIO:
    """Return standard output as a binary file, so that data stays UTF-8 in any locale."""
    sys.stdout.flush()
    return (
        sys.stdout.buffer if hasattr(sys.stdout, "buffer") else cast(BinaryIO, _BytesToTextOutput())
    )


class _BytesToTextOutput:
    """Writes bytes to a standard output that has been replaced by a text-only stream."""

    def write(self, data: bytes | memoryview) -> None:
        sys.stdout.write(os.fsdecode(bytes(data)))
