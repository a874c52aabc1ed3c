"""Cho, Cui and Sohn: reversible scales on CIELAB (equation 1), and the way back (equation 2)."""

from typing import cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step

GREY = 0.03
"""Below this chroma, saturation says nothing of L* in float32."""


@step
def cho_saturation(lab: Color) -> Array:
    L, a, b = lab
    C = np.hypot(a, b)
    return (C / (0.52 * np.maximum(L, 0) + 0.49 * C + 0.001) - 0.1) * 94.3262411348


@step
def cho_vividness(lab: Color) -> Array:
    return (np.hypot(lab[1], lab[2]) - 0.03) * 1.35135135135


@step
def cho_blackness(lab: Color) -> Array:
    L, a, b = lab
    return cast(Array, -1.4975664545 * L + 0.0748783227 * (b - a) + 136.2785473605)


@step
def cho_whiteness(lab: Color) -> Array:
    L, a, b = lab
    return 1.3100436681 * L + 0.0873362445 * a - 0.4366812227 * b - 36.506550218


def cho_lightness(S: Array, C: Array) -> Array:
    numerator = 252.966 * C - 1.3818 * S * C - 0.00282 * S - 0.0266
    return numerator / np.maximum(1.4664 * S + 13.832, 1e-6)


@step
def lab_to_cho(lab: Color) -> Color:
    """Three of the four scales. Whiteness takes a second pass."""
    return cho_saturation(lab), cho_vividness(lab), cho_blackness(lab)


@step
def cho_to_lab(scales: Color, _: Constants, W: Array) -> Color:
    """On greys equation 2's L* is 0/0, so it comes from blackness there."""
    S, V, B = scales
    C = 0.74 * V + 0.03
    L = cho_lightness(S, C)
    a = -21.25 * L + 2170.5 - 16.69375 * B - 2.8625 * W
    b = -1.25 * L + 350.5 - 3.33875 * B - 2.8625 * W
    grey = C < GREY
    grey_lightness = (136.2785473605 - B) / 1.4975664545
    return np.where(grey, grey_lightness, L), np.where(grey, 0.0, a), np.where(grey, 0.0, b)
