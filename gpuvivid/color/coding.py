"""Stored samples to the signal R'G'B' in [0, 1], and back.

These keep float32, in the kernels' order of operations, so that histogram counts are identical.
"""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Color, each, multiply, step, weighted_mean


@step
def clip_signal(rgb: Color) -> Color:
    return each(lambda x: np.clip(x, 0.0, 1.0), rgb)


@step
def codes_to_signal(codes: Color, k: Constants) -> Color:
    return clip_signal(each(lambda x: (x - k.coding.black) / k.coding.span, codes))


@step
def ycbcr_to_signal(codes: Color, k: Constants) -> Color:
    c = k.coding
    y, cb, cr = (codes[0] - c.black) * c.scale, codes[1] - c.neutral, codes[2] - c.neutral
    r, g, b = (y + (cb * per_cb + cr * per_cr) for per_cb, per_cr in zip(c.per_cb, c.per_cr))
    return clip_signal((r, g, b))


@step
def signal_to_codes(signal: Color, k: Constants) -> Color:
    return each(lambda x: x * k.coding.span + k.coding.black, clip_signal(signal))


@step
def signal_to_ycbcr(signal: Color, k: Constants) -> Color:
    c, rgb = k.coding, clip_signal(signal)
    _, cb, cr = each(lambda x: np.clip(x + c.neutral, 0, c.top), multiply(c.to_chroma, rgb))
    return weighted_mean(c.luma, rgb) * c.span + c.black, cb, cr
