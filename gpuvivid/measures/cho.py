"""Cho, Cui and Sohn: reversible scales on CIELAB (equation 1), and the way back (equation 2)."""

from typing import cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step

GREY_CHROMA = 0.03
"""Below this chroma, saturation says nothing of L* in float32."""
SATURATION_GAIN = 94.3262411348
"""The last factor of equation 1's saturation."""
_BLACKNESS_OF_BLACK = 136.2785473605
_BLACKNESS_PER_LIGHTNESS = -1.4975664545


@step
def cho_saturation(lab: Color) -> Array:
    """Return saturation (Cho, Cui and Sohn, equation 1): chroma relative to lightness.

    S = 94.33 (C* / (0.52 L* + 0.49 C* + 0.001) - 0.1). Over sRGB it runs from -9 to 174.
    """
    L, a, b = lab
    C = np.hypot(a, b)
    return (C / (0.52 * np.maximum(L, 0) + 0.49 * C + 0.001) - 0.1) * SATURATION_GAIN


@step
def cho_vividness(lab: Color) -> Array:
    """Return vividness (Cho, Cui and Sohn, equation 1): rescaled chroma.

    V = (C* - 0.03) / 0.74. Over sRGB it runs from 0 to 181.
    """
    return (np.hypot(lab[1], lab[2]) - 0.03) * 1.35135135135


@step
def cho_blackness(lab: Color) -> Array:
    """Return blackness (Cho, Cui and Sohn, equation 1).

    B = 136.28 - 1.498 L* + 0.0749 (b* - a*). Over sRGB it runs from -13 to 136.
    """
    L, a, b = lab
    return cast(Array, _BLACKNESS_PER_LIGHTNESS * L + 0.0748783227 * (b - a) + _BLACKNESS_OF_BLACK)


@step
def cho_whiteness(lab: Color) -> Array:
    """Return whiteness (Cho, Cui and Sohn, equation 1).

    W = 1.310 L* + 0.0873 a* - 0.4367 b* - 36.51. Over sRGB it runs from -37 to 94.
    """
    L, a, b = lab
    return 1.3100436681 * L + 0.0873362445 * a - 0.4366812227 * b - 36.506550218


def cho_lightness(S: Array, C: Array) -> Array:
    """Return L* from saturation S and chroma C (equation 2)."""
    numerator = 252.966 * C - 1.3818 * S * C - 0.00282 * S - 0.0266
    return numerator / np.maximum(1.4664 * S + 13.832, 1e-6)


@step
def lab_to_cho(lab: Color) -> Color:
    """Return saturation, vividness and blackness.

    A step gives at most three values, so whiteness takes a second pass.
    """
    return cho_saturation(lab), cho_vividness(lab), cho_blackness(lab)


@step
def cho_to_lab(scales: Color, _: Constants, W: Array) -> Color:
    """Convert saturation, vividness, blackness and whiteness `W` to CIELAB (equation 2).

    On greys the equation's L* is 0/0, so it comes from blackness there.
    """
    S, V, B = scales
    C = 0.74 * V + 0.03
    L = cho_lightness(S, C)
    a = -21.25 * L + 2170.5 - 16.69375 * B - 2.8625 * W
    b = -1.25 * L + 350.5 - 3.33875 * B - 2.8625 * W
    is_grey = C < GREY_CHROMA
    grey_lightness = (B - _BLACKNESS_OF_BLACK) / _BLACKNESS_PER_LIGHTNESS
    return (
        np.where(is_grey, grey_lightness, L),
        np.where(is_grey, 0.0, a),
        np.where(is_grey, 0.0, b),
    )
