"""The start and end that a manifest's row gives its clip."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress

from gpuvivid.dataset.manifests.paths import literal_of
from gpuvivid.media.sampling import parse_time
from gpuvivid.tables.cells import number_of, plain_name

Span = tuple[float | None, float | None]
"""A start and an end. None stands for the clip's own."""

TIME_UNITS = ("seconds", "milliseconds", "frames")

_LIKE_A_START = re.compile(r"(^|_)(start|begin)|^(from|in)_?(time|point|s)|^t0$")
_LIKE_AN_END = re.compile(r"(^|_)(end|stop)|^(to|out)_?(time|point|s)|^t1$")
_LIKE_MILLISECONDS = re.compile(r"(^|[^a-z]|start|end|time)(ms|msecs?|millis[a-z]*)($|[^a-z])")


def unit_in_name(name: str) -> str | None:
    """Return the unit, other than seconds, that a column's name speaks of."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    if _LIKE_MILLISECONDS.search(words):
        return "milliseconds"
    return "frames" if "frame" in words and not re.search("time_?frame|sec", words) else None


def _time(cell: object, unit: str) -> float | None:
    text = "" if cell is None else str(cell).strip()
    if not text:
        return None
    if ":" in text:
        if unit == "frames":
            raise ValueError(f"{text!r} is a time, but --time-unit is frames")
        return parse_time(text.replace(",", "."))
    number = number_of(text)
    if unit == "frames" and number % 1:
        raise ValueError(f"{text!r} is not a frame's number, but --time-unit is frames")
    return number / 1000 if unit == "milliseconds" else number


def span_of(start: object, end: object, unit: str) -> Span:
    """Read two cells as seconds, or as frame numbers if `unit` is frames."""
    first = _time(start, unit)
    last = _time(end, unit)
    if (first or 0) < 0 or (last is not None and last <= (first or 0)):
        raise ValueError(f"start is {start or 0} and end is {end}; they need 0 <= start < end")
    return first, last


def spans_of(cell: str | None, unit: str) -> list[Span]:
    """Read a list of [start, end] pairs, or one pair, as JSON or Python writes it."""
    listed = literal_of(cell or "")
    if not (
        isinstance(listed, list | tuple) and listed and isinstance(listed[0], list | tuple | dict)
    ):
        listed = [listed]
    spans = []
    for pair in listed:
        if isinstance(pair, dict) and {"start", "end"} <= set(pair):
            pair = pair["start"], pair["end"]
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"{(cell or '')[:60]!r} is not a list of [start, end] pairs")
        spans.append(span_of(pair[0], pair[1], unit))
    return spans


def _unit_flag(name: str) -> str:
    unit = unit_in_name(name)
    return f" --time-unit {unit}" if unit else ""


def flags_for_unused_times(row: Mapping[str, str | None]) -> str | None:
    """Return the flags that would read the segment that a row seems to give, if it gives one."""
    start = next((name for name in row if _LIKE_A_START.search(plain_name(name))), None)
    end = next((name for name in row if _LIKE_AN_END.search(plain_name(name))), None)
    if start and (end or re.search("time|sec", start.lower())):
        flags = f"--start-column {shlex.quote(start)} --end-column {shlex.quote(end or 'COLUMN')}"
        return flags + _unit_flag(start)
    for name, cell in row.items():
        if re.search("time|span|segment|clip", name.lower()):
            with suppress(ValueError):
                spans_of(cell, "seconds")
                return f"--spans-column {shlex.quote(name)}{_unit_flag(name)}"
    return None
