"""Output for people. File names are printed as text, whatever they hold."""

import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO, cast

from gpuvivid.media.urls import without_secrets

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\udc80-\udcff]")


def printable(text: str) -> str:
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    print(printable(without_secrets(message)), file=sys.stderr)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4f}" if abs(value) < 10 else f"{value:.2f}"
    return "" if value is None else printable(str(value))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Iterable[str] = ()
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    listed, right = list(rows), set(numeric)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        is_number = heading in right or any(isinstance(row[i], int | float) for row in listed)
        is_short = all(len(_cell(row[i])) <= 22 for row in listed)
        table.add_column(
            Text(heading),
            justify="right" if is_number else "left",
            overflow="fold",
            no_wrap=is_short,
        )
    for row in listed:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console(highlight=False)
    least = sum(max(len(h), 8) + 2 for h in headings)
    if not sys.stdout.isatty() or console.width < least:  # numbers are never cut to fit
        console.width = 10_000
    console.print(table)


def binary_output() -> BinaryIO:
    """Standard output for data, which is UTF-8 whatever the locale."""
    sys.stdout.flush()
    return sys.stdout.buffer if hasattr(sys.stdout, "buffer") else cast(BinaryIO, _Decoding())


class _Decoding:
    """For a program that has replaced standard output with text."""

    def write(self, data: Any) -> None:
        sys.stdout.write(os.fsdecode(bytes(data)))
