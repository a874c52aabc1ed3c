"""Builds the errors for pictures that cannot be scored."""

import numpy as np

from gpuvivid.color.constants import LARGEST_LIGHT
from gpuvivid.engine.picture import Picture, to_host
from gpuvivid.errors import NothingToScoreError


def invalid_samples_error(picture: Picture, skip_left_out: bool = True) -> ValueError:
    """Return the error for a picture with an invalid sample, saying what to do about it.

    With `skip_left_out`, the pixels that the mask or alpha leave out are not looked at.
    """
    encoding = picture.encoding
    full = picture.upsampled()
    samples = np.stack([to_host(full.channel(c)) for c in (0, 1, 2)], axis=-1)
    if skip_left_out:
        for mask_or_alpha in (full.mask, full.channel(3)):
            if mask_or_alpha is not None:
                samples = np.where(to_host(mask_or_alpha)[..., None] > 0, samples, 0)
    if not np.isfinite(samples).all():
        kind = "NaN" if np.isnan(samples).any() else "infinity"
        return ValueError(
            f"image contains {kind}. Replace it, or leave those pixels out with mask=."
        )
    found = f"image is {samples.dtype} with values from {samples.min():g} to {samples.max():g}"
    if encoding.depth:
        return ValueError(
            f"{found}, which do not fit {encoding.depth} bits. Check bit_depth; "
            "for P010 pass Planes(..., msb_aligned=True)."
        )
    if encoding.is_light or np.abs(samples).max() > LARGEST_LIGHT:
        return ValueError(f"{found}; the limit is 1e7 either side of 0")
    low, high = encoding.value_range
    if encoding.model in ("hsv", "hsl"):
        advice = "Hue is in turns: divide degrees by 360."
    elif encoding.is_rescaled:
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


def no_pixels_error(image: int = 0, images: int = 1) -> NothingToScoreError:
    """Return the error for an image whose every pixel the mask or alpha leaves out."""
    which = f"image {image} of the batch" if images > 1 else "the image"
    return NothingToScoreError(f"no pixel of {which} counts: the mask is empty, or alpha is 0")
