"""The start and end that a manifest's row gives its clip."""

import ast
import re
import shlex
from contextlib import suppress
from typing import Any

from gpuvivid.media.sampling import Sampling, parse_time
from gpuvivid.tables.cells import number_of, plain_name
from gpuvivid.tables.reading import Row

Span = tuple[float | None, float | None]
_LIKE_A_START = re.compile(r"(^|_)(start|begin)|^(from|in)_?(time|point|s)|^t0$")
_LIKE_AN_END = re.compile(r"(^|_)(end|stop)|^(to|out)_?(time|point|s)|^t1$")


def _time(cell: Any) -> float | None:
    if cell is None or cell != cell or not str(cell).strip():
        return None
    if hasattr(cell, "total_seconds"):
        return float(cell.total_seconds())
    return parse_time(str(cell).replace(",", ".")) if ":" in str(cell) else number_of(cell)


def span_of(start: Any, end: Any) -> Span:
    checked = Sampling(start=_time(start), end=_time(end)).checked()
    return checked.start, checked.end


def spans_of(cell: Any) -> list[Span]:
    """From a list of [start, end] pairs, or its text in JSON or Python."""
    listed = cell
    if isinstance(cell, str):
        with suppress(ValueError, SyntaxError, RecursionError, MemoryError):
            listed = ast.literal_eval(cell.strip())
    if (
        isinstance(listed, list | tuple)
        and len(listed) == 2
        and not isinstance(listed[0], list | tuple)
    ):
        listed = [listed]
    if not (
        isinstance(listed, list | tuple)
        and listed
        and all(isinstance(p, list | tuple) and len(p) == 2 for p in listed)
    ):
        raise ValueError(f"{str(cell)[:60]!r} is not a list of [start, end] pairs")
    return [span_of(*pair) for pair in listed]


def unused_times(row: Row) -> str:
    """Advice, if the row seems to give a segment in columns that are not being read."""
    start, end = (
        next((n for n in row if like.search(plain_name(n))), None)
        for like in (_LIKE_A_START, _LIKE_AN_END)
    )
    if start and (end or re.search("time|sec", start.lower())):
        flags = f"--start-column {shlex.quote(start)} --end-column {shlex.quote(end or 'COLUMN')}"
        return f"pass {flags}"
    for name, cell in row.items():
        if re.search("time|span|segment|clip", name.lower()):
            with suppress(ValueError):
                return f"pass --spans-column {shlex.quote(name)}" * bool(spans_of(cell))
    return ""
