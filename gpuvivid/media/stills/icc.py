"""ICC profiles. Matrix profiles become tags for the kernels; the rest go through Little CMS."""

import struct
from functools import cache, lru_cache

import numpy as np
from numpy.typing import DTypeLike

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.primaries import BT709, from_colorants, recognized
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import SRGB, Curve, Transfer, srgb_decode
from gpuvivid.media import cicp

DAMAGED = Tags(transfer=Unreadable("a damaged ICC profile"))
_PARAMETER_COUNTS = (1, 3, 4, 5, 7)
"""For each type of parametric curve."""
_MAX_TAGS = 200
_TAG_TABLE_START = 132


def profile_space(profile: bytes) -> str:
    """Return the colour space that a profile describes, such as "rgb", "gray" or "cmyk"."""
    return profile[16:20].decode("latin-1").strip().lower()


@lru_cache(maxsize=32)
def profile_tags(profile: bytes) -> Tags | None:
    """Return the colour tags that equal a profile, or None if it is built on look-up tables."""
    try:
        with np.errstate(all="ignore"):
            return _parse(profile)
    except (struct.error, KeyError, IndexError, ValueError):
        return DAMAGED


def _parse(profile: bytes) -> Tags | None:
    signature, count = struct.unpack_from(">36x4s88xI", profile)
    if signature != b"acsp" or count > _MAX_TAGS:
        return DAMAGED
    table = (struct.unpack_from(">4sII", profile, _TAG_TABLE_START + 12 * i) for i in range(count))
    entries = {name: profile[offset : offset + size] for name, offset, size in table}
    if b"cicp" in entries:
        primaries_code, transfer_code = entries[b"cicp"][8:10]
        tags = cicp.tags_of(primaries_code, transfer_code)
        if isinstance(tags.transfer, Transfer) and tags.transfer.is_hdr:
            return tags
    connects_through_xyz = profile[20:24] == b"XYZ "
    if b"A2B0" in entries or b"A2B1" in entries or not connects_through_xyz:
        return None
    if profile_space(profile) == "gray":
        return Tags(transfer=_transfer([entries[b"kTRC"]]), primaries=BT709)
    colorants = np.array([_fixed_point(entries[c + b"XYZ"], 8, 3) for c in (b"r", b"g", b"b")]).T
    is_invertible = abs(np.linalg.det(colorants)) > 1e-4
    has_plausible_white = (colorants.sum(axis=1) > 0.3).all()
    if not (is_invertible and has_plausible_white):
        return DAMAGED
    return Tags(
        transfer=_transfer([entries[c + b"TRC"] for c in (b"r", b"g", b"b")]),
        primaries=recognized(from_colorants("icc", colorants)),
    )


def _fixed_point(entry: bytes, offset: int, count: int) -> list[float]:
    return [n / 65536 for n in struct.unpack_from(f">{count}i", entry, offset)]


def _curve(entry: bytes) -> Curve:
    """Return the function from code to light that a tone curve tag states."""
    if entry[:4] == b"curv":
        table = np.frombuffer(entry, ">u2", int.from_bytes(entry[8:12]), 12).astype(np.float64)
        if len(table) < 2:
            exponent = table[0] / 256 if len(table) else 1.0
            return lambda x: x**exponent
        return lambda x: np.interp(x, np.linspace(0, 1, len(table)), table / 65535)
    if entry[:4] != b"para":
        raise ValueError("an unknown kind of curve")
    curve_type = int.from_bytes(entry[8:10])
    parameters = _fixed_point(entry, 12, _PARAMETER_COUNTS[curve_type])
    g, a, b, c, d, e, f = parameters + [0] * (7 - len(parameters))  # the ICC's own symbols
    if curve_type == 0:
        return lambda x: np.maximum(x, 0) ** g
    if curve_type < 3:
        return lambda x: np.maximum(a * x + b, 0) ** g + c
    return lambda x: np.where(x >= d, np.maximum(a * x + b, 0) ** g + e, c * x + f)


def _black_compensated(curve: Curve) -> Curve:
    """Rescale a curve so that code 0 gives no light."""
    samples = curve(np.linspace(0, 1, 256))
    black = float(samples[0])
    if not (np.isfinite(samples).all() and black < 0.5 < samples[-1] < 2):
        raise ValueError("a curve that does not rise from black to white")
    return lambda x: np.clip((curve(x) - black) / (1 - black), 0, 1)


def _transfer(entries: list[bytes]) -> Transfer:
    """Return the transfer for one or three curve tags. Any close to sRGB's count as it."""
    curves = tuple(_black_compensated(_curve(entry)) for entry in entries)
    x = np.linspace(0, 1, 256)
    if all(np.allclose(curve(x), srgb_decode(x), rtol=2e-3, atol=3e-5) for curve in curves):
        return SRGB
    return Transfer("icc", curves[:1] if len(set(entries)) == 1 else curves)


@cache
def working_profile() -> bytes:
    """Return a profile of ProPhoto RGB, which holds every colour of a print or a screen."""
    import imagecodecs

    primaries = 0.7347, 0.2653, 1, 0.1596, 0.8404, 1, 0.0366, 0.0001, 1
    white = 0.3457, 0.3585, 1
    return bytes(imagecodecs.cms_profile("rgb", whitepoint=white, primaries=primaries, gamma=1.8))


def srgb_profile() -> bytes:
    """Return Little CMS's sRGB profile."""
    import imagecodecs

    return bytes(imagecodecs.cms_profile("srgb"))


def transform(pixels: Array, source: bytes, target: bytes, dtype: DTypeLike) -> Array:
    """Convert between two profiles: relative colorimetric, with black point compensation."""
    import imagecodecs

    converted = imagecodecs.cms_transform(
        np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels),
        source,
        target,
        colorspace=profile_space(source),
        outcolorspace=profile_space(target),
        planar=False,
        outdtype=dtype,
        intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        flags=imagecodecs.CMS.FLAGS.BLACKPOINTCOMPENSATION,
    )
    return np.atleast_3d(converted)
