"""AVIF and HEIC, which share a container."""

import io
import struct
from contextlib import suppress
from typing import Any

import numpy as np

from gpuvivid.color.constants import Coding
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.step import Array
from gpuvivid.media import cicp
from gpuvivid.media.boxes import clean_aperture, primary_properties
from gpuvivid.media.frame import as_shown
from gpuvivid.media.source import UnwritableError, check_size
from gpuvivid.media.stills.still import NO_TAGS, Still, exif_of, frame_of, unpremultiply


def read(kind: str, data: bytes) -> Still:
    properties = primary_properties(data)
    check_size(*struct.unpack_from(">4xII", dict(properties)[b"ispe"]))
    colors = {body[:4]: body[4:] for name, body in properties if name == b"colr"}
    profile = colors.get(b"prof") or colors.get(b"rICC")
    codes = struct.unpack_from(">HH", colors[b"nclx"]) if b"nclx" in colors else None
    still = _read_avif(data, properties) if kind == "avif" else _read_heic(data)
    profile, codes = profile or still.profile, codes or still.kept.get("cicp")
    if codes is None and profile is None:
        codes = _bitstream_codes(data)
    still.profile, still.tags = profile, cicp.tags_of(*codes) if codes else NO_TAGS
    still.kept["cicp"] = codes
    return still


def _open_items(data: bytes) -> Any:
    import av

    options = {"protocol_whitelist": "none"}
    return av.open(io.BytesIO(data), "r", format="mov", container_options=options)


def _bitstream_codes(data: bytes) -> tuple[int, int] | None:
    """With no colour box, the tags inside the coded picture hold."""
    with (
        suppress(ValueError, OSError, EOFError, IndexError, AttributeError),
        _open_items(data) as items,
    ):
        codec = items.streams.video[0].codec_context
        return codec.color_primaries, codec.color_trc
    return None


def _mend_limited_range(pixels: Array, data: bytes) -> None:
    """libavif's 8-bit conversion caps the gain of Cb at 2, which takes up to 7% from blues."""
    with _open_items(data) as items:
        coded = (
            s
            for s in items.streams.video
            if (c := s.codec_context)
            and (c.height, c.width) == pixels.shape[:2]
            and (c.pix_fmt or "").startswith("yuv4")
        )
        stream = next(coded, None)
        if stream is None or stream.codec_context.color_range != 1:
            return
        frame = next(items.decode(stream))
    matrix = cicp.tags_of(2, 2, frame.colorspace).matrix or "bt601"
    if not isinstance(matrix, str):
        return
    c = Coding(Encoding(model="ycbcr", matrix=matrix, range="limited"), True)
    rows, columns = np.ogrid[: frame.height, : frame.width]
    y, cb, cr = (np.frombuffer(p, np.uint8).reshape(p.height, -1) for p in frame.planes)
    chroma = rows >> (len(cb) < len(y)), columns >> (frame.planes[1].width < frame.width)
    luma = (y[:, : frame.width] - np.float32(c.black)) * c.scale
    cb, cr = (plane[chroma] - np.float32(c.neutral) for plane in (cb, cr))
    for channel, (per_cb, per_cr) in enumerate(zip(c.per_cb, c.per_cr)):
        pixels[..., channel] = np.rint(255 * np.clip(luma + cb * per_cb + cr * per_cr, 0, 1))


def _read_avif(data: bytes, properties: list[tuple[bytes, bytes]]) -> Still:
    import imagecodecs

    pixels, named = np.atleast_3d(imagecodecs.avif_decode(data, 0, numthreads=1)), dict(properties)
    depth = None
    if pixels.dtype == np.uint16:
        depth = named[b"pixi"][5] if b"pixi" in named else 12 if named[b"av1C"][2] & 0x20 else 10
    elif pixels.shape[2] > 2 and not any(
        n == b"colr" and b[:4] == b"nclx" and b[10] & 128 for n, b in properties
    ):
        _mend_limited_range(pixels, data)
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
    # A grid may leave its colour to its tiles, where libheif finds it.
    nclx = image.info.get("nclx_profile")
    codes = nclx and (nclx["color_primaries"], nclx["transfer_characteristics"])
    return Still(pixels, profile=image.info.get("icc_profile"), depth=depth, kept={"cicp": codes})


def write(kind: str, still: Still, quality: int | None) -> bytes:
    import imagecodecs

    primaries, transfer = still.kept.get("cicp") or (1, 13)
    # Only Pillow writes metadata, and only imagecodecs deep samples, tags and exact alpha.
    is_plain = frame_of(still).picture.encoding.is_srgb and not (still.depth or still.has_alpha)
    if still.active_profile or (is_plain and (still.exif or still.notes.xmp)):
        return _write_with_pillow(still, 100 if still.has_alpha else quality)
    encoded = imagecodecs.avif_encode(
        np.ascontiguousarray(as_shown(still.pixels, still.orientation)),
        quality or 90,
        bitspersample=still.depth or 8,
        pixelformat="yuv444" if still.colors == 3 else None,
        primaries=primaries,
        transfer=transfer,
        speed=8,
    )
    return bytes(encoded)


def _write_with_pillow(still: Still, quality: int | None) -> bytes:
    from gpuvivid.media.stills.pillow import pillow_of

    if still.depth:
        raise UnwritableError("an AVIF over 8 bits cannot be written with its ICC profile")
    output = io.BytesIO()
    pillow_of(still.pixels).save(
        output,
        "AVIF",
        quality=quality or 90,
        subsampling="4:4:4",
        icc_profile=still.profile,
        exif=exif_of(still),
        xmp=still.notes.xmp,
    )
    return output.getvalue()
