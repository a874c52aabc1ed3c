"""Stored samples to the signal R'G'B' in [0, 1], and back.

These keep float32, in the kernels' order of operations, so that histogram counts are identical.
"""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Color, each, multiply, step, weighted_mean


@step
def clip_signal(rgb: Color) -> Color:
    """Clip each channel to [0, 1]."""
    return each(lambda x: np.clip(x, 0.0, 1.0), rgb)


@step
def codes_to_signal(codes: Color, k: Constants) -> Color:
    """Scale RGB samples so that black is 0 and white is 1, and clip them."""
    return clip_signal(each(lambda x: (x - k.coding.black) / k.coding.span, codes))


@step
def ycbcr_to_signal(codes: Color, k: Constants) -> Color:
    """Convert Y'CbCr codes to R'G'B', clipped to [0, 1]."""
    coding = k.coding
    y_code, cb_code, cr_code = codes
    y = (y_code - coding.black) * coding.scale
    cb = cb_code - coding.neutral
    cr = cr_code - coding.neutral
    gains = zip(coding.per_cb, coding.per_cr)
    r, g, b = (y + (cb * per_cb + cr * per_cr) for per_cb, per_cr in gains)
    return clip_signal((r, g, b))


@step
def signal_to_codes(signal: Color, k: Constants) -> Color:
    """Clip R'G'B' and scale it to RGB samples, which are not yet rounded."""
    return each(lambda x: x * k.coding.span + k.coding.black, clip_signal(signal))


@step
def signal_to_ycbcr(signal: Color, k: Constants) -> Color:
    """Clip R'G'B' and convert it to Y'CbCr codes, which are not yet rounded."""
    coding = k.coding
    rgb = clip_signal(signal)
    _, cb, cr = each(
        lambda x: np.clip(x + coding.neutral, 0, coding.top), multiply(coding.to_chroma, rgb)
    )
    return weighted_mean(coding.luma, rgb) * coding.span + coding.black, cb, cr
