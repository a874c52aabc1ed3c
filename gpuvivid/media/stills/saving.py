"""Chooses an image's output format, and fits the image to it."""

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
from gpuvivid.media.stills.notes import notes_of
from gpuvivid.media.stills.pillow import pillow_of
from gpuvivid.media.stills.still import Still, frame_of, with_pixels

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


class _Capability(NamedTuple):
    depths: tuple[int, ...]
    """0 is float."""
    alpha: bool = True
    cmyk: bool = False
    turns: bool = True
    """Whether it stores an orientation. Otherwise the pixels are turned."""


_CAPABILITIES = {
    "jpeg": _Capability((8,), alpha=False, cmyk=True),
    "png": _Capability((8, 16)),
    "tiff": _Capability((8, 16, 0), cmyk=True),
    "webp": _Capability((8,)),
    "avif": _Capability((8, 10, 12), turns=False),
    "gif": _Capability((8,), turns=False),
    "bmp": _Capability((8,), alpha=False, turns=False),
    "exr": _Capability((0,), turns=False),
    "radiance": _Capability((0,), alpha=False),
}


def output_kind(suffix: str, source_kind: str, same_name: bool) -> str:
    if same_name and source_kind in _CAPABILITIES:
        return source_kind  # whatever its extension claims
    if suffix not in IMAGE_KINDS:
        is_read = suffix[1:] in MEDIA_EXTENSIONS
        raise UnwritableError(
            f"images are not written as {suffix}"
            if is_read
            else "the output's name gives no format"
        )
    return IMAGE_KINDS[suffix]


def _fitted(still: Still, source_kind: str, kind: str) -> Still:
    can = _CAPABILITIES[kind]
    depth = 0 if still.pixels.dtype.kind == "f" else still.depth or 8 * still.pixels.itemsize
    if still.depth and depth not in can.depths and 16 in can.depths:
        pixels = np.rint(still.pixels * (65535 / (2**depth - 1))).astype(np.uint16)
        still, depth = replace(still, pixels=pixels, depth=None), 16
    if (
        still.has_alpha
        and not can.alpha
        and still.pixels[..., -1].min() >= (2**depth - 1 if depth else 1)
    ):
        still = replace(still, pixels=still.pixels[..., :-1])
    e = frame_of(replace(still, pixels=still.pixels[:1, :1])).picture.encoding
    needs_codes = kind != source_kind and not still.active_profile and not e.is_srgb
    if needs_codes and (codes := cicp.codes_of(e.transfer, e.primaries)):
        chunk = bytes([*codes, 0, e.range == "full"])
        still = replace(still, kept={"png": {b"cICP": chunk}, "cicp": codes})
    losses = {
        f"{depth}-bit samples" if depth else "floats": depth not in can.depths,
        "alpha": still.has_alpha and not can.alpha,
        "CMYK": still.is_cmyk and not can.cmyk,
    }
    if lost := [name for name, is_lost in losses.items() if is_lost]:
        raise UnwritableError(f"{kind.upper()} cannot keep its {' or '.join(lost)}")
    xmp = still.notes.xmp
    if still.orientation == 1 or not can.turns:  # any turn is in the pixels
        xmp = re.sub(rb"(tiff:Orientation(?:=.|>))[2-8]", rb"\g<1>1", xmp)
    still = replace(still, exif=still.notes.exif or still.exif, notes=replace(still.notes, xmp=xmp))
    if not can.turns:
        still = replace(still, pixels=as_shown(still.pixels, still.orientation), orientation=1)
    return still


def encode_still(still: Still, source_kind: str, kind: str, quality: int | None) -> bytes:
    return write_still(kind, _fitted(still, source_kind, kind), quality)


def encode_animation(
    reader: AnimationReader, kind: str, edit: Callable[[Frame], Array], quality: int | None
) -> bytes:
    if kind not in ("gif", "webp", "png"):
        raise UnwritableError(f"{kind.upper()} cannot keep its animation")
    times, notes = [0.0], notes_of(reader.kind, reader.data, None)
    images, still = [], None
    for source, length in reader.stills():
        still = with_pixels(source, edit(frame_of(source, time=times[-1])))
        still = _fitted(replace(still, notes=notes), reader.kind, kind)
        images.append(pillow_of(still.pixels).convert("RGBA"))
        times.append(times[-1] + length)
    if still is None:
        raise MediaError("no frame could be read")
    still.kept["lossless"] = reader.kind != "webp" or simple.is_lossless_webp(reader.data)
    options = simple.save_options(kind, still, quality) | ({"disposal": 2} if kind == "gif" else {})
    options |= (
        {"loop": 1 if reader.loop is None else reader.loop}
        if kind != "gif" or reader.loop is not None
        else {}
    )
    output, tick = io.BytesIO(), 10 if kind == "gif" else 1
    lengths = (tick * np.diff(np.rint(np.array(times) * 1000 / tick))).astype(int).tolist()
    images[0].save(
        output, kind, save_all=True, append_images=images[1:], duration=lengths, **options
    )
    return png.with_metadata(output.getvalue(), still) if kind == "png" else output.getvalue()
