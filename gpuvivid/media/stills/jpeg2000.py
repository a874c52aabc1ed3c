"""JPEG 2000, through OpenJPEG."""

import struct
from functools import partial

import imagecodecs
import numpy as np

from gpuvivid.errors import MediaError
from gpuvivid.media.boxes import boxes
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.still import Still, scale_to_full_range

_CMYK, _GREY, _SRGB, _SYCC = 12, 17, 16, 18


def _color_box(data: bytes) -> tuple[int, int]:
    walk = partial(boxes, lambda at, size: data[at : at + size])
    for name, start, end in walk(0, len(data)) if data[0] == 0 else ():
        if name == b"jp2h":
            return next(((a, b) for inner, a, b in walk(start, end) if inner == b"colr"), (0, 0))
    return 0, 0


def read(kind: str, data: bytes) -> Still:
    start, end = _color_box(data)
    at = data.index(b"\xff\x4f\xff\x51", end)
    right, bottom, left, top, channels, bits = struct.unpack_from(">8x4I16xHB", data, at)
    check_size(right - left, bottom - top)
    if bits > 15 or channels > 5:
        raise MediaError(
            "its samples are signed, over 16 bits or spectral bands, which are not read"
        )
    profile, space = None, int.from_bytes(data[start + 3 : start + 7]) if end else _SRGB
    if end and data[start] in (2, 3):
        # The library would apply the profile itself, and clip to sRGB.
        profile, space = data[start + 3 : end], _GREY if channels < 3 else _SRGB
        data = b"".join([data[:start], b"\1\0\0", space.to_bytes(4), data[start + 7 :]])
    if space not in (_SRGB, _GREY, _SYCC, _CMYK):
        raise MediaError(f"JPEG 2000's colour space {space} is not read")
    pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1))
    has_palette = channels == 1 and pixels.shape[2] > 1
    is_cmyk = pixels.shape[2] > 3 and (space == _CMYK or (profile or b"")[16:20] == b"CMYK")
    return Still(
        pixels if has_palette else scale_to_full_range(pixels, bits + 1),
        profile=profile,
        is_cmyk=is_cmyk,
    )
