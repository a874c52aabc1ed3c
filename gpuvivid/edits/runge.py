"""Restrepo and Junco's edits on the Runge ball (section 2.3.1)."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.runge import srgb_to_runge
from gpuvivid.color.step import Array, Color, max_of, min_of, power, step
from gpuvivid.color.windows import HUE_CODES, NO_VALUE, hue_code


@step
def edit_runge(runge: Color, k: Constants) -> Color:
    """Shift the hue, and raise grayness (1 - colourfulness) and lightness to their powers."""
    hue, kappa, lightness = runge
    grayness = power(1 - kappa, k.edit.grayness_power)
    return hue + k.edit.hue_shift, 1 - grayness, power(lightness, k.edit.lightness_power)


@step
def runge_hue_code(rgb: Color) -> Array:
    """Return the Runge hue as a 16-bit code, or `NO_VALUE` for a grey."""
    hue, _, _ = srgb_to_runge(rgb)
    turns = hue / (2 * np.pi)
    return np.where(max_of(rgb) > min_of(rgb), hue_code(turns), NO_VALUE)


@step
def sharpen_hue(runge: Color, k: Constants, local: Array) -> Color:
    """Raise local hue contrast: h + alpha (h - local hue).

    The difference is taken the short way round the circle. `local` is a hue code.
    """
    hue, kappa, lightness = runge
    turns = hue / (2 * np.pi) - local / HUE_CODES
    shortest = np.where(local < NO_VALUE, turns - np.rint(turns), 0.0)
    return hue + k.edit.hue_contrast * 2 * np.pi * shortest, kappa, lightness
