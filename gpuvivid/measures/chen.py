"""Chen's vividness: the distance from the grey axis of the RGB cube, scaled to [0, 1]."""

from typing import cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step


@step
def vividness(rgb: Color) -> Array:
    """Return sqrt(r^2 + g^2 + b^2 - rg - rb - gb) of encoded sRGB (Chen, equation 3).

    It is 0 for greys, and 1 for primaries and secondaries. It is computed from channel differences,
    because the sum as printed can round to a negative number on greys.
    """
    r, g, b = rgb
    rg = r - g
    bg = b - g
    return cast(Array, np.sqrt(rg * (rg - bg) + bg * bg))


@step
def code_vividness(codes: Color, k: Constants) -> Array:
    """Return `vividness`, from 0 to 1, straight from full-range integer sRGB codes."""
    return np.minimum(vividness(codes) / k.coding.span, 1.0)


@step
def weigh_vividness(values: Array, k: Constants) -> Array:
    """Apply the caller's weight function f to vividness (Chen, equation 2), giving 0 to 1.

    f is interpolated in the table that `tabulate_weight` made, whose last entry is repeated.
    """
    position = np.clip(values, 0, 1).astype(np.float32) * (len(k.weight) - 2)
    if not isinstance(values, np.ndarray):  # a tensor, for gradients
        return np.interp(position, np.arange(len(k.weight)), k.weight)
    # Interpolating by hand keeps float32, and so rounds as the C++ kernels do.
    index = position.astype(np.intp)
    low = k.weight[index]
    high = k.weight[index + 1]
    return low + (position - index.astype(np.float32)) * (high - low)


def exact_slots(q: Array, top: int, bins: int) -> Array:
    """Return the histogram slots of integer colours, free of rounding error.

    `q` is the sum under equation 3's root, on codes from 0 to `top`. The slot is the least i with
    (top i)^2 >= bins^2 q.
    """
    nearest = np.rint(np.sqrt(q) * (bins / top)).astype(np.int64)
    # Either term may overflow int64, but their difference is small and so comes out right.
    is_above_nearest = bins * bins * q - (top * nearest) ** 2 > 0
    return np.where(is_above_nearest, nearest + 1, nearest)
