"""Chen: the distance from the grey axis of the RGB cube, scaled to [0, 1]."""

from typing import cast

import numpy as np

from gpuvivid.color.coding import clip_signal
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, each, ratio, step


@step
def vividness(rgb: Color) -> Array:
    """Equation 3, from channel differences: as printed, the sum goes negative on greys."""
    r, g, b = rgb
    rg, bg = r - g, b - g
    return cast(Array, np.sqrt(rg * (rg - bg) + bg * bg))


@step
def code_vividness(codes: Color, k: Constants) -> Array:
    return np.minimum(vividness(codes) / k.coding.span, 1.0)


@step
def weigh_vividness(values: Array, k: Constants) -> Array:
    """Equation 2, with the caller's f in a table."""
    position = np.clip(values, 0, 1).astype(np.float32) * (len(k.weight) - 2)
    if not isinstance(values, np.ndarray):
        return np.interp(position, np.arange(len(k.weight)), k.weight)
    i = position.astype(np.intp)  # as the kernels round
    low, high = k.weight[i], k.weight[i + 1]
    return low + (position - i.astype(np.float32)) * (high - low)


@step
def vividness_gradient(samples: Color, k: Constants, upstream: Array) -> Color:
    """`upstream` times the derivatives of vividness by float samples. On grey they are 0."""
    signal = each(lambda x: (x - k.coding.black) / k.coding.span, samples)
    r, g, b = rgb = clip_signal(signal)
    gain = upstream * ratio(0.5 * k.coding.scale, vividness(rgb))
    slopes = (r - g) + (r - b), (g - r) + (g - b), (b - r) + (b - g)
    dr, dg, db = (np.where(x == given, s * gain, 0) for x, given, s in zip(rgb, signal, slopes))
    return dr, dg, db


def exact_slots(q: Array, top: int, bins: int) -> Array:
    """The least i with (top i)^2 >= bins^2 q. The terms may wrap, but their difference is small."""
    nearest = np.rint(np.sqrt(q) * (bins / top)).astype(np.int64)
    return cast(Array, nearest + (bins * bins * q - (top * nearest) ** 2 > 0))
