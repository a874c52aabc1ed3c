"""A text file's lines, whatever its encoding, and compressed or not."""

import codecs
import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

LONGEST_LINE = 1 << 24

_BAD_GZIP = (EOFError, zlib.error, gzip.BadGzipFile)


def _binary(path: Path) -> Any:
    with open(path, "rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzip else open(path, "rb")


def _encoding_of(path: Path, given: str | None) -> str:
    try:
        with _binary(path) as file:
            head = file.read(256)
    except _BAD_GZIP as error:
        raise ValueError(f"{path} is a damaged gzip file ({error})") from error
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save the sheet as CSV")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise ValueError(f"unknown encoding {given!r}") from None
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def lines_of(path: Path, encoding: str | None = None, longest: int = LONGEST_LINE) -> Iterator[str]:
    encoding = _encoding_of(path, encoding)
    with io.TextIOWrapper(_binary(path), encoding, errors="surrogateescape", newline="") as file:
        for number in itertools.count(1):
            try:
                line = file.readline(longest)
                line.encode()
            except _BAD_GZIP as error:
                raise ValueError(f"{path} is a damaged gzip file ({error})") from error
            except UnicodeError:
                raise ValueError(
                    f"{path}, line {number}: this is not {encoding} text, and its code page cannot "
                    "be told. Save it as UTF-8, or pass --encoding (such as cp1252)."
                ) from None
            if len(line) == longest or "\0" in line:
                raise ValueError(
                    f"{path}, line {number}: this is not text, or is over {longest >> 20} MB long"
                )
            if not line:
                return
            if line := line.lstrip("\ufeff").rstrip("\x1a"):
                yield line
