"""Vibrancy: a chroma gain that is largest for dull colours. u and v are on the 8-bit scale."""

from collections.abc import Callable
from typing import cast

import numpy as np

from gpuvivid.color.coding import clip_signal
from gpuvivid.color.constants import Constants
from gpuvivid.color.cylinders import hsl_saturation, midrange, rgb_range
from gpuvivid.color.encoding import LUMA_WEIGHTS
from gpuvivid.color.step import Array, Color, each, max_of, min_of, step, weighted_mean

Headroom = Callable[[Array, Array], Array]
"""1 for grey, and 0 for a fully vivid colour."""


def _gain(headroom: Array, k: Constants) -> Array:
    """Return the chroma gain 1 + amount * headroom, stopped at 0 so that no hue flips."""
    return np.maximum(1 + k.edit.amount * headroom, 0)


def _square_headroom(u: Array, v: Array) -> Array:
    return cast(Array, (128 - np.maximum(np.abs(u), np.abs(v))) / 128)


def _round_headroom(u: Array, v: Array) -> Array:
    return cast(Array, np.maximum(128 - np.sqrt(u * u + v * v), 0) / 128)


def _boost_codes(codes: Color, headroom: Headroom, k: Constants) -> Color:
    """Scale the chroma of Y'CbCr codes, rounding and clipping to valid codes."""
    coding = k.coding
    y, cb, cr = codes
    u = cb - coding.neutral
    v = cr - coding.neutral
    to_8_bits = 128 / coding.neutral
    gain = _gain(headroom(u * to_8_bits, v * to_8_bits), k) / coding.quantum

    def boosted(chroma: Array) -> Array:
        code: Array = np.rint(chroma * gain) * coding.quantum + coding.neutral
        return np.clip(code, 0, coding.top)

    return y, boosted(u), boosted(v)


@step
def vibrancy_yuv_codes(codes: Color, k: Constants) -> Color:
    """Scale the chroma of Y'CbCr codes by 1 + amount (128 - max(|u|, |v|)) / 128."""
    return _boost_codes(codes, _square_headroom, k)


@step
def vibrancy_yuv_magnitude_codes(codes: Color, k: Constants) -> Color:
    """Scale the chroma of Y'CbCr codes by 1 + amount max(0, 128 - hypot(u, v)) / 128."""
    return _boost_codes(codes, _round_headroom, k)


def _boost_chroma(rgb: Color, headroom: Headroom, k: Constants) -> Color:
    """Scale the chroma of R'G'B', by way of full-range Y'CbCr that is not rounded."""
    kr, kg, kb = k.coding.luma
    y = weighted_mean(k.coding.luma, rgb)
    r, _, b = rgb
    u = (b - y) * (127.5 / (1 - kb))
    v = (r - y) * (127.5 / (1 - kr))
    gain = _gain(headroom(u, v), k)
    blue = np.clip(u * gain, -127.5, 127.5) * ((1 - kb) / 127.5)
    red = np.clip(v * gain, -127.5, 127.5) * ((1 - kr) / 127.5)
    return clip_signal((y + red, y - (kr * red + kb * blue) / kg, y + blue))


@step
def vibrancy_yuv(rgb: Color, k: Constants) -> Color:
    """Apply the gain of `vibrancy_yuv_codes` to R'G'B'."""
    return _boost_chroma(rgb, _square_headroom, k)


@step
def vibrancy_yuv_magnitude(rgb: Color, k: Constants) -> Color:
    """Apply the gain of `vibrancy_yuv_magnitude_codes` to R'G'B'."""
    return _boost_chroma(rgb, _round_headroom, k)


def _push_from_grey(rgb: Color, grey: Array, gain: Array) -> Color:
    """Scale the offset from a grey, stopping at the cube's surface so that hue is kept."""
    room = np.minimum(
        (1 - grey) / np.maximum(max_of(rgb) - grey, 1e-9),
        grey / np.maximum(grey - min_of(rgb), 1e-9),
    )
    gain = np.minimum(gain, np.maximum(room, 1))
    return clip_signal(each(lambda x: grey + (x - grey) * gain, rgb))


@step
def vibrancy_hsl(rgb: Color, k: Constants) -> Color:
    """Scale HSL's saturation s by 1 + amount (1 - s)."""
    return _push_from_grey(rgb, midrange(rgb), _gain(1 - hsl_saturation(rgb), k))


@step
def vibrancy_rgb(rgb: Color, k: Constants) -> Color:
    """Scale the offset from the grey of equal BT.709 luma by 1 + amount (1 - (max - min))."""
    luma = weighted_mean(LUMA_WEIGHTS["bt709"], rgb)
    return _push_from_grey(rgb, luma, _gain(1 - rgb_range(rgb), k))


@step
def highlight_level(light: Color) -> Array:
    """Return the largest channel of linear light, or 1 if that is more.

    Linear light has no upper limit, so an edit in the RGB cube divides by this first, and
    multiplies after.
    """
    return np.maximum(max_of(light), 1)


@step
def dim_highlight(light: Color) -> Color:
    """Divide linear light by its `highlight_level`, which brings it into [0, 1]."""
    level = highlight_level(light)
    return clip_signal(each(lambda x: x / level, light))


@step
def restore_highlight(rgb: Color, _: Constants, level: Array) -> Color:
    """Undo `dim_highlight`, given the `level` that it divided by."""
    return each(lambda x: x * level, rgb)
