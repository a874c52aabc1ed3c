"""Reads AVIF and HEIC, which share a container, and writes AVIF."""

import io
import struct
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from gpuvivid.color.constants import Coding
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.step import Array
from gpuvivid.media import cicp
from gpuvivid.media.boxes import clean_aperture, primary_properties
from gpuvivid.media.frame import as_shown
from gpuvivid.media.source import UnwritableError, check_size
from gpuvivid.media.stills.still import Still, exif_to_write, frame_of, unpremultiply

if TYPE_CHECKING:
    from av.container import InputContainer

_SRGB_CODES = (1, 13)
_UNSPECIFIED_CODE = 2
_FFMPEG_LIMITED_RANGE = 1
_NCLX_FULL_RANGE_FLAG = 128
_AV1_TWELVE_BIT_FLAG = 0x20
_DEFAULT_QUALITY = 90


def read(kind: str, data: bytes) -> Still:
    """Decode the primary image, cropped and rotated as its properties say."""
    properties = primary_properties(data)
    check_size(*struct.unpack_from(">4xII", dict(properties)[b"ispe"]))
    colors = {body[:4]: body[4:] for name, body in properties if name == b"colr"}
    profile = colors.get(b"prof") or colors.get(b"rICC")
    codes = struct.unpack_from(">HH", colors[b"nclx"]) if b"nclx" in colors else None
    still = _read_avif(data, properties) if kind == "avif" else _read_heic(data)
    still.profile = profile or still.profile
    codes = codes or still.storage.cicp_codes
    if codes is None and still.profile is None:
        codes = _bitstream_codes(data)
    if codes:
        still.tags = cicp.tags_of(*codes)
    still.storage.cicp_codes = codes
    return still


def _open_with_ffmpeg(data: bytes) -> "InputContainer":
    """Open the file so that each coded image in it is a video stream."""
    import av

    options = {"protocol_whitelist": "none"}
    return av.open(io.BytesIO(data), "r", format="mov", container_options=options)


def _bitstream_codes(data: bytes) -> tuple[int, int] | None:
    """Return the primaries and transfer codes in the coded image, for a file with no colour box."""
    with (
        suppress(ValueError, OSError, EOFError, IndexError, AttributeError),
        _open_with_ffmpeg(data) as items,
    ):
        codec = items.streams.video[0].codec_context
        return codec.color_primaries, codec.color_trc
    return None


def _redo_limited_range(pixels: Array, data: bytes) -> None:
    """Overwrite the colours of an 8-bit limited-range AVIF with an exact conversion to RGB.

    libavif's own caps the gain of Cb at 2, which takes up to 7% from blues.
    """
    with _open_with_ffmpeg(data) as items:
        color_streams = (
            stream
            for stream in items.streams.video
            if (codec := stream.codec_context)
            and (codec.height, codec.width) == pixels.shape[:2]
            and (codec.pix_fmt or "").startswith("yuv4")
        )
        stream = next(color_streams, None)
        if stream is None or stream.codec_context.color_range != _FFMPEG_LIMITED_RANGE:
            return
        frame = next(items.decode(stream))
    matrix = cicp.tags_of(_UNSPECIFIED_CODE, _UNSPECIFIED_CODE, frame.colorspace).matrix or "bt601"
    if not isinstance(matrix, str):
        return
    coding = Coding(Encoding(model="ycbcr", matrix=matrix, range="limited"), True)
    y, cb, cr = (np.frombuffer(memoryview(p), np.uint8).reshape(p.height, -1) for p in frame.planes)
    rows, columns = np.ogrid[: frame.height, : frame.width]
    if frame.planes[1].height < frame.height:
        rows = rows // 2
    if frame.planes[1].width < frame.width:
        columns = columns // 2
    luma = (y[:, : frame.width] - np.float32(coding.black)) * coding.scale
    blue, red = (plane[rows, columns] - np.float32(coding.neutral) for plane in (cb, cr))
    for channel, (per_cb, per_cr) in enumerate(zip(coding.per_cb, coding.per_cr)):
        pixels[..., channel] = np.rint(255 * np.clip(luma + blue * per_cb + red * per_cr, 0, 1))


def _avif_depth(properties: dict[bytes, bytes]) -> int:
    """Return the bits per sample of an AVIF that has more than 8."""
    if b"pixi" in properties:
        return properties[b"pixi"][5]
    return 12 if properties[b"av1C"][2] & _AV1_TWELVE_BIT_FLAG else 10


def _read_avif(data: bytes, properties: list[tuple[bytes, bytes]]) -> Still:
    import imagecodecs

    pixels = np.atleast_3d(imagecodecs.avif_decode(data, 0, numthreads=1))
    states_full_range = any(
        name == b"colr" and body[:4] == b"nclx" and body[10] & _NCLX_FULL_RANGE_FLAG
        for name, body in properties
    )
    depth = None
    if pixels.dtype == np.uint16:
        depth = _avif_depth(dict(properties))
    elif pixels.shape[2] > 2 and not states_full_range:
        _redo_limited_range(pixels, data)
    for name, body in properties:  # libavif leaves these to its caller, in this order
        if name == b"clap":
            rows, columns, _ = pixels.shape
            top, bottom, left, right = clean_aperture(body, columns, rows)
            pixels = pixels[top : rows - bottom, left : columns - right]
        elif name == b"irot":
            pixels = np.rot90(pixels, body[0] & 3)
        elif name == b"imir":
            pixels = np.flip(pixels, body[0] & 1)
    return Still(pixels, depth=depth)


def _read_heic(data: bytes) -> Still:
    import pillow_heif

    image = pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    pixels = np.atleast_3d(np.array(image))[:, : image.size[0]]  # libheif owns the original
    depth = int(image.info["bit_depth"]) if pixels.dtype == np.uint16 else None
    if image.premultiplied_alpha:
        pixels = unpremultiply(pixels, 2 ** (depth or 8) - 1)
    still = Still(pixels, profile=image.info.get("icc_profile"), depth=depth)
    # A grid may leave its colour to its tiles, where libheif finds it.
    if nclx := image.info.get("nclx_profile"):
        still.storage.cicp_codes = nclx["color_primaries"], nclx["transfer_characteristics"]
    return still


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode an image of 8, 10 or 12 bits as AVIF."""
    import imagecodecs

    primaries, transfer = still.storage.cicp_codes or _SRGB_CODES
    # Only Pillow writes metadata, and only imagecodecs deep samples, tags and exact alpha.
    is_plain = frame_of(still).picture.encoding.is_srgb and not (still.depth or still.has_alpha)
    if still.active_profile or (is_plain and (still.exif or still.metadata.xmp)):
        return _write_with_pillow(still, 100 if still.has_alpha else quality)
    encoded = imagecodecs.avif_encode(
        np.ascontiguousarray(as_shown(still.pixels, still.orientation)),
        quality or _DEFAULT_QUALITY,
        bitspersample=still.depth or 8,
        pixelformat="yuv444" if still.color_channels == 3 else None,
        primaries=primaries,
        transfer=transfer,
        speed=8,
    )
    return bytes(encoded)


def _write_with_pillow(still: Still, quality: int | None) -> bytes:
    from gpuvivid.media.stills.pillow import array_to_pillow

    if still.depth:
        raise UnwritableError("an AVIF over 8 bits cannot be written with its ICC profile")
    output = io.BytesIO()
    array_to_pillow(still.pixels).save(
        output,
        "AVIF",
        quality=quality or _DEFAULT_QUALITY,
        subsampling="4:4:4",
        icc_profile=still.profile,
        exif=exif_to_write(still),
        xmp=still.metadata.xmp,
    )
    return output.getvalue()
