"""Values to the text of a cell, and back."""

import json
import math
import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that starts with an apostrophe gets one too, so that `unguarded` can undo this. A signed
    number is left alone.
    """
    risky = text.lstrip(" ").startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(text)
    return "'" + text if risky else text


def unguarded(cell: str) -> str:
    """Return the text that `guarded` was given."""
    return (
        cell[1:] if cell[:1] == "'" and cell[1:].lstrip(" ").startswith(_FORMULA_STARTS) else cell
    )


def text_of(value: object) -> str:
    """Write a Python value as valid Unicode: text as it is, containers and booleans as JSON.

    Half of a surrogate pair, as in a file name that is not UTF-8, becomes a backslash escape.
    """
    if isinstance(value, list | dict | bool):
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
    text = str(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def number_of(cell: object) -> float:
    """Read a finite number. A decimal comma is read, unless it could separate thousands."""
    if cell is None:
        raise ValueError("an empty cell is not a number")
    text = str(cell).strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{cell!r} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    text = text.replace(",", ".")
    if not (_PLAIN_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise ValueError(f"{cell!r} is not a number")
    return float(text)


def integer_of(cell: object) -> int:
    """Read a whole number exactly. A spreadsheet may have grouped its digits, or rounded it."""
    text = str(cell).strip()
    if re.fullmatch(r"[1-9]\d{0,2}([,.\s])\d{3}(\1\d{3})*", text):
        return int(re.sub(r"\D", "", text))
    if match := re.fullmatch(r"([-+]?\d+)(\.0*)?", text):
        return int(match[1])
    if (number := number_of(cell)) % 1:
        raise ValueError(f"{cell!r} is not a whole number")
    return int(number)


def truth_of(cell: object) -> bool:
    """Read true or false, or 1 or 0."""
    text = str(cell).strip().lower()
    text = re.sub(r"(?<=^[01])[.,]0*$", "", text)  # as pandas writes a column with gaps
    if text not in ("true", "false", "1", "0"):
        raise ValueError(f"{cell!r} is neither true nor false")
    return text in ("true", "1")


def plain_name(header: str) -> str:
    """Return a column's name in lower case, with "_" for each run of spaces or hyphens."""
    return re.sub(r"[\s-]+", "_", header.strip().strip("\ufeff").lower())
