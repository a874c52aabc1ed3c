"""Edits that move one CIELAB scale by `amount`, and the way back into the gamut."""

import numpy as np

from gpuvivid.color.cielab import lab_to_light
from gpuvivid.color.constants import Constants
from gpuvivid.color.light import hlg_inverse_ootf
from gpuvivid.color.step import Array, Color, each, max_of, min_of, step
from gpuvivid.color.transfer import HLG
from gpuvivid.measures.berns import distance

_FADE = 15.0
"""Within this distance of grey or a pole, an edit fades out, so that neighbours do not part."""


def _faded_gain(distance: Array, amount: float) -> Array:
    """What moves a distance by `amount`. Near 0, it is doubled or grows as one of `_FADE` does."""
    reach = max(min(amount, _FADE), 1e-6)
    return np.maximum(1 + amount / np.maximum(distance, reach), 0)


@step
def adjust_cho_saturation(lab: Color, k: Constants) -> Color:
    """Moves L* at fixed chroma, by solving equation 1 for its denominator D."""
    L, a, b = lab
    C = np.hypot(a, b)
    D = 0.52 * np.maximum(L, 0) + 0.49 * C + 0.001
    rise = k.edit.amount / 94.3262411348 * D * C / np.maximum(C, _FADE) ** 2
    return L + (D / np.maximum(1 + rise, 0.01) - D) / 0.52, a, b


@step
def adjust_cho_vividness(lab: Color, k: Constants) -> Color:
    """Moves chroma at fixed L* and hue. A grey has no hue to strengthen."""
    L, a, b = lab
    C, room = np.hypot(a, b), np.maximum(1 - _extremes(lab, k)[1], 0)
    # Light yellows run along the gamut's top, so a colour near it moves less.
    gain = np.minimum(_faded_gain(C, 0.74 * k.edit.amount), 1 + 250 * room / (C + 1e-6))
    return L, a * gain, b * gain


@step
def adjust_cho_blackness(lab: Color, k: Constants) -> Color:
    L, a, b = lab
    return L, a - 16.69375 * k.edit.amount, b - 3.33875 * k.edit.amount


@step
def adjust_cho_whiteness(lab: Color, k: Constants) -> Color:
    L, a, b = lab
    return L, a - 2.8625 * k.edit.amount, b - 2.8625 * k.edit.amount


def _move_along_ray(lab: Color, origin: float, amount: float) -> Color:
    L, a, b = lab
    gain = _faded_gain(distance(lab, (origin, 0, 0)), amount)
    return origin + (L - origin) * gain, a * gain, b * gain


@step
def adjust_berns_vividness(lab: Color, k: Constants) -> Color:
    return _move_along_ray(lab, 0, k.edit.amount)


@step
def adjust_berns_depth(lab: Color, k: Constants) -> Color:
    return _move_along_ray(lab, 100, k.edit.amount)


def _extremes(lab: Color, k: Constants) -> tuple[Array, Array]:
    """The lowest and highest channel, where 1 is the peak."""
    light = lab_to_light(lab, k)
    if k.transfer is HLG:
        light = hlg_inverse_ootf(light, k)
    return min_of(light) / k.peak, max_of(light) / k.peak


def _largest_chroma(lab: Color, top: float, k: Constants) -> Color:
    """At the same hue, and L* where a grey has it, with no channel under 0 or over `top`."""

    def fits(color: Color) -> Array:
        low, high = _extremes(color, k)
        return (low >= -2e-5 * high - 1e-7 / k.peak) & (high <= 1.00002 * top)

    outside = ~fits(lab)
    L, a, b = each(lambda x: x[outside], lab)
    L = np.clip(L, 0, 116 * np.cbrt(k.peak * top) - 16)
    share = np.zeros_like(L)
    for halving in range(1, 17):
        trial = share + 0.5**halving
        share = np.where(fits((L, a * trial, b * trial)), trial, share)
    fitted = each(np.copy, lab)
    for whole, part in zip(fitted, (L, a * share, b * share)):
        whole[outside] = part
    return fitted


@step
def fit_chroma(lab: Color, k: Constants) -> Color:
    """At fixed L*. The floor comes first, since a light yellow's search would meet the top."""
    return _largest_chroma(_largest_chroma(lab, 8, k), 1, k)


@step
def fit_gamut(lab: Color, k: Constants) -> Color:
    """What is too light is dimmed, which keeps its hue. To lose chroma instead would tear yellows,
    whose lines of constant L* leave the gamut and enter it again."""
    L, a, b = fitted = _largest_chroma(lab, 8, k)
    dim = 1 / np.cbrt(np.maximum(_extremes(fitted, k)[1], 1))
    return (L + 16) * dim - 16, a * dim, b * dim
