"""CIECAM16 (CIE 248:2022) and CAM16-UCS (Li et al. 2017).

Responses leave out the model's 0.1 offset, which cancels everywhere but in t.
"""

from typing import cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, each, multiply, power, ratio, step
from gpuvivid.color.viewing import Appearance


def _response(x: Array, v: Appearance) -> Array:
    """CIECAM16 is linear below 0.26 and above 150."""
    inside = np.clip(x, 0.26, 150)
    upper: Array = v.compress(inside) + v.top_slope * (x - inside)
    return np.where(x < 0.26, x * (v.toe_response / 0.26), upper)


def _cone(response: Array, v: Appearance) -> Array:
    inside = np.clip(response, v.toe_response, v.top_response)
    x = (27.13 * inside / (400 - inside)) ** (1 / 0.42) / v.cone_gain
    upper: Array = x + (response - inside) / v.top_slope
    return np.where(response < v.toe_response, response * (0.26 / v.toe_response), upper)


@step
def light_to_cones(light: Color, k: Constants) -> Color:
    return multiply(k.view.to_cones, light)


@step
def cones_to_responses(cones: Color, k: Constants) -> Color:
    return each(lambda x: _response(x, k.view), cones)


def opponents(responses: Color) -> tuple[Array, Array]:
    R, G, B = responses
    return R - G + (B - G) / 11, (R + G - 2 * B) / 9


def root_lightness(responses: Color, v: Appearance) -> Array:
    """sqrt(J / 100). A colour darker than black has no lightness."""
    R, G, B = responses
    return power((2 * R + G + B / 20) * v.per_white, v.lightness_exponent / 2)


def _eccentricity(a: Array, b: Array) -> Array:
    return cast(Array, (np.cos(np.arctan2(b, a) + 2) + 3.8) / 4)


@step
def responses_to_cam16(responses: Color, k: Constants) -> Color:
    """Lightness J, brightness Q and colourfulness M."""
    v, (R, G, B), (a, b) = k.view, responses, opponents(responses)
    root = root_lightness(responses, v)
    t = v.t_gain * _eccentricity(a, b) * np.hypot(a, b) / (np.maximum(R + G + 1.05 * B, 0) + 0.305)
    return 100 * root**2, v.brightness * root, v.colorfulness_gain * root * t**0.9


def ucs_lightness(J: Array) -> Array:
    return 1.7 * J / (1 + 0.007 * J)


def ucs_colorfulness(M: Array) -> Array:
    return np.log1p(0.0228 * M) / 0.0228


@step
def responses_to_cam16_ucs(responses: Color, k: Constants) -> Color:
    J, _, M = responses_to_cam16(responses, k)
    a, b = opponents(responses)
    gain = ratio(ucs_colorfulness(M), np.hypot(a, b))
    return ucs_lightness(J), a * gain, b * gain


@step
def cam16_ucs_to_light(ucs: Color, k: Constants) -> Color:
    v, radius = k.view, np.hypot(ucs[1], ucs[2])
    root = power(ratio(ucs[0], 1.7 - 0.007 * ucs[0]) / 100, 0.5)
    M = np.expm1(np.minimum(0.0228 * radius, 41.6)) / 0.0228
    t = ratio(M, v.colorfulness_gain * root) ** (1 / 0.9)
    cosine, sine = ratio(ucs[1], radius), ratio(ucs[2], radius)
    achromatic = root ** (2 / v.lightness_exponent) / v.per_white
    gamma = ratio(
        23 * (achromatic + 0.305) * t,
        23 * v.t_gain * _eccentricity(cosine, sine) + t * (11 * cosine + 108 * sine),
    )
    mix = np.array([[460, 451, 288], [460, -891, -261], [460, -220, -6300]]) / 1403
    responses = multiply(mix, (achromatic, gamma * cosine, gamma * sine))
    return multiply(v.from_cones, each(lambda x: _cone(x, v), responses))
