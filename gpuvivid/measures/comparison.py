"""The scales that the papers compare with. Those of the RGB cube are beside their spaces."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.primaries import WHITE
from gpuvivid.color.step import Array, Color, ratio, step


@step
def lightness(lab: Color) -> Array:
    return lab[0]


@step
def chroma(lab: Color) -> Array:
    return np.hypot(lab[1], lab[2])


@step
def lab_saturation(lab: Color) -> Array:
    """Ratios are 0 for black, and for the impossible colours that are darker than black."""
    return np.where(lab[0] > 1e-4, ratio(chroma(lab), lab[0]), 0.0)


@step
def luebbe_saturation(lab: Color) -> Array:
    C = chroma(lab)
    return np.where(lab[0] > 1e-4, 100 * ratio(C, np.hypot(C, lab[0])), 0.0)


@step
def luv_saturation(xyz: Color) -> Array:
    X, Y, Z = xyz
    total, white = X + 15 * Y + 3 * Z, WHITE @ (1, 15, 3)
    u, v = ratio(4 * X, total) - 4 * WHITE[0] / white, ratio(9 * Y, total) - 9 / white
    return np.where(total > 1e-7, 13 * np.hypot(u, v), 0.0)


@step
def cam16_lightness(cam: Color) -> Array:
    return cam[0]


@step
def cam16_brightness(cam: Color) -> Array:
    return cam[1]


@step
def cam16_chroma(cam: Color, k: Constants) -> Array:
    return cam[2] * k.view.chroma_per_m


@step
def cam16_colorfulness(cam: Color) -> Array:
    return cam[2]


@step
def cam16_saturation(cam: Color) -> Array:
    return 100 * np.sqrt(ratio(cam[2], cam[1]))


@step
def hellwig_brightness(hellwig: Color) -> Array:
    return hellwig[0]


@step
def hellwig_colorfulness(hellwig: Color) -> Array:
    return hellwig[1]


@step
def hellwig_brightness_hk(hellwig: Color) -> Array:
    return hellwig[2]


@step
def red_green(rgb: Color) -> Array:
    """Hasler and Suesstrunk's first opponent channel."""
    return cast(Array, 255 * (rgb[0] - rgb[1]))


@step
def yellow_blue(rgb: Color) -> Array:
    return cast(Array, 255 * (0.5 * (rgb[0] + rgb[1]) - rgb[2]))


def colorfulness(variance: Any, rg: Any, yb: Any, root: Callable[[Any], Any] = np.sqrt) -> Any:
    """Hasler and Suesstrunk, from the two opponent channels' summed variance and their means."""
    return root(variance) + 0.3 * root(rg * rg + yb * yb)
