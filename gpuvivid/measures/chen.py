"""Chen: the distance from the grey axis of the RGB cube, scaled to [0, 1]."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step


@step
def vividness(rgb: Color) -> Array:
    """Equation 3, from channel differences: as printed, the sum goes negative on greys."""
    r, g, b = rgb
    rg, bg = r - g, b - g
    return np.asarray(np.sqrt(rg * (rg - bg) + bg * bg))


@step
def code_vividness(codes: Color, k: Constants) -> Array:
    return np.asarray(np.minimum(vividness(codes) / k.coding.span, 1.0))


@step
def weigh_vividness(values: Array, k: Constants) -> Array:
    """Equation 2, with the caller's f in a table."""
    position = np.clip(values, 0, 1).astype(np.float32) * (len(k.weight) - 2)
    i = position.astype(np.intp)
    low, high = k.weight[i], k.weight[i + 1]
    return np.asarray(low + (position - i.astype(np.float32)) * (high - low))


def exact_slots(q: Array, top: int, bins: int) -> Array:
    """The least i with (top i)^2 >= bins^2 q. The terms may wrap, but their difference is small."""
    nearest = np.rint(np.sqrt(q) * (bins / top)).astype(np.int64)
    return np.asarray(nearest + (bins * bins * q - (top * nearest) ** 2 > 0))
