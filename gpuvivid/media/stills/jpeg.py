"""JPEG, through libjpeg-turbo."""

import io
import struct
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import simplejpeg

from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.exif import exif_orientation
from gpuvivid.media.stills.still import Still, exif_of

FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN, _START, _END = 0xDA, b"\xff\xd8\xff", b"\xff\xd9"
_PROGRESSIVE_OR_LOSSLESS = (0xC2, 0xC3, 0xCA, 0xCB)
_JFIF = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"
XMP_MARK = b"http://ns.adobe.com/xap/1.0/\0"
_LONGEST_SEGMENT = 65533
_TO_YCBCR = 0.299, 0.587, 0.114, 0, -0.168736, -0.331264, 0.5, 128, 0.5, -0.418688, -0.081312, 128
_LEAST_REDUCED = 500_000
"""Pixels. Reducing a smaller photo averages away enough colour to move vividness by 0.005."""
_HARMLESS = ("extraneous bytes", "invalid sos parameters", "inconsistent progression")


def segments(data: bytes, at: int = 0) -> Iterator[tuple[int, int, int]]:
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
    return next((data[a:b] for marker, a, b in segments(data, at) if marker in FRAME_MARKERS), b"")


def is_stream(data: bytes) -> bool:
    """Whether this is raw MJPEG. A photo may have a preview, a gain map or a second view after it,
    so that takes three pictures of one size."""
    at = data.find(_END + _START)
    if at < 0:
        return False
    found = list(segments(data))
    if not found or any(data.startswith((b"MPF\0", b"Exif"), a) for _, a, _ in found):
        return False
    second = data.find(_END + _START, found[-1][2])
    third = data.find(_END + _START, second + 2)
    sizes = {_frame_header(data, at)[:6] for at in (0, second + 2, third + 2)}
    return min(second, third) >= 0 and len(sizes) == 1


def read(kind: str, data: bytes, may_reduce: bool = False) -> Still:
    """The library gets only the segments that it needs, since any oddity in them is fatal to it."""
    header, exif, profile_parts, is_sequential = None, None, {}, True
    view = memoryview(data)
    bare: list[bytes | memoryview] = [b"\xff\xd8"]
    for marker, start, end in segments(data):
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
        if marker in FRAME_MARKERS:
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
        scale = max(s for s in (1, 2, 4) if s == 1 or width * height >= s * s * _LEAST_REDUCED)
        least = (-(-height // scale), -(-width // scale)) if may_reduce and scale > 1 else (0, 0)
        space = {1: "GRAY", 4: "CMYK"}.get(channels, "RGB")
        pixels, damage = _decode(joined, space, least, is_ended)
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
        whole_size=(width, height),
    )


def _decode(
    data: bytes, space: str, least: tuple[int, int], is_ended: Callable[[], bool]
) -> tuple[Array, str]:
    decode = partial(simplejpeg.decode_jpeg, data, space, min_height=least[0], min_width=least[1])
    try:
        return decode(), ""
    except ValueError as error:
        fault = str(error)
    if "premature end" in fault.lower():  # libjpeg would fill the rest with grey
        raise MediaError(f"this JPEG file is truncated or damaged ({fault})")
    if "subsampling" in fault:  # a rare layout that TurboJPEG's interface refuses
        return _decode_rare(data, is_ended), ""
    pixels = decode(strict=False)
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


def _subsampled(plane: Array, axes: tuple[int, ...]) -> Array:
    """At full size, but even over each block. Decoders interpolate chroma, which blurs a block's
    mean by (1, 6, 1) / 8. That is undone here, or each save would dull the picture."""
    blocks = plane.astype(np.float32)
    for axis in axes:
        lines = np.pad(blocks.swapaxes(0, axis), [(0, plane.shape[axis] % 2), (0, 0)], "edge")
        x = np.pad((lines[::2] + lines[1::2]) / 2, [(2, 2), (0, 0)], "symmetric")
        sharp = 1.414 * x[2:-2] - 0.243 * (x[1:-3] + x[3:-1]) + 0.036 * (x[:-4] + x[4:])
        blocks = sharp.swapaxes(0, axis)
    codes = np.rint(blocks.clip(0, 255)).astype(np.uint8)
    for axis in axes:
        codes = codes.repeat(2, axis)
    return np.asarray(codes[: plane.shape[0], : plane.shape[1]])


def _note_segments(still: Still) -> bytes:
    notes, exif = still.notes, exif_of(still)
    found = [(0xE1, b"Exif\0\0" + exif)] * bool(exif) + [(0xE1, XMP_MARK + notes.xmp)] * bool(
        notes.xmp
    )
    if notes.iptc and not any(marker == 0xED for marker, _ in notes.segments):
        resource = b"8BIM\4\4\0\0" + len(notes.iptc).to_bytes(4) + notes.iptc
        found.append((0xED, b"Photoshop 3.0\0" + resource + bytes(len(resource) % 2)))
    found += [(0xFE, notes.text["Comment"].encode())] if "Comment" in notes.text else []
    return b"".join(
        bytes([255, marker]) + (len(body) + 2).to_bytes(2) + body
        for marker, body in found + notes.segments
        if len(body) <= _LONGEST_SEGMENT
    )


def write(kind: str, still: Still, quality: int | None) -> bytes:
    from PIL import Image

    (rows, columns, _), notes = still.pixels.shape, still.notes
    mode, output = {1: "L", 3: "RGB", 4: "CMYK"}[still.colors], io.BytesIO()
    image = Image.frombytes(mode, (columns, rows), still.pixels.tobytes())
    if axes := {"4:2:0": (0, 1), "4:2:2": (1,)}.get(notes.subsampling):
        luma, *chroma = image.convert("RGB", _TO_YCBCR).split()
        planes = (Image.fromarray(_subsampled(np.asarray(plane), axes)) for plane in chroma)
        image = Image.merge("YCbCr", [luma, *planes])
    image.save(
        output,
        "JPEG",
        quality=quality or 95,
        subsampling=notes.subsampling if notes.subsampling[:1] == "4" else 0,
        icc_profile=still.profile,
        dpi=notes.dpi or (0, 0),
    )
    data = output.getvalue()
    at = next(segments(data))[2] if data[3] == 0xE0 else 2  # after JFIF's
    return data[:at] + _note_segments(still) + data[at:]
