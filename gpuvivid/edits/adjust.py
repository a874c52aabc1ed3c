"""Edits that move one CIELAB scale by `amount`, and gamut mapping for their results."""

import numpy as np

from gpuvivid.color.cielab import lab_to_light
from gpuvivid.color.constants import Constants
from gpuvivid.color.light import hlg_inverse_ootf
from gpuvivid.color.step import Array, Color, each, max_of, min_of, step
from gpuvivid.color.transfer import HLG
from gpuvivid.measures.berns import distance
from gpuvivid.measures.cho import SATURATION_GAIN

_FADE_DISTANCE = 15.0
"""An edit fades out within this distance of grey, black or white, to keep gradients smooth."""
_LOOSE_CEILING = 8
"""A ceiling so far above the peak that, in effect, only negative channels are out of gamut."""
_BISECTIONS = 16


def _faded_gain(distance: Array, amount: float) -> Array:
    """Return the factor that lengthens `distance` by `amount`.

    The factor is capped for short distances: at 2, or at its value for `_FADE_DISTANCE` if that is
    more.
    """
    reach = max(min(amount, _FADE_DISTANCE), 1e-6)
    return np.maximum(1 + amount / np.maximum(distance, reach), 0)


@step
def adjust_cho_saturation(lab: Color, k: Constants) -> Color:
    """Add `amount` to Cho's saturation by moving L* at fixed chroma.

    It solves equation 1 for its denominator D.
    """
    L, a, b = lab
    C = np.hypot(a, b)
    D = 0.52 * np.maximum(L, 0) + 0.49 * C + 0.001
    rise = k.edit.amount / SATURATION_GAIN * D * C / np.maximum(C, _FADE_DISTANCE) ** 2
    return L + (D / np.maximum(1 + rise, 0.01) - D) / 0.52, a, b


@step
def adjust_cho_vividness(lab: Color, k: Constants) -> Color:
    """Add `amount` to Cho's vividness by moving chroma at fixed L* and hue. Greys stay."""
    L, a, b = lab
    C = np.hypot(a, b)
    _, highest = _channel_extremes(lab, k)
    room = np.maximum(1 - highest, 0)
    # Light yellows run along the gamut's top, so a colour near it moves less.
    gain = np.minimum(_faded_gain(C, 0.74 * k.edit.amount), 1 + 250 * room / (C + 1e-6))
    return L, a * gain, b * gain


@step
def adjust_cho_blackness(lab: Color, k: Constants) -> Color:
    """Add `amount` to Cho's blackness in equation 2, which moves a* and b* at fixed L*."""
    L, a, b = lab
    return L, a - 16.69375 * k.edit.amount, b - 3.33875 * k.edit.amount


@step
def adjust_cho_whiteness(lab: Color, k: Constants) -> Color:
    """Add `amount` to Cho's whiteness in equation 2, which moves a* and b* at fixed L*."""
    L, a, b = lab
    return L, a - 2.8625 * k.edit.amount, b - 2.8625 * k.edit.amount


def _move_along_ray(lab: Color, origin: float, amount: float) -> Color:
    """Move each colour `amount` further from the grey whose L* is `origin`."""
    L, a, b = lab
    gain = _faded_gain(distance(lab, (origin, 0, 0)), amount)
    return origin + (L - origin) * gain, a * gain, b * gain


@step
def adjust_berns_vividness(lab: Color, k: Constants) -> Color:
    """Add `amount` to Berns's vividness by moving straight away from black."""
    return _move_along_ray(lab, 0, k.edit.amount)


@step
def adjust_berns_depth(lab: Color, k: Constants) -> Color:
    """Add `amount` to Berns's depth by moving straight away from white."""
    return _move_along_ray(lab, 100, k.edit.amount)


def _channel_extremes(lab: Color, k: Constants) -> tuple[Array, Array]:
    """Return the lowest and highest linear RGB channel, where 1 is the peak."""
    light = lab_to_light(lab, k)
    if k.transfer is HLG:
        light = hlg_inverse_ootf(light, k)
    return min_of(light) / k.peak, max_of(light) / k.peak


def _reduce_chroma(lab: Color, top: float, k: Constants) -> Color:
    """Lower chroma at fixed hue until every channel lies from 0 to `top`, by bisection.

    L* is first clipped to the range in which a grey fits.
    """

    def fits(color: Color) -> Array:
        low, high = _channel_extremes(color, k)
        return (low >= -2e-5 * high - 1e-7 / k.peak) & (high <= 1.00002 * top)

    outside = ~fits(lab)
    L, a, b = each(lambda x: x[outside], lab)
    L = np.clip(L, 0, 116 * np.cbrt(k.peak * top) - 16)
    share = np.zeros_like(L)
    for halving in range(1, _BISECTIONS + 1):
        trial = share + 0.5**halving
        share = np.where(fits((L, a * trial, b * trial)), trial, share)
    fitted = each(np.copy, lab)
    for whole, part in zip(fitted, (L, a * share, b * share)):
        whole[outside] = part
    return fitted


@step
def fit_chroma(lab: Color, k: Constants) -> Color:
    """Bring colours into the gamut by lowering chroma at fixed L* and hue."""
    # Negative channels are mended first, since a light yellow's search would meet the ceiling.
    non_negative = _reduce_chroma(lab, _LOOSE_CEILING, k)
    return _reduce_chroma(non_negative, 1, k)


@step
def fit_gamut(lab: Color, k: Constants) -> Color:
    """Bring colours into the gamut: lower chroma for negative channels, then dim what is too light.

    Dimming keeps the hue. Lowering chroma instead would put false edges in yellows, whose lines
    of constant L* leave the gamut and enter it again.
    """
    non_negative = _reduce_chroma(lab, _LOOSE_CEILING, k)
    _, highest = _channel_extremes(non_negative, k)
    dim = 1 / np.cbrt(np.maximum(highest, 1))
    L, a, b = non_negative
    return (L + 16) * dim - 16, a * dim, b * dim
