"""Explains the invalid samples that a kernel met."""

import numpy as np

from gpuvivid.engine.picture import Picture, beside
from gpuvivid.errors import NothingToScoreError


def invalid_samples(picture: Picture, skip_left_out: bool = True) -> ValueError:
    """The error for a picture in which a kernel met an invalid sample."""
    host, e = np.empty(0), picture.encoding
    full = picture.upsampled()
    samples = np.stack([beside(full.channel(c), host) for c in (0, 1, 2)], axis=-1)
    for cover in (full.mask, full.channel(3)) if skip_left_out else ():
        if cover is not None:
            samples = np.where(beside(cover, host)[..., None] > 0, samples, 0)
    if not np.isfinite(samples).all():
        kind = "NaN" if np.isnan(samples).any() else "infinity"
        return ValueError(
            f"image contains {kind}. Replace it, or leave those pixels out with mask=."
        )
    found = f"image is {samples.dtype} with values from {samples.min():g} to {samples.max():g}"
    if e.depth:
        return ValueError(
            f"{found}, which do not fit {e.depth} bits. Check bit_depth; "
            "for P010 pass Planes(..., msb_aligned=True)."
        )
    if e.is_light or np.abs(samples).max() > 1e7:
        return ValueError(f"{found}; the limit is 1e7 either side of 0")
    low, high = e.value_range
    if e.model in ("hsv", "hsl"):
        advice = "Hue is in turns: divide degrees by 360."
    elif e.is_rescaled:
        advice = "Correct value_range, or pass clip=True."
    elif samples.max() > 2 and samples.min() >= 0:
        advice = (
            "Divide by 255, pass uint8, or pass value_range=(0, 255). "
            "clip=True clips what overshoots."
        )
    else:
        advice = (
            "Pass value_range=(-1, 1) or whatever range they have, clip=True to clip what "
            "overshoots, or transfer='linear' for linear light."
        )
    return ValueError(f"{found}; floats must lie in [{low:g}, {high:g}]. {advice}")


def nothing_counts(image: int = 0, images: int = 1) -> NothingToScoreError:
    which = f"image {image} of the batch" if images > 1 else "the image"
    return NothingToScoreError(f"no pixel of {which} counts: the mask is empty, or alpha is 0")
