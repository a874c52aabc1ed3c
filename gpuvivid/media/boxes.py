"""Parses the boxes of MP4, MOV, AVIF and HEIC files (ISO/IEC 14496-12)."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

ReadAt = Callable[[int, int], bytes]
"""Takes a position and a size, and returns the bytes there."""

_HEADER_BYTES = 8
_LARGE_HEADER_BYTES = 16
_VERSION_AND_FLAGS_BYTES = 4
_CLAP_BYTES = 32


class Box(NamedTuple):
    """A box's four-letter type, and where its content starts and ends."""

    type: bytes
    start: int
    end: int


class Margins(NamedTuple):
    """How many stored pixels are not shown at each edge."""

    top: int
    bottom: int
    left: int
    right: int


NO_MARGINS = Margins(top=0, bottom=0, left=0, right=0)


def bytes_reader(data: bytes) -> ReadAt:
    """Return a function that reads from `data` as `SourceFile.read_at` reads from a file."""
    return lambda position, size: data[position : position + size]


def boxes(read_at: ReadAt, start: int, end: int) -> Iterator[Box]:
    """Yield the boxes from `start` to `end`. The last may end past `end`."""
    while start + _HEADER_BYTES <= end:
        header = read_at(start, _LARGE_HEADER_BYTES)
        size = int.from_bytes(header[:4])
        content_start = start + _HEADER_BYTES
        if size == 1:  # a 64-bit size follows the type
            size = int.from_bytes(header[8:])
            content_start = start + _LARGE_HEADER_BYTES
        if size == 0:  # it runs to the end
            size = end - start
        if size < _HEADER_BYTES:
            return
        yield Box(type=header[4:8], start=content_start, end=start + size)
        start += size


def primary_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return the type and content of each property of a HEIF file's primary item, in order."""
    meta = dict(_children(dict(_children(data))[b"meta"], skip=_VERSION_AND_FLAGS_BYTES))
    primary_item = int.from_bytes(meta[b"pitm"][_VERSION_AND_FLAGS_BYTES:])
    item_properties = dict(_children(meta[b"iprp"]))
    properties = _children(item_properties[b"ipco"])
    numbers = _property_numbers(item_properties[b"ipma"], primary_item)
    return [properties[number - 1] for number in numbers if number]


def _children(content: bytes, skip: int = 0) -> list[tuple[bytes, bytes]]:
    """Return the type and content of each box in `content`, except for media data."""
    found = boxes(bytes_reader(content), skip, len(content))
    return [(box.type, content[box.start : box.end]) for box in found if box.type != b"mdat"]


def _property_numbers(ipma: bytes, item: int) -> list[int]:
    """Return the properties that an `ipma` box gives an item, counted from 1. 0 means none."""
    id_size = 4 if ipma[0] else 2
    number_size = 2 if ipma[3] & 1 else 1
    number_mask = 0x7FFF if number_size == 2 else 0x7F  # the top bit marks it as essential
    at = _VERSION_AND_FLAGS_BYTES + 4  # past the count of items
    while True:
        item_id = int.from_bytes(ipma[at : at + id_size])
        count = ipma[at + id_size]
        first = at + id_size + 1
        at = first + count * number_size
        if item_id == item:
            starts = range(first, at, number_size)
            return [int.from_bytes(ipma[i : i + number_size]) & number_mask for i in starts]


def clean_aperture(box: bytes, width: int, height: int) -> Margins:
    """Return the margins that a `clap` box cuts from a picture, or none if the box is invalid."""
    if len(box) < _CLAP_BYTES:
        return NO_MARGINS
    fractions = list(struct.iter_unpack(">iI", box[:_CLAP_BYTES]))
    if any(denominator == 0 for _, denominator in fractions):
        return NO_MARGINS
    shown_width, shown_height, x_offset, y_offset = (n / d for n, d in fractions)
    left = int((width - shown_width) / 2 + x_offset)
    top = int((height - shown_height) / 2 + y_offset)
    margins = Margins(
        top=top,
        bottom=height - top - round(shown_height),
        left=left,
        right=width - left - round(shown_width),
    )
    if min(margins) < 0 or min(shown_width, shown_height) < 1:
        return NO_MARGINS
    return margins
