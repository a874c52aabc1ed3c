"""Gives a Matroska track its pixel aspect, which PyAV cannot ask the muxer to write.

The track is written with a padded name, and the padding makes room for its display size.
"""

import itertools
import os
from fractions import Fraction
from typing import BinaryIO

from gpuvivid.media.video.ebml import elements

PADDING = "#" * 24
_SEGMENT, _TRACKS, _NAME, _VIDEO, _VOID = 0x18538067, 0x1654AE6B, 0x536E, 0xE0, 0xEC
_WIDTH, _HEIGHT, _UNIT = 0x54B0, 0x54BA, 0x54B2


def _element(name: int, body: bytes) -> bytes:
    size = (0x80 | len(body)).to_bytes(1) if len(body) < 127 else (1 << 28 | len(body)).to_bytes(4)
    return name.to_bytes(-(-name.bit_length() // 8)) + size + body


def _children(data: bytes) -> list[tuple[int, bytes]]:
    return [
        (name, data[a:b]) for name, a, b in elements(lambda at, n: data[at : at + n], 0, len(data))
    ]


def set_display_size(file: BinaryIO, shape: Fraction) -> None:
    """`shape` is the picture's width over its height, as shown. The file has no checksums."""

    def read_at(at: int, size: int) -> bytes:
        file.seek(at)
        return file.read(size)

    span = 0, file.seek(0, os.SEEK_END)
    for wanted in (_SEGMENT, _TRACKS):
        span = next((a, b) for name, a, b in elements(read_at, *span) if name == wanted)
    for _, start, end in list(elements(read_at, *span)):
        children = _children(read_at(start, end - start))
        if not dict(children).get(_NAME, b"").endswith(PADDING.encode()):
            continue
        entry = b""
        for name, body in children:
            if name == _VIDEO:
                kept = [pair for pair in _children(body) if pair[0] not in (_WIDTH, _HEIGHT, _UNIT)]
                scale = max(int.from_bytes(dict(kept)[0xBA]) // shape.denominator, 1)
                sides = zip((_WIDTH, _HEIGHT), shape.as_integer_ratio())
                kept += [(side, (length * scale).to_bytes(4)) for side, length in sides]
                body = b"".join(itertools.starmap(_element, kept))
            body = body.removesuffix(PADDING.encode()) if name == _NAME else body
            entry += _element(name, body) if body and name != _VOID else b""
        spare = end - start - len(entry) - 3
        file.seek(start)
        file.write(entry + bytes([_VOID]) + (0x4000 | spare).to_bytes(2) + bytes(spare))
