"""A text file as blocks of whole lines, whatever its encoding, and compressed or not."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

MAX_LINE_LENGTH = 1 << 24

_FIRST_BLOCK_LENGTH = 1 << 16
_BLOCK_LENGTH = 1 << 21
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Joining files leaves byte-order marks, and DOS's end-of-file marks, at the ends of lines.
_STRAY_MARKS = re.compile(r"(?<![^\r\n])[\ufeff\x1a]+|\x1a\Z")


class Block(NamedTuple):
    """Whole lines of UTF-8, each with its line end."""

    data: bytes
    numbers: range
    """The lines' numbers, which count from 1."""


def _encoding_of(path: Path, head: bytes, given: str | None) -> str:
    """Return the encoding: by a byte-order mark, or else as `given`, or else by a guess.

    It raises ValueError if `head` shows that the file is no text table at all.
    """
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save the sheet as CSV")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{path} is a Git LFS pointer, not the file itself; run `git lfs pull`")
    if head.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        raise ValueError(f"{path} is an Arrow file; save it as Parquet, as `to_parquet` does")
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise ValueError(f"unknown encoding {given!r}") from None
    # In UTF-16, one byte of each ASCII character is zero: the second, if it is little-endian.
    zeros_first = head[::2].count(0)
    zeros_second = head[1::2].count(0)
    if max(zeros_first, zeros_second) > len(head) / 8:
        return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"
    return "utf-8"


def _encoding_error(where: str, encoding: str) -> ValueError:
    return ValueError(
        f"{where}: this is not {encoding} text, and its code page cannot be told. "
        "Save it as UTF-8, or pass --encoding (such as cp1252)."
    )


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[TextIO]:
    """Open a file as text, decompressing it if it is gzip.

    Damage becomes a ValueError that names the file, as does a UnicodeError in the caller's block.
    Most bytes of a wrong encoding are read as surrogates, which raise only once they are encoded.
    """
    with open(path, "rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if is_gzip else open(path, "rb") as binary:
            encoding = _encoding_of(path, binary.read(256), encoding)
            binary.seek(0)
            with io.TextIOWrapper(binary, encoding, errors="surrogateescape", newline="") as text:
                yield text
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error})") from error
    except UnicodeError:
        raise _encoding_error(str(path), encoding or "utf-8") from None


def _count_line_ends(data: bytes) -> int:
    if b"\r" not in data:
        return data.count(b"\n")
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def blocks_of(path: Path, encoding: str | None) -> Iterator[Block]:
    """Yield a file's text in blocks. They start small, since often only the top is wanted."""
    first = 1
    length = _FIRST_BLOCK_LENGTH

    def place_after(before: str) -> str:
        return f"{path}, line {first + _count_line_ends(before.encode(errors='replace'))}"

    with open_text(path, encoding) as file:
        while text := file.read(length):
            rest = file.readline(MAX_LINE_LENGTH)
            if len(rest) == MAX_LINE_LENGTH:
                raise ValueError(
                    f"{place_after(text)} is over {MAX_LINE_LENGTH >> 20} MiB long, which is the "
                    "limit. A table needs a line for each row."
                )
            text += rest
            if "\0" in text:
                raise ValueError(place_after(text.partition("\0")[0]) + ": this is not text")
            if "\ufeff" in text or "\x1a" in text:
                text = _STRAY_MARKS.sub("", text)
            try:
                data = text.encode()
            except UnicodeEncodeError as error:
                raise _encoding_error(place_after(text[: error.start]), file.encoding) from None
            if not data.endswith((b"\n", b"\r")):
                data += b"\n"
            numbers = range(first, first + _count_line_ends(data))
            yield Block(data, numbers)
            first = numbers.stop
            length = min(4 * length, _BLOCK_LENGTH)


def numbered_lines(block: Block) -> Iterator[tuple[int, str]]:
    """Yield each line's number and text, with its line end."""
    return zip(block.numbers, map(bytes.decode, block.data.splitlines(keepends=True)))
