"""Values to the text of a cell, and back."""

import json
import math
import re
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def cell_of(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if value is None:
        return ""
    if value is True or value is False:
        return "true" if value else "false"
    if isinstance(value, (float, int)):
        return repr(value)
    text = value if isinstance(value, str) else text_of(value)
    risky = text.lstrip(" ").startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(text)
    return "'" + text if risky else text


def unguarded(cell: str) -> str:
    """The text that `cell_of` was given."""
    return (
        cell[1:] if cell[:1] == "'" and cell[1:].lstrip(" ").startswith(_FORMULA_STARTS) else cell
    )


def text_of(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
    return str(value)


def number_of(cell: Any) -> float:
    """A finite number. A decimal comma is read, unless it could separate thousands."""
    text = str(cell).strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{cell!r} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    text = text.replace(",", ".")
    if not (_PLAIN_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise ValueError(f"{cell!r} is not a number")
    return float(text)


def truth_of(cell: Any) -> bool:
    text = str(cell).strip().lower()
    text = re.sub(r"(?<=^[01])[.,]0*$", "", text)  # as pandas writes a column with gaps
    if text not in ("true", "false", "1", "0"):
        raise ValueError(f"{cell!r} is neither true nor false")
    return text in ("true", "1")


def plain_name(header: str) -> str:
    """A column's name whatever its letter case and spacing."""
    return re.sub(r"[\s-]+", "_", header.strip().strip("\ufeff").lower())
