"""Edits in Oklab: the `natural` vibrancy, and the grade that steadies a clip."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.oklab import cone_roots, oklab_of
from gpuvivid.color.step import Array, Color, each, max_of, min_of, multiply, step


def _weights(L: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The share of the amount that a colour gets, and how like skin it is. Chroma is in tenths.

    To spare noise, the share is halved at a chroma of 0.012 and at a lightness of 0.2. It is halved
    again at a chroma of 0.14. Skin lies within 30 degrees of the hue 48, and gets a seventh.
    """
    along, across = 6.69131 * a + 7.43145 * b, 6.69131 * b - 7.43145 * a
    across2 = across**2 + 1e-6
    C2, warm = along**2 + across2, np.maximum(along, 0) ** 4
    skin = warm / (warm * (1 + 0.15 * C2**2) + 9 * across2**2)
    signal = (C2 * L * L) ** 2 / ((C2**2 + 2e-4) * (L**4 + 1.6e-3))
    return (1 - 0.85 * skin) * signal / (1 + C2 / 2), skin


@step
def vibrancy_natural(light: Color, k: Constants) -> Color:
    """Scales chroma at fixed lightness and hue, and eases off as that would fill the gamut."""
    roots = cone_roots(light, k)
    L, a, b = oklab_of(roots)
    weight, skin = _weights(L, a, b)
    wish = np.maximum(k.edit.amount * weight, -1.0)
    high, low, grey = max_of(light), min_of(light), L**3
    room = np.maximum(k.peak - high, 1e-6)
    # About what share of their room the extreme channels would take.
    # Skin counts as crowded, so that no amount raises its chroma by more than about half.
    floor = np.maximum(np.minimum(low * 1.35, np.minimum(light[0], light[1])), 1e-6)  # blue is slow
    fall = np.maximum(0.8 * (grey - low) + 0.15 * (high - grey), 2 * skin * floor)
    crowding = wish * np.maximum(fall / floor, 1.4 * (high - grey) / room)
    # A yellow's red hardly moves, so at the very top its blue would stop all at once.
    eased = wish * room / (room + 0.1 * high) / np.sqrt(1 + crowding**2)
    gain = eased if k.edit.amount > 0 else wish
    r, g, b = multiply(k.from_lms, each(lambda x: (x + gain * (x - L)) ** 3 - x**3, roots))
    return light[0] + r, light[1] + g, light[2] + b


@step
def grade_oklab(lab: Color, k: Constants) -> Color:
    """A cast grows with lightness, as that of a coloured light does."""
    e = k.edit
    L = np.maximum(lab[0] * e.lightness_gain + e.lightness_offset, 0)
    return L, lab[1] * e.chroma_gain + e.cast_a * L, lab[2] * e.chroma_gain + e.cast_b * L
