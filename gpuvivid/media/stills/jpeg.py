"""JPEG, through libjpeg-turbo."""

import io
import struct
from collections.abc import Iterator

import numpy as np
import simplejpeg

from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.still import Still, exif_of, exif_orientation

_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN, _END = 0xDA, b"\xff\xd9"


def _segments(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Each header segment's marker, start and end."""
    at = 2
    while (at := data.find(b"\xff", at)) >= 0 and at + 4 <= len(data):
        marker = data[at + 1]
        if marker in (0x00, 0x01, 0xFF) or 0xD0 <= marker <= 0xD8:
            at += 1
            continue
        start, at = at + 4, at + 2 + int.from_bytes(data[at + 2 : at + 4])
        yield marker, start, at
        if marker == _SCAN:
            return


def is_stream(data: bytes) -> bool:
    """Whether this is raw MJPEG, as opposed to a photo with previews or a gain map after it."""
    segments = list(_segments(data))
    if not segments or any(data.startswith((b"MPF\0", b"Exif"), start) for _, start, _ in segments):
        return False
    return data.find(_END + b"\xff\xd8\xff", segments[-1][2]) >= 0


def read(kind: str, data: bytes) -> Still:
    header, exif, profile_parts = None, None, {}
    for marker, start, end in _segments(data):
        if marker in _FRAME_MARKERS:
            header = struct.unpack_from(">BHHB", data, start)
        elif marker == 0xE1 and data.startswith(b"Exif\0\0", start):
            exif = exif or data[start:end]
        elif marker == 0xE2 and data.startswith(b"ICC_PROFILE\0", start):
            profile_parts[data[start + 12]] = data[start + 14 : end]
    if header is None:
        raise MediaError("this JPEG file is truncated: it ends inside its header")
    depth, height, width, channels = header
    check_size(width, height)
    if depth == 8:
        pixels, damage = _decode(data, {1: "GRAY", 4: "CMYK"}.get(channels, "RGB"))
    else:
        pixels, damage = _decode_rare(data), ""
    return Still(
        255 - pixels if channels == 4 else pixels,  # Adobe stores ink inverted
        profile=b"".join(part for _, part in sorted(profile_parts.items())) or None,
        depth=None if depth == 8 else depth,
        is_cmyk=channels == 4,
        orientation=exif_orientation(exif),
        exif=exif,
        damage=damage,
    )


def _decode(data: bytes, space: str) -> tuple[Array, str]:
    try:
        return simplejpeg.decode_jpeg(data if data.endswith(_END) else data + _END, space), ""
    except ValueError as error:
        fault = str(error)
    if "premature end" in fault.lower():  # libjpeg would fill the rest with grey
        raise MediaError(f"this JPEG file is truncated or damaged ({fault})")
    if "subsampling" in fault:  # a rare layout that TurboJPEG's interface refuses
        return _decode_rare(data), ""
    return simplejpeg.decode_jpeg(data, space, strict=False), f"the JPEG data is damaged ({fault})"


def _decode_rare(data: bytes) -> Array:
    import imagecodecs

    if data.find(_END, list(_segments(data))[-1][2]) < 0:
        raise MediaError("this JPEG file is truncated")
    return np.atleast_3d(imagecodecs.jpeg_decode(data))


def write(kind: str, still: Still, quality: int | None) -> bytes:
    from PIL import Image

    rows, columns, _ = still.pixels.shape
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[still.colors]
    output, exif = io.BytesIO(), exif_of(still)
    Image.frombytes(mode, (columns, rows), still.pixels.tobytes()).save(
        output,
        "JPEG",
        quality=quality or 95,
        subsampling=0,
        icc_profile=still.profile,
        exif=exif and b"Exif\0\0" + exif,
    )
    return output.getvalue()
