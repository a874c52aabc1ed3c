"""Edits in Oklab: the `natural` vibrancy, and the grade that steadies a clip."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.oklab import cone_roots, oklab_of
from gpuvivid.color.step import Array, Color, each, max_of, min_of, multiply, step

_SKIN_COSINE = 6.69131
_SKIN_SINE = 7.43145
"""Ten times the cosine and sine of 48 degrees, the Oklab hue of skin."""


def _strength_and_skin(L: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Return the share of the amount that a colour gets, and its likeness to skin, both 0 to 1.

    So as not to amplify noise, the share is halved at a chroma of 0.012 and at a lightness of 0.2.
    It is halved again at a chroma of 0.14. Skin, within 30 degrees of its hue, gets a seventh.
    """
    # Chroma in tenths, along and across the hue of skin.
    along = _SKIN_COSINE * a + _SKIN_SINE * b
    across = _SKIN_COSINE * b - _SKIN_SINE * a
    across_squared = across**2 + 1e-6
    C_squared = along**2 + across_squared
    warmth = np.maximum(along, 0) ** 4
    skin = warmth / (warmth * (1 + 0.15 * C_squared**2) + 9 * across_squared**2)
    above_noise = (C_squared * L * L) ** 2 / ((C_squared**2 + 2e-4) * (L**4 + 1.6e-3))
    return (1 - 0.85 * skin) * above_noise / (1 + C_squared / 2), skin


def _ease_near_gamut(boost: Array, light: Color, grey: Array, skin: Array, peak: float) -> Array:
    """Return `boost`, reduced where it would push a channel toward 0 or `peak`."""
    red, green, _ = light
    high = max_of(light)
    low = min_of(light)
    room_above = np.maximum(peak - high, 1e-6)
    # Blue falls more slowly than red or green, so it counts as having more room.
    room_below = np.maximum(np.minimum(low * 1.35, np.minimum(red, green)), 1e-6)
    # About how far the extreme channels move for a boost of 1. Skin counts as falling fast, so
    # that no amount raises its chroma by more than about half.
    fall = np.maximum(0.8 * (grey - low) + 0.15 * (high - grey), 2 * skin * room_below)
    rise = 1.4 * (high - grey)
    room_used = boost * np.maximum(fall / room_below, rise / room_above)
    # A yellow's red hardly moves, so without this fade its blue would stop abruptly at the peak.
    faded = boost * room_above / (room_above + 0.1 * high)
    eased: Array = faded / np.sqrt(1 + room_used**2)
    return eased


@step
def vibrancy_natural(light: Color, k: Constants) -> Color:
    """Scale Oklab chroma at fixed lightness and hue, easing off near the edge of the gamut."""
    roots = cone_roots(light, k)
    L, a, b = oklab_of(roots)
    strength, skin = _strength_and_skin(L, a, b)
    boost = np.maximum(k.edit.amount * strength, -1.0)
    if k.edit.amount > 0:
        boost = _ease_near_gamut(boost, light, L**3, skin, k.peak)
    # Only the change is converted back, so that a boost of 0 returns the input exactly.
    cone_change = each(lambda x: (x + boost * (x - L)) ** 3 - x**3, roots)
    red, green, blue = light
    red_change, green_change, blue_change = multiply(k.from_lms, cone_change)
    return red + red_change, green + green_change, blue + blue_change


@step
def grade_oklab(lab: Color, k: Constants) -> Color:
    """Apply a gain and offset to lightness, a gain to chroma, and a colour cast.

    The cast grows with lightness, as that of a coloured light does.
    """
    edit = k.edit
    L, a, b = lab
    L = np.maximum(L * edit.lightness_gain + edit.lightness_offset, 0)
    return L, a * edit.chroma_gain + edit.cast_a * L, b * edit.chroma_gain + edit.cast_b * L
