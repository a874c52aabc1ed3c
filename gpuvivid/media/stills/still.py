"""A decoded still as its file holds it, and the picture that it stands for."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gpuvivid.color.encoding import Encoding, Tags, apply_tags
from gpuvivid.color.step import Array
from gpuvivid.engine.picture import Picture, packed_layout, storage_of
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.exif import ORIENTATION_TAG, exif_orientation, exif_tags

NO_TAGS = Tags()


@dataclass
class Notes:
    """What a file says beside its pixels."""

    exif: bytes = b""
    xmp: bytes = b""
    iptc: bytes = b""
    text: dict[str, str] = field(default_factory=dict)
    dpi: tuple[float, float] | None = None
    subsampling: str = ""
    segments: list[tuple[int, bytes]] = field(default_factory=list)
    """Of a JPEG, to be copied to another."""
    others: list[str] = field(default_factory=list)
    """The names of what else it holds."""


@dataclass
class Still:
    pixels: Array
    """(rows, columns, channels): grey, RGB or CMYK, then perhaps alpha, not premultiplied."""
    tags: Tags = NO_TAGS
    """Where these give a transfer, the profile is not consulted."""
    profile: bytes | None = None
    depth: int | None = None
    """Where codes do not fill their type."""
    is_cmyk: bool = False
    orientation: int = 1
    exif: bytes | None = None
    damage: str = ""
    whole_size: tuple[int, int] | None = None
    """Width and height in the file, where the pixels may be fewer."""
    kept: dict[str, Any] = field(default_factory=dict)
    """What a format's writer needs to store the image as it was."""
    notes: Notes = field(default_factory=Notes)
    """Empty unless the still is to be written."""

    @property
    def colors(self) -> int:
        return 4 if self.is_cmyk else 1 if self.pixels.shape[2] < 3 else 3

    @property
    def has_alpha(self) -> bool:
        return bool(self.pixels.shape[2] > self.colors)

    @property
    def active_profile(self) -> bytes | None:
        """As in viewers, one for another kind of pixel is ignored. Greys can take an RGB one."""
        if not self.profile or self.tags.transfer:
            return None
        space = icc.space_of(self.profile)
        if space not in ("gray", "rgb", "cmyk"):
            return self.profile  # damaged, which is reported
        return (
            self.profile
            if space in {1: ("gray", "rgb"), 3: ("rgb",), 4: ("cmyk",)}[self.colors]
            else None
        )

    @property
    def needs_cms(self) -> bool:
        return bool(self.active_profile) and icc.tags_of(self.active_profile) is None


def exif_of(still: Still) -> bytes:
    """The EXIF to write, starting at its TIFF header, with the still's orientation."""
    if exif_orientation(still.exif) == still.orientation:
        return (still.exif or b"").removeprefix(b"Exif\0\0")
    from PIL import Image

    tags = Image.Exif()
    tags.load(still.exif or b"")
    tags[ORIENTATION_TAG] = still.orientation
    return tags.tobytes().removeprefix(b"Exif\0\0")


def unpremultiply(pixels: Array, top: float) -> Array:
    alpha = pixels[..., -1:].astype(np.float32)
    # Light with almost no alpha is a glow. It keeps its colour, within the range that is valid.
    least = np.abs(pixels[..., :-1]).max(axis=2, keepdims=True) / np.float32(1e4) if top == 1 else 0
    colors = pixels[..., :-1] * np.divide(
        top, np.maximum(alpha, np.minimum(least, 1)), out=np.ones_like(alpha), where=alpha > 0
    )
    colors = colors if pixels.dtype.kind == "f" else np.minimum(np.rint(colors), top)
    return np.concatenate([colors, alpha], axis=2).astype(np.float32 if top == 1 else pixels.dtype)


def _with_alpha(colors: Array, alpha: Array) -> Array:
    if not alpha.shape[2]:
        return colors
    gain = np.iinfo(colors.dtype).max / np.iinfo(alpha.dtype).max
    return np.concatenate([colors, np.rint(alpha * gain).astype(colors.dtype)], axis=2)


def _as_rgb(still: Still) -> tuple[Array, Tags]:
    """Pixels that the kernels can read, and their tags."""
    profile, pixels = still.active_profile, still.pixels
    colors, alpha = pixels[..., : still.colors], pixels[..., still.colors :]
    if profile and still.needs_cms:
        if still.depth or pixels.dtype.kind == "f":
            raise MediaError("a look-up-table ICC profile is read only on 8-bit and 16-bit samples")
        if still.colors == 1 and icc.space_of(profile) == "rgb":
            colors = colors.repeat(3, axis=2)
        try:
            colors = icc.transform(colors, profile, icc.working_profile(), np.uint16)
        except (RuntimeError, ValueError) as error:
            raise MediaError(f"its ICC profile is damaged ({error})") from error
        return _with_alpha(colors, alpha), icc.tags_of(icc.working_profile()) or NO_TAGS
    tags = still.tags.over(icc.tags_of(profile) or NO_TAGS) if profile else still.tags
    if still.exif and not (profile or tags.transfer or still.is_cmyk):
        tags = exif_tags(still.exif).over(tags)
    if still.is_cmyk:
        top = np.iinfo(pixels.dtype).max
        rgb = (
            (top - colors[..., :3]).astype(np.uint32) * (top - colors[..., 3:]) + top // 2
        ) // top
        return _with_alpha(rgb.astype(pixels.dtype), alpha), tags
    return pixels, tags


@lru_cache(maxsize=64)
def _encoding(
    dtype: np.dtype[Any], depth: int | None, tags: Tags
) -> tuple[Encoding, tuple[str, ...]]:
    return apply_tags(
        storage_of(dtype, "rgb", depth), tags._replace(range=tags.range or "full"), 0, 0, "full"
    )


def frame_of(still: Still, overrides: Tags = NO_TAGS, time: float = 0.0) -> Frame:
    if (overrides.transfer or overrides.primaries) and still.needs_cms and not still.is_cmyk:
        still = replace(still, profile=None)
    pixels, tags = _as_rgb(still)
    encoding, assumed = _encoding(pixels.dtype, still.depth, overrides.over(tags))
    layout = packed_layout(pixels.shape[2], checked=not encoding.depth)
    picture = Picture((pixels[None],), layout, encoding)
    return Frame(picture, assumed, still.orientation, time, whole_size=still.whole_size)


def _as_inks(still: Still, colors: Array) -> Array:
    """With no profile. Each pixel keeps its black, as far as its new colour allows."""
    top, old = np.iinfo(still.pixels.dtype).max, still.pixels[..., :4]
    paper = np.maximum(top - old[..., 3:], colors.max(axis=2, keepdims=True))
    inks = np.rint(top - colors / np.maximum(paper, 1) * top).astype(old.dtype)
    is_same = (colors == _as_rgb(still)[0][..., :3]).all(axis=2, keepdims=True)
    return np.where(is_same, old, np.concatenate([inks, top - paper], axis=2))


def _in_own_space(still: Still, colors: Array) -> Array:
    return icc.transform(colors, icc.working_profile(), still.profile or b"", still.pixels.dtype)


def _through_profile(still: Still, colors: Array) -> Array:
    """Many inks give one colour, so the change is added to the old ones, and pure black stays pure.
    Where that misses the colour, the profile's own inks are taken."""
    old, top = still.pixels[..., : still.colors], np.iinfo(still.pixels.dtype).max
    before, after = (_in_own_space(still, c) for c in (_as_rgb(still)[0][..., :3], colors))
    changed = (old + (after.astype(np.int32) - before)).clip(0, top).astype(old.dtype)
    miss, least = (
        np.abs(_as_rgb(replace(still, pixels=x))[0] / 65535 - colors / 65535).max(
            axis=2, keepdims=True
        )
        for x in (changed, after)
    )
    return np.where(miss <= least + 0.02, changed, after)


def with_pixels(still: Still, edited: Array) -> Still:
    """The still with its picture's edited RGB, taken back to its own colour space."""
    colors, alpha = edited[..., :3], still.pixels[..., still.colors :]
    profile, dtype = still.active_profile, still.pixels.dtype
    if still.needs_cms:
        colors = _through_profile(still, colors)
    elif still.is_cmyk:
        colors = _as_inks(still, colors)
    elif still.colors == 1 and np.ptp(colors, axis=2).max() <= (1e-4 if dtype.kind == "f" else 1):
        colors = colors[..., 1:2]
    elif still.colors == 1 and profile and icc.space_of(profile) == "gray":
        raise MediaError(
            "this edit gives colour to a grey image, whose grey profile cannot hold it"
        )
    return replace(still, pixels=np.concatenate([colors, alpha], axis=2))


def editable(still: Still) -> Still:
    """In sRGB if colours cannot be taken back through its profile, as with XYB and scanners'."""
    if not still.active_profile or not still.needs_cms:
        return still
    sparse = replace(still, pixels=still.pixels[::8, ::8, : still.colors])
    colors = _as_rgb(sparse)[0]
    with suppress(RuntimeError, ValueError):
        back = _as_rgb(replace(sparse, pixels=_in_own_space(sparse, colors)))[0]
        if np.abs(back / 65535 - colors / 65535).mean() < 0.03:
            return still
    own, alpha = still.pixels[..., : still.colors], still.pixels[..., still.colors :]
    srgb = icc.transform(own, still.active_profile, icc.srgb_profile(), own.dtype)
    return replace(still, pixels=np.concatenate([srgb, alpha], axis=2), profile=None, is_cmyk=False)


def scale_to_full_range(codes: Array, depth: int) -> Array:
    """Codes of any depth, scaled to fill 8 or 16 bits."""
    if depth in (8, 16):
        return codes
    dtype = np.uint8 if depth < 8 else np.uint16
    return np.asarray(np.rint(codes * (np.iinfo(dtype).max / (2**depth - 1))), dtype)
