"""Hellwig and Fairchild (2022), with the Helmholtz-Kohlrausch term of Hellwig et al. (2022)."""

from typing import cast

import numpy as np

from gpuvivid.color.cam16 import opponents, root_lightness
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, each, step

# The coefficients of cos(n h) and sin(n h), for n from 0.
_ECCENTRICITY = (1, 0), (-0.0582, -0.1475), (-0.0258, -0.0308), (-0.1347, 0.0385), (0.0289, 0.0096)
_HUE_WEIGHT = (0.792, 0), (-0.160, -0.405), (0.132, 0.080)


def _fourier(h: Array, series: tuple[tuple[float, float], ...]) -> Array:
    """Return the value of a Fourier series at the hue angle `h`, in radians."""
    return cast(
        Array, sum(c * np.cos(n * h) + s * np.sin(n * h) for n, (c, s) in enumerate(series))
    )


@step
def cones_to_hellwig_responses(cones: Color, k: Constants) -> Color:
    """Compress cone signals as CAM16 does: an odd function, without CIECAM16's linear ends."""
    return each(lambda x: np.copysign(k.view.compress(np.abs(x)), x), cones)


@step
def responses_to_hellwig(responses: Color, k: Constants) -> Color:
    """Return brightness Q, colourfulness M, and Q with the Helmholtz-Kohlrausch term."""
    view = k.view
    a, b = opponents(responses)
    h = np.arctan2(b, a)
    M = view.hellwig_gain * _fourier(h, _ECCENTRICITY) * np.hypot(a, b)
    J = 100 * root_lightness(responses, view) ** 2
    J_hk = J + _fourier(h, _HUE_WEIGHT) * (35 * M * view.per_white) ** 0.587
    return view.hellwig_brightness * J / 100, M, view.hellwig_brightness * J_hk / 100
