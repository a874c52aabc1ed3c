"""Radiance RGBE: linear light, where 1 is reference white."""

import re

import imagecodecs
import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import stated_primaries
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.still import Still

_ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
_HEADER = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n"


def read(kind: str, data: bytes) -> Still:
    size = re.search(rb"\n\r?\n *([-+][XY]) +(\d+) +([-+][XY]) +(\d+) *\r?\n", data[: 1 << 16])
    if size is None:
        raise MediaError("this Radiance file's header is damaged or truncated")
    header, rows, columns = data[: size.start()], int(size[2]), int(size[4])
    check_size(columns, rows)
    if b"32-bit_rle_xyze" in header:
        raise MediaError("Radiance's XYZE colour is not read")
    primaries, line = None, re.search(rb"^PRIMARIES=(.*)", header, re.MULTILINE)
    if line:
        points = [float(word) for word in line[1].split()]
        primaries = stated_primaries(points)
    plain = _HEADER + b"\n-Y %d +X %d\n" % (rows, columns) + data[size.end() :]
    return Still(
        imagecodecs.rgbe_decode(plain),
        Tags(None, None, LINEAR, primaries),
        orientation=1 + _ORIENTATIONS.index(size[1] + size[3]),
        kept={"radiance": line[0] + b"\n" if line else b""},
    )


def write(kind: str, still: Still, quality: int | None) -> bytes:
    pixels = np.ascontiguousarray(np.maximum(still.pixels, 0), np.float32)
    axes = _ORIENTATIONS[still.orientation - 1]
    size = b"\n%b %d %b %d\n" % (axes[:2], pixels.shape[0], axes[2:], pixels.shape[1])
    body = bytes(imagecodecs.rgbe_encode(pixels, header=False, rle=True))
    return b"".join([_HEADER, still.kept.get("radiance", b""), size, body])
