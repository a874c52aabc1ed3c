"""CIECAM16 (CIE 248:2022) and CAM16-UCS (Li et al. 2017), in the standard's symbols.

"Cones" are the adapted cone signals R_c, G_c, B_c, and "responses" the compressed R_a, G_a, B_a.
Responses leave out the model's 0.1 offset, which cancels everywhere but in t.
"""

from typing import cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, each, multiply, power, ratio, step
from gpuvivid.color.viewing import CONE_TOE, CONE_TOP, Appearance

_RESPONSE_OFFSETS = 0.305
"""What the 0.1 offsets add to R_a + G_a + 1.05 B_a."""
_OPPONENTS_TO_RESPONSES = np.array([[460, 451, 288], [460, -891, -261], [460, -220, -6300]]) / 1403
_LARGEST_EXPONENT = 41.6
"""Keeps the colourfulness of an absurd input finite."""


def _response(x: Array, view: Appearance) -> Array:
    """Compress a cone signal. The curve is linear below `CONE_TOE` and above `CONE_TOP`."""
    inside = np.clip(x, CONE_TOE, CONE_TOP)
    upper: Array = view.compress(inside) + view.top_slope * (x - inside)
    return np.where(x < CONE_TOE, x * (view.toe_response / CONE_TOE), upper)


def _cone(response: Array, view: Appearance) -> Array:
    """Return the cone signal that has this response: the inverse of `_response`."""
    inside = np.clip(response, view.toe_response, view.top_response)
    x = (27.13 * inside / (400 - inside)) ** (1 / 0.42) / view.cone_gain
    upper: Array = x + (response - inside) / view.top_slope
    return np.where(response < view.toe_response, response * (CONE_TOE / view.toe_response), upper)


@step
def light_to_cones(light: Color, k: Constants) -> Color:
    """Convert linear RGB to cone signals, adapted to the viewer's white."""
    return multiply(k.view.to_cones, light)


@step
def cones_to_responses(cones: Color, k: Constants) -> Color:
    """Apply CIECAM16's response compression."""
    return each(lambda x: _response(x, k.view), cones)


def opponents(responses: Color) -> tuple[Array, Array]:
    """Return the red-green and yellow-blue opponent signals, a and b."""
    R, G, B = responses
    return R - G + (B - G) / 11, (R + G - 2 * B) / 9


def root_lightness(responses: Color, view: Appearance) -> Array:
    """Return sqrt(J / 100), which is 0 for a colour darker than black."""
    R, G, B = responses
    return power((2 * R + G + B / 20) * view.per_white, view.lightness_exponent / 2)


def _eccentricity(a: Array, b: Array) -> Array:
    """Return the eccentricity factor e_t at the hue of (a, b)."""
    return cast(Array, (np.cos(np.arctan2(b, a) + 2) + 3.8) / 4)


@step
def responses_to_cam16(responses: Color, k: Constants) -> Color:
    """Return lightness J, brightness Q and colourfulness M."""
    view = k.view
    R, G, B = responses
    a, b = opponents(responses)
    root_J = root_lightness(responses, view)
    total = np.maximum(R + G + 1.05 * B, 0) + _RESPONSE_OFFSETS
    t = view.t_gain * _eccentricity(a, b) * np.hypot(a, b) / total
    return 100 * root_J**2, view.brightness * root_J, view.colorfulness_gain * root_J * t**0.9


def ucs_lightness(J: Array) -> Array:
    """Return CAM16-UCS's J' for CIECAM16's lightness J."""
    return 1.7 * J / (1 + 0.007 * J)


def ucs_colorfulness(M: Array) -> Array:
    """Return CAM16-UCS's M' for CIECAM16's colourfulness M."""
    return np.log1p(0.0228 * M) / 0.0228


@step
def responses_to_cam16_ucs(responses: Color, k: Constants) -> Color:
    """Return CAM16-UCS's J', a' and b'."""
    J, _, M = responses_to_cam16(responses, k)
    a, b = opponents(responses)
    gain = ratio(ucs_colorfulness(M), np.hypot(a, b))
    return ucs_lightness(J), a * gain, b * gain


@step
def cam16_ucs_to_light(ucs: Color, k: Constants) -> Color:
    """Convert J', a' and b' to linear RGB, by the inverse model."""
    view = k.view
    J_ucs, a_ucs, b_ucs = ucs
    radius = np.hypot(a_ucs, b_ucs)
    root_J = power(ratio(J_ucs, 1.7 - 0.007 * J_ucs) / 100, 0.5)
    M = np.expm1(np.minimum(0.0228 * radius, _LARGEST_EXPONENT)) / 0.0228
    t = ratio(M, view.colorfulness_gain * root_J) ** (1 / 0.9)
    cosine = ratio(a_ucs, radius)
    sine = ratio(b_ucs, radius)
    achromatic = root_J ** (2 / view.lightness_exponent) / view.per_white
    gamma = ratio(
        23 * (achromatic + _RESPONSE_OFFSETS) * t,
        23 * view.t_gain * _eccentricity(cosine, sine) + t * (11 * cosine + 108 * sine),
    )
    responses = multiply(_OPPONENTS_TO_RESPONSES, (achromatic, gamma * cosine, gamma * sine))
    return multiply(view.from_cones, each(lambda x: _cone(x, view), responses))
