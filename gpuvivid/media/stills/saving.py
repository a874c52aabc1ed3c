"""Chooses an image's output format, converts the image to suit it, and encodes it."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media import cicp
from gpuvivid.media.frame import Frame, as_shown
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.source import UnwritableError
from gpuvivid.media.stills import png, simple
from gpuvivid.media.stills.animation import AnimationReader
from gpuvivid.media.stills.formats import write_still
from gpuvivid.media.stills.notes import read_image_metadata
from gpuvivid.media.stills.pillow import array_to_pillow
from gpuvivid.media.stills.still import (
    Still,
    StorageDetails,
    frame_of,
    with_pixels,
)

IMAGE_KINDS = {
    ".jpg": "jpeg",
    ".jpeg": "jpeg",
    ".png": "png",
    ".apng": "png",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".webp": "webp",
    ".avif": "avif",
    ".gif": "gif",
    ".bmp": "bmp",
    ".exr": "exr",
    ".hdr": "radiance",
}
_FLOAT = 0
"""Stands for floating-point samples among bit depths."""


class _Capabilities(NamedTuple):
    """What a format can store."""

    depths: tuple[int, ...]
    alpha: bool = True
    cmyk: bool = False
    orientation: bool = True


_CAPABILITIES = {
    "jpeg": _Capabilities(depths=(8,), alpha=False, cmyk=True),
    "png": _Capabilities(depths=(8, 16)),
    "tiff": _Capabilities(depths=(8, 16, _FLOAT), cmyk=True),
    "webp": _Capabilities(depths=(8,)),
    "avif": _Capabilities(depths=(8, 10, 12), orientation=False),
    "gif": _Capabilities(depths=(8,), orientation=False),
    "bmp": _Capabilities(depths=(8,), alpha=False, orientation=False),
    "exr": _Capabilities(depths=(_FLOAT,), orientation=False),
    "radiance": _Capabilities(depths=(_FLOAT,), alpha=False),
}


def output_kind(suffix: str, source_kind: str, same_name: bool) -> str:
    """Return the format to write. `same_name` says that the source has this suffix too."""
    if same_name and source_kind in _CAPABILITIES:
        return source_kind  # whatever its extension claims
    if suffix in IMAGE_KINDS:
        return IMAGE_KINDS[suffix]
    if suffix[1:] in MEDIA_EXTENSIONS:
        raise UnwritableError(f"images are not written as {suffix}")
    raise UnwritableError("the output's name gives no format")


def _bit_depth(still: Still) -> int:
    return _FLOAT if still.pixels.dtype.kind == "f" else still.depth or 8 * still.pixels.itemsize


def _fit_samples(still: Still, supported: _Capabilities) -> Still:
    """Widen samples to 16 bits and drop wholly opaque alpha, where the format needs that."""
    if still.depth and still.depth not in supported.depths and 16 in supported.depths:
        pixels = np.rint(still.pixels * (65535 / (2**still.depth - 1))).astype(np.uint16)
        still = replace(still, pixels=pixels, depth=None)
    if still.has_alpha and not supported.alpha:
        depth = _bit_depth(still)
        opaque = 1 if depth == _FLOAT else 2**depth - 1
        if still.alpha.min() >= opaque:
            still = replace(still, pixels=still.colors)
    return still


def _with_cicp_codes(still: Still) -> Still:
    """Give H.273 codes, which PNG and AVIF store, to a non-sRGB image with no profile."""
    encoding = frame_of(replace(still, pixels=still.pixels[:1, :1])).picture.encoding
    if still.active_profile or encoding.is_srgb:
        return still
    codes = cicp.codes_of(encoding.transfer, encoding.primaries)
    if not codes:
        return still
    rgb_matrix = 0
    chunk = bytes([*codes, rgb_matrix, 1 if encoding.range == "full" else 0])
    return replace(still, storage=StorageDetails(png_chunks={b"cICP": chunk}, cicp_codes=codes))


def _check_nothing_is_lost(still: Still, kind: str) -> None:
    supported = _CAPABILITIES[kind]
    depth = _bit_depth(still)
    lost = []
    if depth not in supported.depths:
        lost.append("floats" if depth == _FLOAT else f"{depth}-bit samples")
    if still.has_alpha and not supported.alpha:
        lost.append("alpha")
    if still.is_cmyk and not supported.cmyk:
        lost.append("CMYK")
    if lost:
        raise UnwritableError(f"{kind.upper()} cannot keep its {' or '.join(lost)}")


def _fit_to_format(still: Still, source_kind: str, kind: str) -> Still:
    """Return the image in a form that the format can store, or raise UnwritableError."""
    supported = _CAPABILITIES[kind]
    still = _fit_samples(still, supported)
    if kind != source_kind:
        still = _with_cicp_codes(still)
    _check_nothing_is_lost(still, kind)
    if not supported.orientation:
        still = replace(still, pixels=as_shown(still.pixels, still.orientation), orientation=1)
    metadata = still.metadata
    if still.orientation == 1:  # XMP must not rotate the pixels a second time
        xmp = re.sub(rb"(tiff:Orientation(?:=.|>))[2-8]", rb"\g<1>1", metadata.xmp)
        metadata = replace(metadata, xmp=xmp)
    return replace(still, exif=metadata.exif or still.exif, metadata=metadata)


def encode_still(still: Still, source_kind: str, kind: str, quality: int | None) -> bytes:
    """Return the image as a file of the format `kind`."""
    return write_still(kind, _fit_to_format(still, source_kind, kind), quality)


def _frame_milliseconds(times: list[float], kind: str) -> list[int]:
    """Return the frames' lengths. Their starts are rounded, so that errors do not add up."""
    step = 10 if kind == "gif" else 1
    steps = np.rint(np.array(times) * 1000 / step)
    return [step * int(count) for count in np.diff(steps)]


def encode_animation(
    reader: AnimationReader, kind: str, edit: Callable[[Frame], Array], quality: int | None
) -> bytes:
    """Apply `edit` to each frame, and return the animation as a file of the format `kind`."""
    if kind not in ("gif", "webp", "png"):
        raise UnwritableError(f"{kind.upper()} cannot keep its animation")
    metadata = read_image_metadata(reader.kind, reader.data, None)
    times = [0.0]
    images = []
    still = None
    for source, length in reader.stills():
        still = with_pixels(source, edit(frame_of(source, time=times[-1])))
        still = _fit_to_format(replace(still, metadata=metadata), reader.kind, kind)
        images.append(array_to_pillow(still.pixels).convert("RGBA"))
        times.append(times[-1] + length)
    if still is None:
        raise MediaError("no frame could be read")
    still.storage.is_lossless = simple.is_lossless(reader.kind, reader.data)
    options = simple.save_options(kind, still, quality)
    if kind == "gif":
        options["disposal"] = 2  # clear the canvas between frames
    if reader.loop is not None:
        options["loop"] = reader.loop
    elif kind != "gif":  # a GIF that states no count plays once
        options["loop"] = 1
    output = io.BytesIO()
    lengths = _frame_milliseconds(times, kind)
    images[0].save(
        output, kind, save_all=True, append_images=images[1:], duration=lengths, **options
    )
    return png.with_metadata(output.getvalue(), still) if kind == "png" else output.getvalue()
