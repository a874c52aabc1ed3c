"""JPEG, through libjpeg-turbo."""

import io
import struct
from collections.abc import Callable, Iterator

import numpy as np
import simplejpeg

from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.exif import exif_orientation
from gpuvivid.media.stills.still import Still, exif_of

_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN, _START, _END = 0xDA, b"\xff\xd8\xff", b"\xff\xd9"
_PROGRESSIVE_OR_LOSSLESS = (0xC2, 0xC3, 0xCA, 0xCB)
_JFIF = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"
_HARMLESS = ("extraneous bytes", "invalid sos parameters", "inconsistent progression")


def _segments(data: bytes, at: int = 0) -> Iterator[tuple[int, int, int]]:
    """Each header segment's marker, start and end."""
    at += 2
    while (at := data.find(b"\xff", at)) >= 0 and at + 4 <= len(data):
        marker = data[at + 1]
        if marker in (0x00, 0x01, 0xFF) or 0xD0 <= marker <= 0xD8:
            at += 1
            continue
        start, at = at + 4, at + 2 + int.from_bytes(data[at + 2 : at + 4])
        yield marker, start, at
        if marker == _SCAN:
            return


def _frame_header(data: bytes, at: int = 0) -> bytes:
    return next(
        (data[a:b] for marker, a, b in _segments(data, at) if marker in _FRAME_MARKERS), b""
    )


def is_stream(data: bytes) -> bool:
    """Whether this is raw MJPEG. A photo may have a preview, a gain map or a second view after it,
    so that takes three pictures of one size."""
    at = data.find(_END + _START)
    if at < 0:
        return False
    segments = list(_segments(data))
    if not segments or any(data.startswith((b"MPF\0", b"Exif"), a) for _, a, _ in segments):
        return False
    second = data.find(_END + _START, segments[-1][2])
    third = data.find(_END + _START, second + 2)
    sizes = {_frame_header(data, at)[:6] for at in (0, second + 2, third + 2)}
    return min(second, third) >= 0 and len(sizes) == 1


def read(kind: str, data: bytes) -> Still:
    """The library gets only the segments that it needs, since any oddity in them is fatal to it."""
    header, exif, profile_parts, is_sequential = None, None, {}, True
    view = memoryview(data)
    bare: list[bytes | memoryview] = [b"\xff\xd8"]
    for marker, start, end in _segments(data):
        if marker == _SCAN:
            bare += [
                view[start - 4 : end - 3],
                b"\0\x3f\0" if is_sequential else view[end - 3 : end],
                view[end:],
            ]
        elif marker < 0xE0 or (marker == 0xEE and data[start + 11 : start + 12] < b"\3"):
            bare.append(view[start - 4 : end])
        elif marker == 0xE0 and data.startswith(b"JFIF\0", start):
            bare.append(_JFIF)  # it says that the samples are Y'CbCr
        if marker in _FRAME_MARKERS:
            header = struct.unpack_from(">BHHB", data, start)
            is_sequential = marker not in _PROGRESSIVE_OR_LOSSLESS
        elif marker == 0xE1 and data.startswith(b"Exif\0\0", start):
            exif = exif or data[start:end]
        elif marker == 0xE2 and data.startswith(b"ICC_PROFILE\0", start):
            profile_parts[data[start + 12]] = data[start + 14 : end]
    if header is None:
        raise MediaError("this JPEG file is truncated: it ends inside its header")
    depth, height, width, channels = header
    check_size(width, height)
    joined = b"".join([*bare, _END])

    def is_ended() -> bool:
        return data.find(_END, end) >= 0

    if depth == 8:
        pixels, damage = _decode(joined, {1: "GRAY", 4: "CMYK"}.get(channels, "RGB"), is_ended)
    else:
        pixels, damage = _decode_rare(joined, is_ended), ""
    return Still(
        255 - pixels if channels == 4 else pixels,  # Adobe stores ink inverted
        profile=b"".join(part for _, part in sorted(profile_parts.items())) or None,
        depth=None if depth == 8 else depth,
        is_cmyk=channels == 4,
        orientation=exif_orientation(exif),
        exif=exif,
        damage=damage,
    )


def _decode(data: bytes, space: str, is_ended: Callable[[], bool]) -> tuple[Array, str]:
    try:
        return simplejpeg.decode_jpeg(data, space), ""
    except ValueError as error:
        fault = str(error)
    if "premature end" in fault.lower():  # libjpeg would fill the rest with grey
        raise MediaError(f"this JPEG file is truncated or damaged ({fault})")
    if "subsampling" in fault:  # a rare layout that TurboJPEG's interface refuses
        return _decode_rare(data, is_ended), ""
    pixels = simplejpeg.decode_jpeg(data, space, strict=False)
    if not any(words in fault.lower() for words in _HARMLESS):
        return pixels, f"the JPEG data is damaged ({fault})"
    if not is_ended():  # only the first warning is told
        raise MediaError("this JPEG file is truncated")
    return pixels, ""


def _decode_rare(data: bytes, is_ended: Callable[[], bool]) -> Array:
    import imagecodecs

    if not is_ended():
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
