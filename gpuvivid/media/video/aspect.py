"""Gives a Matroska track its pixel aspect, which PyAV cannot ask the muxer to write.

The track is written with a padded name, and the padding makes room for its display size.
"""

import os
from fractions import Fraction
from typing import BinaryIO

from gpuvivid.media.boxes import bytes_reader
from gpuvivid.media.video import ebml

PADDING = "#" * 24
_DISPLAY_ELEMENTS = (ebml.DISPLAY_WIDTH, ebml.DISPLAY_HEIGHT, ebml.DISPLAY_UNIT)
_VOID_HEADER_BYTES = 3


def set_display_size(file: BinaryIO, display_aspect: Fraction) -> None:
    """Rewrite the padded track in place, so that it is shown with this width over height.

    The file must have been written without checksums.
    """

    def read_at(position: int, size: int) -> bytes:
        file.seek(position)
        return file.read(size)

    def find(element_id: int, start: int, end: int) -> ebml.Element:
        return next(e for e in ebml.elements(read_at, start, end) if e.id == element_id)

    segment = find(ebml.SEGMENT, 0, file.seek(0, os.SEEK_END))
    tracks = find(ebml.TRACKS, segment.start, segment.end)
    for track in list(ebml.elements(read_at, tracks.start, tracks.end)):
        size = track.end - track.start
        children = _children(read_at(track.start, size))
        if not dict(children).get(ebml.NAME, b"").endswith(PADDING.encode()):
            continue
        entry = b""
        for element_id, body in children:
            if element_id == ebml.VIDEO:
                body = _with_display_size(body, display_aspect)
            elif element_id == ebml.NAME:
                body = body.removesuffix(PADDING.encode())
            if body and element_id != ebml.VOID:
                entry += _encode(element_id, body)
        file.seek(track.start)
        file.write(entry + _void(size - len(entry)))


def _with_display_size(video: bytes, display_aspect: Fraction) -> bytes:
    """Return the content of a Video element, with its display size replaced."""
    children = [(id_, body) for id_, body in _children(video) if id_ not in _DISPLAY_ELEMENTS]
    pixel_height = int.from_bytes(dict(children)[ebml.PIXEL_HEIGHT])
    scale = max(pixel_height // display_aspect.denominator, 1)
    children.append((ebml.DISPLAY_WIDTH, (display_aspect.numerator * scale).to_bytes(4)))
    children.append((ebml.DISPLAY_HEIGHT, (display_aspect.denominator * scale).to_bytes(4)))
    return b"".join(_encode(id_, body) for id_, body in children)


def _children(data: bytes) -> list[tuple[int, bytes]]:
    """Return the ID and content of each element in `data`."""
    return [(e.id, data[e.start : e.end]) for e in ebml.elements(bytes_reader(data), 0, len(data))]


def _encode(element_id: int, body: bytes) -> bytes:
    """Return an element's bytes, with its size in one byte if that fits, and else in four."""
    size = (0x80 | len(body)).to_bytes(1) if len(body) < 127 else (1 << 28 | len(body)).to_bytes(4)
    id_length = (element_id.bit_length() + 7) // 8
    return element_id.to_bytes(id_length) + size + body


def _void(size: int) -> bytes:
    """Return a Void element that fills `size` bytes."""
    content_size = size - _VOID_HEADER_BYTES
    return bytes([ebml.VOID]) + (0x4000 | content_size).to_bytes(2) + bytes(content_size)
