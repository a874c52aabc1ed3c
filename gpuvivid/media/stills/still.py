"""A decoded still image, and its conversion to the RGB that is measured and back."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from gpuvivid.color.encoding import Encoding, Tags, apply_tags
from gpuvivid.color.step import Array
from gpuvivid.engine.picture import Picture, packed_layout, storage_of
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.exif import EXIF_PREFIX, ORIENTATION_TAG, exif_orientation, exif_tags

NO_TAGS = Tags()
_PROFILE_SPACES = {1: ("gray", "rgb"), 3: ("rgb",), 4: ("cmyk",)}
"""The kinds of ICC profile that apply to each number of colour channels."""
_MAX_LINEAR_LIGHT = np.float32(1e4)
_MAX_ADDED_ERROR = 0.02
"""How much further from its target colour a pixel may land in order to keep its mix of inks."""
_MAX_ROUND_TRIP_ERROR = 0.03


@dataclass
class ImageMetadata:
    """The metadata of an image file."""

    exif: bytes = b""
    xmp: bytes = b""
    iptc: bytes = b""
    text: dict[str, str] = field(default_factory=dict)
    dpi: tuple[float, float] | None = None
    subsampling: str = ""
    """A JPEG's chroma subsampling, such as "4:2:0"."""
    jpeg_segments: list[tuple[int, bytes]] = field(default_factory=list)
    """The marker and content of each segment that is copied unchanged from JPEG to JPEG."""
    others: list[str] = field(default_factory=list)
    """Descriptions of what else the file holds, which cannot be written."""


@dataclass
class StorageDetails:
    """How an image was stored, so that a writer can store its edited copy the same way."""

    png_chunks: dict[bytes, bytes] = field(default_factory=dict)
    cicp_codes: tuple[int, int] | None = None
    """The H.273 codes of the primaries and the transfer."""
    is_lossless: bool = False
    exr_attributes: dict[str, object] = field(default_factory=dict)
    exr_dtype: type[np.floating] = np.float32
    radiance_primaries: bytes = b""
    """The header line that states them."""


@dataclass
class Still:
    """A decoded image, in the colour space and orientation of its file."""

    pixels: Array
    """(rows, columns, channels): grey, RGB or CMYK, then perhaps alpha, not premultiplied."""
    tags: Tags = NO_TAGS
    """The colour tags. If they give a transfer, the profile is ignored."""
    profile: bytes | None = None
    """The embedded ICC profile."""
    depth: int | None = None
    """Bits per sample, if fewer than the dtype has."""
    is_cmyk: bool = False
    orientation: int = 1
    exif: bytes | None = None
    damage: str = ""
    """What is wrong with a file that could be decoded nevertheless."""
    whole_size: tuple[int, int] | None = None
    """Width and height in the file, if the image may have been decoded smaller."""
    storage: StorageDetails = field(default_factory=StorageDetails)
    metadata: ImageMetadata = field(default_factory=ImageMetadata)
    """Empty unless the image is to be written."""

    @property
    def color_channels(self) -> int:
        """The number of channels, without alpha."""
        if self.is_cmyk:
            return 4
        return 1 if self.pixels.shape[2] < 3 else 3

    @property
    def colors(self) -> Array:
        """The colour channels."""
        return self.pixels[..., : self.color_channels]

    @property
    def alpha(self) -> Array:
        """The alpha channel, or an array with no channels."""
        return self.pixels[..., self.color_channels :]

    @property
    def has_alpha(self) -> bool:
        return bool(self.pixels.shape[2] > self.color_channels)

    @property
    def active_profile(self) -> bytes | None:
        """The profile, if it applies. As in viewers, one for another kind of pixel does not."""
        if not self.profile or self.tags.transfer:
            return None
        space = icc.profile_space(self.profile)
        is_damaged = space not in ("gray", "rgb", "cmyk")  # reading it reports that
        return self.profile if is_damaged or space in _PROFILE_SPACES[self.color_channels] else None

    @property
    def needs_cms(self) -> bool:
        """Whether the profile is built on look-up tables, which only Little CMS applies."""
        profile = self.active_profile
        return profile is not None and icc.profile_tags(profile) is None


def exif_to_write(still: Still) -> bytes:
    """Return the image's EXIF with its current orientation, starting at the TIFF header."""
    exif = still.exif or b""
    if exif_orientation(exif) != still.orientation:
        from PIL import Image

        fields = Image.Exif()
        fields.load(exif)
        fields[ORIENTATION_TAG] = still.orientation
        exif = fields.tobytes()
    return exif.removeprefix(EXIF_PREFIX)


def scale_to_full_range(codes: Array, depth: int) -> Array:
    """Scale integers of `depth` bits so that they fill 8 or 16 bits."""
    if depth in (8, 16):
        return codes
    dtype = np.uint8 if depth < 8 else np.uint16
    return np.asarray(np.rint(codes * (np.iinfo(dtype).max / (2**depth - 1))), dtype)


def unpremultiply(pixels: Array, opaque: float) -> Array:
    """Divide colours by alpha, the last channel, whose full value is `opaque` (1 for floats)."""
    colors = pixels[..., :-1]
    alpha = pixels[..., -1:].astype(np.float32)
    divisor = alpha
    if opaque == 1:
        # Light with almost no alpha is a glow. It keeps its colour, within the valid range.
        min_alpha = np.abs(colors).max(axis=2, keepdims=True) / _MAX_LINEAR_LIGHT
        divisor = np.maximum(alpha, np.minimum(min_alpha, 1))
    colors = colors * np.divide(opaque, divisor, out=np.ones_like(alpha), where=alpha > 0)
    if pixels.dtype.kind != "f":
        colors = np.minimum(np.rint(colors), opaque)
    dtype = np.float32 if opaque == 1 else pixels.dtype
    return np.concatenate([colors, alpha], axis=2).astype(dtype)


def _append_alpha(colors: Array, alpha: Array) -> Array:
    """Append integer alpha, if there is any, scaled to the dtype of the colours."""
    if not alpha.shape[2]:
        return colors
    gain = np.iinfo(colors.dtype).max / np.iinfo(alpha.dtype).max
    return np.concatenate([colors, np.rint(alpha * gain).astype(colors.dtype)], axis=2)


def _to_working_space(still: Still, profile: bytes) -> Array:
    """Convert the colours through a look-up-table profile, to 16-bit ProPhoto RGB."""
    if still.depth or still.pixels.dtype.kind == "f":
        raise MediaError("a look-up-table ICC profile is read only on 8-bit and 16-bit samples")
    colors = still.colors
    if still.color_channels == 1 and icc.profile_space(profile) == "rgb":
        colors = colors.repeat(3, axis=2)
    try:
        return icc.transform(colors, profile, icc.working_profile(), np.uint16)
    except (RuntimeError, ValueError) as error:
        raise MediaError(f"its ICC profile is damaged ({error})") from error


def _from_working_space(still: Still, rgb: Array) -> Array:
    return icc.transform(rgb, icc.working_profile(), still.profile or b"", still.pixels.dtype)


def _cmyk_to_rgb(inks: Array) -> Array:
    """Convert without a profile: R = (1 - C) (1 - K), and so on."""
    full = np.iinfo(inks.dtype).max
    product = (full - inks[..., :3]).astype(np.uint32) * (full - inks[..., 3:])
    return np.asarray((product + full // 2) // full, inks.dtype)


def _rgb_to_cmyk(rgb: Array, old_inks: Array) -> Array:
    """Convert without a profile. Each pixel keeps its black, as far as its new colour allows."""
    full = np.iinfo(old_inks.dtype).max
    not_black = np.maximum(full - old_inks[..., 3:], rgb.max(axis=2, keepdims=True))
    cmy = np.rint(full - rgb / np.maximum(not_black, 1) * full).astype(old_inks.dtype)
    is_unchanged = (rgb == _cmyk_to_rgb(old_inks)).all(axis=2, keepdims=True)
    return np.where(is_unchanged, old_inks, np.concatenate([cmy, full - not_black], axis=2))


def _measurable_pixels(still: Still) -> tuple[Array, Tags]:
    """Return grey or RGB pixels that the kernels can read, and their colour tags."""
    profile = still.active_profile
    if profile and still.needs_cms:
        rgb = _append_alpha(_to_working_space(still, profile), still.alpha)
        return rgb, icc.profile_tags(icc.working_profile()) or NO_TAGS
    tags = still.tags
    if profile:
        tags = tags.over(icc.profile_tags(profile) or NO_TAGS)
    elif still.exif and not tags.transfer and not still.is_cmyk:
        tags = exif_tags(still.exif).over(tags)
    if still.is_cmyk:
        return _append_alpha(_cmyk_to_rgb(still.colors), still.alpha), tags
    return still.pixels, tags


@lru_cache(maxsize=64)
def _encoding(
    dtype: np.dtype[np.generic], depth: int | None, tags: Tags
) -> tuple[Encoding, tuple[str, ...]]:
    """Return the encoding of RGB samples, and the names of the tags that had to be assumed."""
    tags = tags._replace(range=tags.range or "full")
    return apply_tags(storage_of(dtype, "rgb", depth), tags, 0, 0, "full")


def frame_of(still: Still, overrides: Tags = NO_TAGS, time: float = 0.0) -> Frame:
    """Return the image as a frame to be measured. `overrides` replace its own colour tags."""
    if (overrides.transfer or overrides.primaries) and still.needs_cms and not still.is_cmyk:
        still = replace(still, profile=None)
    pixels, tags = _measurable_pixels(still)
    encoding, assumed = _encoding(pixels.dtype, still.depth, overrides.over(tags))
    layout = packed_layout(pixels.shape[2], checked=not encoding.depth)
    return Frame(
        picture=Picture((pixels[None],), layout, encoding),
        assumed=assumed,
        orientation=still.orientation,
        time=time,
        whole_size=still.whole_size,
    )


def _color_error(still: Still, profile: bytes, colors: Array, target: Array) -> Array:
    """Return how far colours in the image's own space are from working-space RGB, from 0 to 1."""
    rgb = _to_working_space(replace(still, pixels=colors), profile)
    return np.asarray(np.abs(rgb / 65535 - target / 65535))


def _apply_edit_through_profile(still: Still, profile: bytes, edited: Array) -> Array:
    """Convert edited working-space RGB to the image's own space.

    Many mixes of ink give one colour, so the change is added to the old inks, and pure black
    stays pure. Where that misses the colour, the profile's own mix is taken.
    """
    before = _from_working_space(still, _to_working_space(still, profile))
    after = _from_working_space(still, edited)
    shifted = still.colors + (after.astype(np.int32) - before)
    shifted = shifted.clip(0, np.iinfo(after.dtype).max).astype(after.dtype)
    shifted_error = _color_error(still, profile, shifted, edited).max(axis=2, keepdims=True)
    direct_error = _color_error(still, profile, after, edited).max(axis=2, keepdims=True)
    return np.where(shifted_error <= direct_error + _MAX_ADDED_ERROR, shifted, after)


def with_pixels(still: Still, edited: Array) -> Still:
    """Return the image with its frame's edited RGB, converted back to its own colour space."""
    colors = edited[..., :3]
    profile = still.active_profile
    if profile and still.needs_cms:
        colors = _apply_edit_through_profile(still, profile, colors)
    elif still.is_cmyk:
        colors = _rgb_to_cmyk(colors, still.colors)
    elif still.color_channels == 1:
        rounding_error = 1e-4 if still.pixels.dtype.kind == "f" else 1
        if np.ptp(colors, axis=2).max() <= rounding_error:
            colors = colors[..., 1:2]
        elif profile and icc.profile_space(profile) == "gray":
            raise MediaError(
                "this edit gives colour to a grey image, whose grey profile cannot hold it"
            )
    return replace(still, pixels=np.concatenate([colors, still.alpha], axis=2))


def editable(still: Still) -> Still:
    """Return the image, converted to sRGB if its profile cannot convert colours back.

    Scanners' profiles and XYB profiles work in one direction only.
    """
    profile = still.active_profile
    if not profile or not still.needs_cms:
        return still
    sample = replace(still, pixels=still.colors[::8, ::8])
    rgb = _to_working_space(sample, profile)
    with suppress(RuntimeError, ValueError):
        error = _color_error(sample, profile, _from_working_space(sample, rgb), rgb)
        if error.mean() < _MAX_ROUND_TRIP_ERROR:
            return still
    srgb = icc.transform(still.colors, profile, icc.srgb_profile(), still.pixels.dtype)
    pixels = np.concatenate([srgb, still.alpha], axis=2)
    return replace(still, pixels=pixels, profile=None, is_cmyk=False)
