"""Chooses an image's output format, and refuses one that would lose what the image has."""

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame, as_shown
from gpuvivid.media.stills import png, simple
from gpuvivid.media.stills.animation import AnimationReader
from gpuvivid.media.stills.formats import write_still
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
    profile: bool = True
    cmyk: bool = False
    turns: bool = True
    """Whether it stores an orientation. Otherwise the pixels are turned."""


_CAPABILITIES = {
    "jpeg": _Capability((8,), alpha=False, cmyk=True),
    "png": _Capability((8, 16)),
    "tiff": _Capability((8, 16, 0), cmyk=True),
    "webp": _Capability((8,)),
    "avif": _Capability((8, 10, 12), turns=False),
    "gif": _Capability((8,), profile=False, turns=False),
    "bmp": _Capability((8,), alpha=False, profile=False, turns=False),
    "exr": _Capability((0,), profile=False, turns=False),
    "radiance": _Capability((0,), alpha=False, profile=False),
}


def output_kind(path: Path, source_kind: str, same_name: bool) -> str:
    if same_name and source_kind in _CAPABILITIES:
        return source_kind  # whatever its extension claims
    if path.suffix.lower() not in IMAGE_KINDS:
        why = (
            "HEIC is read but not written"
            if path.suffix.lower()[:3] == ".he"
            else f"{path.name} is not an image's name"
        )
        raise MediaError(f"{why}; the output must end in one of {' '.join(IMAGE_KINDS)}")
    return IMAGE_KINDS[path.suffix.lower()]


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
    if kind == "png" and (codes := still.kept.get("cicp")) and still.tags.transfer:
        still = replace(still, kept={"png": {b"cICP": bytes([*codes, 0, 1])}})
    if kind == "avif" and (chunk := still.kept.get("png", {}).get(b"cICP")):
        still = replace(still, kept={"cicp": tuple(chunk[:2])})

    encoding = frame_of(replace(still, pixels=still.pixels[:1, :1])).picture.encoding
    if (
        source_kind == kind
        or (kind == "png" and still.kept.get("png"))
        or (kind == "avif" and still.kept.get("cicp"))
    ):
        keeps_color = can.profile or not still.active_profile or encoding.is_srgb
    elif kind in ("exr", "radiance"):
        keeps_color = encoding.is_light and encoding.primaries.name == "bt709"
    else:
        keeps_color = encoding.is_srgb or bool(can.profile and still.active_profile)
    losses = {
        f"{depth}-bit samples" if depth else "floats": depth not in can.depths,
        "alpha": still.has_alpha and not can.alpha,
        "CMYK": still.is_cmyk and not can.cmyk,
        f"colour ({encoding.transfer.name}, {encoding.primaries.name})": not keeps_color,
    }
    if lost := [name for name, is_lost in losses.items() if is_lost]:
        better = "a .png" if source_kind in ("heic", "bmp") else f"a {source_kind.upper()} output"
        raise MediaError(f"{kind.upper()} cannot keep its {' or '.join(lost)}; name {better}")
    if not can.turns:
        still = replace(still, pixels=as_shown(still.pixels, still.orientation), orientation=1)
    return still


def encode_still(still: Still, source_kind: str, kind: str, quality: int | None) -> bytes:
    return write_still(kind, _fitted(still, source_kind, kind), quality)


def encode_animation(
    reader: AnimationReader, kind: str, edit: Callable[[Frame], Array], quality: int | None
) -> bytes:
    if kind not in ("gif", "webp", "png"):
        raise MediaError(f"{kind.upper()} cannot keep its animation; name a .gif, .webp or .png")
    lengths: list[int] = []
    images, still = [], None
    for source, length in reader.stills():
        still = with_pixels(source, edit(frame_of(source, time=sum(lengths) / 1000)))
        still = _fitted(still, reader.kind, kind)
        images.append(pillow_of(still.pixels).convert("RGBA"))
        lengths.append(round(1000 * length))
    if still is None:
        raise MediaError("no frame could be read")
    still.kept["lossless"] = reader.kind != "webp" or simple.is_lossless_webp(reader.data)
    options = simple.save_options(kind, still, quality) | ({"disposal": 2} if kind == "gif" else {})
    options |= (
        {"loop": 1 if reader.loop is None else reader.loop}
        if kind != "gif" or reader.loop is not None
        else {}
    )
    output = io.BytesIO()
    images[0].save(
        output, kind, save_all=True, append_images=images[1:], duration=lengths, **options
    )
    return png.with_metadata(output.getvalue(), still) if kind == "png" else output.getvalue()
