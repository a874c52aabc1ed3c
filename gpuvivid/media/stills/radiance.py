"""Reads and writes Radiance RGBE: linear light, where 1 is reference white."""

import re

import imagecodecs
import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import stated_primaries
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.still import Still, StorageDetails

_ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
"""The order of the axes for each EXIF orientation, from 1 to 8."""
_HEADER = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n"


def read(kind: str, data: bytes) -> Still:
    """Decode a Radiance file."""
    size = re.search(rb"\n\r?\n *([-+][XY]) +(\d+) +([-+][XY]) +(\d+) *\r?\n", data[: 1 << 16])
    if size is None:
        raise MediaError("this Radiance file's header is damaged or truncated")
    header = data[: size.start()]
    rows = int(size[2])
    columns = int(size[4])
    check_size(columns, rows)
    if b"32-bit_rle_xyze" in header:
        raise MediaError("Radiance's XYZE colour is not read")
    primaries = None
    storage = StorageDetails()
    if line := re.search(rb"^PRIMARIES=(.*)", header, re.MULTILINE):
        primaries = stated_primaries([float(word) for word in line[1].split()])
        storage.radiance_primaries = line[0] + b"\n"
    # The library gets the pixels under the plainest header.
    plain = _HEADER + b"\n-Y %d +X %d\n" % (rows, columns) + data[size.end() :]
    return Still(
        imagecodecs.rgbe_decode(plain),
        tags=Tags(transfer=LINEAR, primaries=primaries),
        orientation=1 + _ORIENTATIONS.index(size[1] + size[3]),
        storage=storage,
    )


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode linear RGB floats. Negative values become 0."""
    pixels = np.ascontiguousarray(np.maximum(still.pixels, 0), np.float32)
    axes = _ORIENTATIONS[still.orientation - 1]
    size = b"\n%b %d %b %d\n" % (axes[:2], pixels.shape[0], axes[2:], pixels.shape[1])
    body = bytes(imagecodecs.rgbe_encode(pixels, header=False, rle=True))
    return b"".join([_HEADER, still.storage.radiance_primaries, size, body])
