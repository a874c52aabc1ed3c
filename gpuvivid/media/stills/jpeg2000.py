"""Reads JPEG 2000, through OpenJPEG."""

import struct
from functools import partial

import imagecodecs
import numpy as np

from gpuvivid.errors import MediaError
from gpuvivid.media.boxes import boxes
from gpuvivid.media.source import check_size
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.still import Still, scale_to_full_range

# Colour spaces.
_CMYK = 12
_SRGB = 16
_GREY = 17
_SYCC = 18

_PROFILE_METHODS = (2, 3)
_CODESTREAM_START = b"\xff\x4f\xff\x51"


def _find_color_box(data: bytes) -> tuple[int, int]:
    """Return where the colour box's content starts and ends, or zeros if there is none."""
    if data[0] != 0:  # a bare codestream
        return 0, 0
    boxes_between = partial(boxes, lambda at, size: data[at : at + size])
    for name, start, end in boxes_between(0, len(data)):
        if name == b"jp2h":
            for inner_name, inner_start, inner_end in boxes_between(start, end):
                if inner_name == b"colr":
                    return inner_start, inner_end
    return 0, 0


def read(kind: str, data: bytes) -> Still:
    """Decode a JP2 file or a bare codestream."""
    start, end = _find_color_box(data)
    at = data.index(_CODESTREAM_START, end)
    right, bottom, left, top, channels, depth_field = struct.unpack_from(">8x4I16xHB", data, at)
    check_size(right - left, bottom - top)
    depth = depth_field + 1  # over 128 if the samples are signed
    if depth > 16 or channels > 5:
        raise MediaError(
            "its samples are signed, over 16 bits or spectral bands, which are not read"
        )
    profile = None
    space = int.from_bytes(data[start + 3 : start + 7]) if end else _SRGB
    if end and data[start] in _PROFILE_METHODS:
        # The library would apply the profile and clip to sRGB, so it is told that there is none.
        profile = data[start + 3 : end]
        space = _GREY if channels < 3 else _SRGB
        data = b"".join([data[:start], b"\1\0\0", space.to_bytes(4), data[start + 7 :]])
    if space not in (_SRGB, _GREY, _SYCC, _CMYK):
        raise MediaError(f"JPEG 2000's colour space {space} is not read")
    pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1))
    has_palette = channels == 1 and pixels.shape[2] > 1
    if not has_palette:
        pixels = scale_to_full_range(pixels, depth)
    states_cmyk = space == _CMYK or icc.profile_space(profile or b"") == "cmyk"
    return Still(pixels, profile=profile, is_cmyk=states_cmyk and pixels.shape[2] > 3)
