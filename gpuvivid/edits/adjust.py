"""Edits that move one CIELAB scale by `amount`, and the way back into the gamut."""

import numpy as np

from gpuvivid.color.cielab import lab_to_light
from gpuvivid.color.constants import Constants
from gpuvivid.color.light import hlg_inverse_ootf
from gpuvivid.color.step import Array, Color, each, max_of, min_of, ratio, step
from gpuvivid.color.transfer import HLG
from gpuvivid.measures.berns import distance
from gpuvivid.measures.cho import GREY, cho_lightness, cho_saturation


@step
def adjust_cho_saturation(lab: Color, k: Constants) -> Color:
    """Moves L* at fixed chroma. No L* gives a grey another saturation."""
    L, a, b = lab
    C = np.hypot(a, b)
    return np.where(C < GREY, L, cho_lightness(cho_saturation(lab) + k.edit.amount, C)), a, b


@step
def adjust_cho_vividness(lab: Color, k: Constants) -> Color:
    """Moves chroma at fixed L* and hue. A grey has no hue to strengthen."""
    L, a, b = lab
    C = np.hypot(a, b)
    gain = np.where(C < GREY, 1.0, ratio(np.maximum(C + 0.74 * k.edit.amount, 0), C))
    return L, a * gain, b * gain


@step
def adjust_cho_blackness(lab: Color, k: Constants) -> Color:
    L, a, b = lab
    return L, a - 16.69375 * k.edit.amount, b - 3.33875 * k.edit.amount


@step
def adjust_cho_whiteness(lab: Color, k: Constants) -> Color:
    L, a, b = lab
    return L, a - 2.8625 * k.edit.amount, b - 2.8625 * k.edit.amount


def _move_along_ray(lab: Color, origin: float, axis: float, amount: float) -> Color:
    """Move along the ray from the grey `origin`, which itself moves along the grey axis."""
    L, a, b = lab
    length = distance(lab, (origin, 0, 0))
    moved, at_origin = np.maximum(length + amount, 0), length < 1e-3
    gain = np.where(at_origin, 0.0, ratio(moved, length))
    return origin + np.where(at_origin, axis * moved, (L - origin) * gain), a * gain, b * gain


@step
def adjust_berns_vividness(lab: Color, k: Constants) -> Color:
    return _move_along_ray(lab, 0, 1, k.edit.amount)


@step
def adjust_berns_depth(lab: Color, k: Constants) -> Color:
    return _move_along_ray(lab, 100, -1, k.edit.amount)


def _in_gamut(lab: Color, k: Constants) -> Array:
    light = lab_to_light(lab, k)
    if k.transfer is HLG:
        light = hlg_inverse_ootf(light, k)
    high = max_of(light)
    return (min_of(light) >= -2e-5 * high - 1e-7) & (high <= 1.00002 * k.peak)


@step
def fit_gamut(lab: Color, k: Constants) -> Color:
    """Keep hue, and L* where a grey has it, and bisect for the largest chroma that fits."""
    outside = ~_in_gamut(lab, k)
    L, a, b = each(lambda x: x[outside], lab)
    L = np.clip(L, 0, 116 * np.cbrt(k.peak) - 16)
    fits = np.zeros_like(L)
    for halving in range(1, 17):
        trial = fits + 0.5**halving
        fits = np.where(_in_gamut((L, a * trial, b * trial), k), trial, fits)
    fitted = each(np.copy, lab)
    for whole, part in zip(fitted, (L, a * fits, b * fits)):
        whole[outside] = part
    return fitted
