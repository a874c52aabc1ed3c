"""The flattened picture that a Photoshop file holds beside its layers."""

import re
import struct
from typing import Any

import imagecodecs
import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.pillow import open_with_pillow, still_of_pillow
from gpuvivid.media.stills.still import Still, unpremultiply

_COLORS = {1: 1, 3: 3, 4: 4}
"""By mode: grey, RGB and CMYK."""
_PROFILE, _VERSION_INFO = 1039, 1057


def _resources(block: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + 12 <= len(block):
        number, name_length = struct.unpack_from(">HB", block, at + 4)
        at += 6 + (name_length + 2 & ~1)
        size = int.from_bytes(block[at : at + 4])
        found[number], at = block[at + 4 : at + 4 + size], at + 4 + size + size % 2
    return found


def _has_transparency(layers: memoryview, width: int) -> bool:
    """A further channel is otherwise a saved selection. Deep files mark it with a tagged block."""
    if int.from_bytes(layers[:width]):
        return int.from_bytes(layers[width : width + 2], signed=True) < 0
    return bool(re.search(rb"8B(IM|64)Mt(rn|16|32)", layers[:4096]))


def read(kind: str, data: bytes) -> Still:
    version, channels, height, width, depth, mode = struct.unpack_from(">4xH6xHIIHH", data)
    check_size(width, height)
    if mode in (0, 2):  # one bit, or a palette
        return still_of_pillow(open_with_pillow(kind, data))
    if mode not in _COLORS or depth not in (8, 16, 32):
        raise MediaError("Photoshop's Lab, duotone and multichannel colour are not read")
    at, sections = 26, []
    for length in (4, 4, 4 * version):
        start = at + length
        at = start + int.from_bytes(data[at:start])
        sections.append(memoryview(data)[start:at])
    resources, colors = _resources(bytes(sections[1])), _COLORS[mode]
    if resources.get(_VERSION_INFO, b"")[4:5] == b"\0":
        raise MediaError("it holds no flattened picture; save it with Maximize Compatibility")
    count = colors + (channels > colors and _has_transparency(sections[2], 4 * version))
    dtype = np.dtype({8: "u1", 16: ">u2", 32: ">f4"}[depth])
    compression, at, size = int.from_bytes(data[at : at + 2]), at + 2, count * height * width
    if compression > 1:
        raise MediaError("its flattened picture is ZIP-compressed, which is not read")
    body: Any = memoryview(data)[at:]
    if compression:
        lengths = np.frombuffer(body, f">u{2 * version}", channels * height)
        rows = body[lengths.nbytes :][: int(lengths[: count * height].sum())]
        body = imagecodecs.packbits_decode(rows, out=size * dtype.itemsize)
    planes = np.frombuffer(body, dtype, size).reshape(count, height, width)
    pixels = np.moveaxis(planes, 0, -1).astype(dtype.newbyteorder("="), order="C")
    top = 1 if depth == 32 else 2**depth - 1
    if count > colors and depth < 32:  # it is blended with white
        pixels[..., :-1] = (
            top - unpremultiply(np.dstack([top - pixels[..., :-1], pixels[..., -1]]), top)[..., :-1]
        )
    if colors == 4:
        pixels[..., :4] = top - pixels[..., :4]
    profile = resources.get(_PROFILE)
    if depth == 32:  # always linear; the profile gives only the primaries
        stated = icc.tags_of(profile) if profile else None
        return Still(pixels, Tags(transfer=LINEAR, primaries=stated.primaries if stated else None))
    return Still(pixels, profile=profile, is_cmyk=colors == 4)
