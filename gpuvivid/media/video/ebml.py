"""Parses the EBML elements of Matroska and WebM files (RFC 8794 and RFC 9559)."""

from collections.abc import Iterator
from typing import NamedTuple

from gpuvivid.media.boxes import ReadAt

EBML_HEADER = 0x1A45DFA3
SEGMENT = 0x18538067
CLUSTER = 0x1F43B675
SIMPLE_BLOCK = 0xA3
BLOCK_GROUP = 0xA0
TRACKS = 0x1654AE6B
TRACK_ENTRY = 0xAE
NAME = 0x536E
VIDEO = 0xE0
PIXEL_HEIGHT = 0xBA
PIXEL_CROP_TOP = 0x54BB
PIXEL_CROP_BOTTOM = 0x54AA
PIXEL_CROP_LEFT = 0x54CC
PIXEL_CROP_RIGHT = 0x54DD
DISPLAY_WIDTH = 0x54B0
DISPLAY_HEIGHT = 0x54BA
DISPLAY_UNIT = 0x54B2
CONTENT_ENCODINGS = 0x6D80
CONTENT_ENCODING = 0x6240
CONTENT_ENCRYPTION = 0x5035
VOID = 0xEC

MAX_HEADER_BYTES = 12


class ElementHeader(NamedTuple):
    """The ID and size that start an element."""

    id: int
    header_size: int
    content_size: int | None
    """None if the file does not state it, as in a live recording."""


class Element(NamedTuple):
    """An element's ID, and where its content starts and ends."""

    id: int
    start: int
    end: int


def parse_header(data: bytes) -> ElementHeader | None:
    """Parse the element header at the start of `data`, or return None if there is none."""
    if not data:
        return None
    # The place of the first set bit gives the length of a variable-size integer.
    id_length = 9 - data[0].bit_length()
    if id_length > 4 or len(data) <= id_length or not data[id_length]:
        return None
    size_length = 9 - data[id_length].bit_length()
    all_ones = (1 << 7 * size_length) - 1
    size = int.from_bytes(data[id_length : id_length + size_length]) & all_ones
    return ElementHeader(
        id=int.from_bytes(data[:id_length]),
        header_size=id_length + size_length,
        content_size=None if size == all_ones else size,
    )


def elements(read_at: ReadAt, start: int, end: int) -> Iterator[Element]:
    """Yield the elements from `start` to `end`. One of unknown size is the last."""
    while start < end and (header := parse_header(read_at(start, MAX_HEADER_BYTES))):
        content_start = start + header.header_size
        content_end = end if header.content_size is None else content_start + header.content_size
        yield Element(id=header.id, start=content_start, end=content_end)
        start = content_end
