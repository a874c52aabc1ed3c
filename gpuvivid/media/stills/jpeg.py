"""Reads and writes JPEG, through libjpeg-turbo."""

import io
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import simplejpeg

from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.exif import EXIF_PREFIX, exif_orientation
from gpuvivid.media.stills.still import Still, exif_to_write

APP0 = 0xE0  # JFIF
APP1 = 0xE1  # EXIF and XMP
APP2 = 0xE2  # the ICC profile
APP11 = 0xEB  # content credentials
APP13 = 0xED  # Photoshop's resources, with IPTC
APP14 = 0xEE  # Adobe's colour transform
COMMENT = 0xFE
FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
PHOTOSHOP_PREFIX = b"Photoshop 3.0\0"

_START_OF_SCAN = 0xDA
_PROGRESSIVE_OR_LOSSLESS = (0xC2, 0xC3, 0xCA, 0xCB)
_MARKERS_WITHOUT_LENGTH = frozenset([0x00, 0x01, 0xFF, *range(0xD0, 0xD9)])
_START_OF_IMAGE = b"\xff\xd8"
_END_OF_IMAGE = b"\xff\xd9"
_BETWEEN_IMAGES = _END_OF_IMAGE + _START_OF_IMAGE + b"\xff"
_PLAIN_JFIF_SEGMENT = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"
_SEQUENTIAL_SCAN_FIELDS = b"\0\x3f\0"
_MAX_SEGMENT_BYTES = 65533
_RGB_TO_YCBCR = (
    *(0.299, 0.587, 0.114, 0),
    *(-0.168736, -0.331264, 0.5, 128),
    *(0.5, -0.418688, -0.081312, 128),
)
_SUBSAMPLED_AXES = {"4:2:0": (0, 1), "4:2:2": (1,)}
_MIN_REDUCED_PIXELS = 500_000
"""Reducing a photo to fewer averages away enough colour to move vividness by 0.005."""
_HARMLESS_WARNINGS = ("extraneous bytes", "invalid sos parameters", "inconsistent progression")
_DEFAULT_QUALITY = 95


def segments(data: bytes, at: int = 0) -> Iterator[tuple[int, int, int]]:
    """Yield each header segment's marker, and where its content starts and ends."""
    at += len(_START_OF_IMAGE)
    while (at := data.find(b"\xff", at)) >= 0 and at + 4 <= len(data):
        marker = data[at + 1]
        if marker in _MARKERS_WITHOUT_LENGTH:
            at += 1
            continue
        start = at + 4
        at += 2 + int.from_bytes(data[at + 2 : start])
        yield marker, start, at
        if marker == _START_OF_SCAN:
            return


def _size_fields(data: bytes, at: int) -> bytes:
    """Return the bytes that state the depth, size and channels of the image starting at `at`."""
    for marker, start, end in segments(data, at):
        if marker in FRAME_MARKERS:
            return data[start:end][:6]
    return b""


def is_stream(data: bytes) -> bool:
    """Return whether the data is raw MJPEG video.

    A photo may be followed by a preview, a gain map or a second view, so it takes three images
    of one size.
    """
    if _BETWEEN_IMAGES not in data:
        return False
    header_end = 0
    for _, start, end in segments(data):
        if data.startswith((b"MPF\0", b"Exif"), start):
            return False
        header_end = end
    if not header_end:
        return False
    first_end = data.find(_BETWEEN_IMAGES, header_end)
    second_end = data.find(_BETWEEN_IMAGES, first_end + 2)
    if first_end < 0 or second_end < 0:
        return False
    return len({_size_fields(data, at) for at in (0, first_end + 2, second_end + 2)}) == 1


@dataclass
class _ParsedFile:
    """A JPEG file, split into its metadata and what the decoder needs."""

    decoder_input: list[bytes | memoryview]
    depth: int = 0
    width: int = 0
    height: int = 0
    channels: int | None = None
    """None if there is no frame header."""
    exif: bytes | None = None
    profile_parts: dict[int, bytes] = field(default_factory=dict)
    header_end: int = 0


def _parse(data: bytes) -> _ParsedFile:
    """Split a file. Any oddity in a segment is fatal to the decoder, so it gets only a few."""
    file = _ParsedFile(decoder_input=[_START_OF_IMAGE])
    view = memoryview(data)
    is_sequential = True
    for marker, start, end in segments(data):
        file.header_end = end
        if marker == _START_OF_SCAN:
            fields = _SEQUENTIAL_SCAN_FIELDS if is_sequential else view[end - 3 : end]
            file.decoder_input += [view[start - 4 : end - 3], fields, view[end:]]
        elif marker < APP0 or (marker == APP14 and data[start + 11 : start + 12] < b"\3"):
            file.decoder_input.append(view[start - 4 : end])  # tables, or a valid colour transform
        elif marker == APP0 and data.startswith(b"JFIF\0", start):
            file.decoder_input.append(_PLAIN_JFIF_SEGMENT)  # it says that the samples are Y'CbCr
        elif marker == APP1 and data.startswith(EXIF_PREFIX, start):
            file.exif = file.exif or data[start:end]
        elif marker == APP2 and data.startswith(b"ICC_PROFILE\0", start):
            file.profile_parts[data[start + 12]] = data[start + 14 : end]
        if marker in FRAME_MARKERS:
            fields_read = struct.unpack_from(">BHHB", data, start)
            file.depth, file.height, file.width, file.channels = fields_read
            is_sequential = marker not in _PROGRESSIVE_OR_LOSSLESS
    return file


def read(kind: str, data: bytes, may_reduce: bool = False) -> Still:
    """Decode a JPEG file. With `may_reduce`, a large one has half or a quarter of its width."""
    file = _parse(data)
    if file.channels is None:
        raise MediaError("this JPEG file is truncated: it ends inside its header")
    check_size(file.width, file.height)

    def check_complete() -> None:
        if data.find(_END_OF_IMAGE, file.header_end) < 0:
            raise MediaError("this JPEG file is truncated")

    pixels, damage = _decode(file, may_reduce, check_complete)
    is_cmyk = file.channels == 4
    return Still(
        255 - pixels if is_cmyk else pixels,  # Adobe stores ink inverted
        profile=b"".join(part for _, part in sorted(file.profile_parts.items())) or None,
        depth=None if file.depth == 8 else file.depth,
        is_cmyk=is_cmyk,
        orientation=exif_orientation(file.exif),
        exif=file.exif,
        damage=damage,
        whole_size=(file.width, file.height),
    )


def _reduced_size(width: int, height: int) -> tuple[int, int]:
    """Return the smallest width and height to decode at, or zeros for the full size."""
    for scale in (4, 2):
        if width * height >= scale * scale * _MIN_REDUCED_PIXELS:
            return math.ceil(width / scale), math.ceil(height / scale)
    return 0, 0


def _decode(
    file: _ParsedFile, may_reduce: bool, check_complete: Callable[[], None]
) -> tuple[Array, str]:
    """Return the pixels, and a description of any damage that the decoder got past."""
    data = b"".join([*file.decoder_input, _END_OF_IMAGE])
    if file.depth != 8:
        check_complete()
        return _decode_with_imagecodecs(data), ""
    width, height = _reduced_size(file.width, file.height) if may_reduce else (0, 0)
    space = {1: "GRAY", 4: "CMYK"}.get(file.channels or 0, "RGB")
    decode = partial(simplejpeg.decode_jpeg, data, space, min_height=height, min_width=width)
    try:
        return decode(), ""
    except ValueError as error:
        fault = str(error)
    if "premature end" in fault.lower():  # libjpeg would fill the rest with grey
        raise MediaError(f"this JPEG file is truncated or damaged ({fault})")
    if "subsampling" in fault:  # a rare layout that TurboJPEG's interface refuses
        check_complete()
        return _decode_with_imagecodecs(data), ""
    pixels = decode(strict=False)
    if not any(words in fault.lower() for words in _HARMLESS_WARNINGS):
        return pixels, f"the JPEG data is damaged ({fault})"
    check_complete()  # the decoder reports only its first warning
    return pixels, ""


def _decode_with_imagecodecs(data: bytes) -> Array:
    import imagecodecs

    return np.atleast_3d(imagecodecs.jpeg_decode(data))


def _subsample_chroma(plane: Array, axes: tuple[int, ...]) -> Array:
    """Return a plane of the same size that is constant over each block that will be merged.

    Decoders interpolate chroma, which blurs a block's mean by (1, 6, 1) / 8. The means are
    sharpened by the inverse of that, or each save would dull the image.
    """
    blocks = plane.astype(np.float32)
    for axis in axes:
        lines = np.pad(blocks.swapaxes(0, axis), [(0, plane.shape[axis] % 2), (0, 0)], "edge")
        means = np.pad((lines[::2] + lines[1::2]) / 2, [(2, 2), (0, 0)], "symmetric")
        near = means[1:-3] + means[3:-1]
        far = means[:-4] + means[4:]
        blocks = (1.414 * means[2:-2] - 0.243 * near + 0.036 * far).swapaxes(0, axis)
    codes = np.rint(blocks.clip(0, 255)).astype(np.uint8)
    for axis in axes:
        codes = codes.repeat(2, axis)
    return np.asarray(codes[: plane.shape[0], : plane.shape[1]])


def _metadata_segments(still: Still) -> bytes:
    metadata = still.metadata
    contents = []
    if exif := exif_to_write(still):
        contents.append((APP1, EXIF_PREFIX + exif))
    if metadata.xmp:
        contents.append((APP1, XMP_PREFIX + metadata.xmp))
    if metadata.iptc and not any(marker == APP13 for marker, _ in metadata.jpeg_segments):
        resource = b"8BIM\4\4\0\0" + len(metadata.iptc).to_bytes(4) + metadata.iptc
        contents.append((APP13, PHOTOSHOP_PREFIX + resource + bytes(len(resource) % 2)))
    if "Comment" in metadata.text:
        contents.append((COMMENT, metadata.text["Comment"].encode()))
    return b"".join(
        bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body
        for marker, body in contents + metadata.jpeg_segments
        if len(body) <= _MAX_SEGMENT_BYTES
    )


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode an 8-bit image with its metadata, and with its source's chroma subsampling."""
    from PIL import Image

    rows, columns, _ = still.pixels.shape
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[still.color_channels]
    image = Image.frombytes(mode, (columns, rows), still.pixels.tobytes())
    subsampling = "4:4:4"
    if axes := _SUBSAMPLED_AXES.get(still.metadata.subsampling):
        subsampling = still.metadata.subsampling
        luma, *chroma = image.convert("RGB", _RGB_TO_YCBCR).split()
        planes = (Image.fromarray(_subsample_chroma(np.asarray(plane), axes)) for plane in chroma)
        image = Image.merge("YCbCr", [luma, *planes])
    output = io.BytesIO()
    image.save(
        output,
        "JPEG",
        quality=quality or _DEFAULT_QUALITY,
        subsampling=subsampling,
        icc_profile=still.profile,
        dpi=still.metadata.dpi or (0, 0),
    )
    data = output.getvalue()
    first_marker, _, first_end = next(segments(data))
    at = first_end if first_marker == APP0 else len(_START_OF_IMAGE)
    return data[:at] + _metadata_segments(still) + data[at:]
