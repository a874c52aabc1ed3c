"""Established scales, which the vividness papers compare theirs with.

The scales of the RGB cube are beside their colour spaces, in color/cylinders.py and color/runge.py.
The CAM16 and Hellwig ranges hold under the default viewing conditions.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.primaries import WHITE
from gpuvivid.color.step import Array, Color, ratio, step

_BLACK_LIGHTNESS = 1e-4
"""At or below this L*, ratios are 0: for black, and for impossible colours darker than black."""


@step
def lightness(lab: Color) -> Array:
    """Return CIELAB's L* = 116 f(Y / Y_n) - 16 (CIE 15): 0 for black, 100 for white."""
    L, _, _ = lab
    return L


@step
def chroma(lab: Color) -> Array:
    """Return CIELAB's chroma C* = sqrt(a*^2 + b*^2) (CIE 15).

    It is 0 for greys. Over sRGB it runs from 0 to 134.
    """
    _, a, b = lab
    return np.hypot(a, b)


@step
def lab_saturation(lab: Color) -> Array:
    """Return C* / L*, the usual stand-in for saturation in CIELAB.

    It is 0 for greys and black. Over sRGB it runs from 0 to 20.
    """
    L = lightness(lab)
    return np.where(L > _BLACK_LIGHTNESS, ratio(chroma(lab), L), 0.0)


@step
def luebbe_saturation(lab: Color) -> Array:
    """Return Luebbe's saturation, 100 C* / sqrt(C*^2 + L*^2), from 0 for greys to 100."""
    L = lightness(lab)
    C = chroma(lab)
    return np.where(L > _BLACK_LIGHTNESS, 100 * ratio(C, np.hypot(C, L)), 0.0)


@step
def luv_saturation(xyz: Color) -> Array:
    """Return the CIE 1976 saturation s_uv = 13 sqrt((u' - u'_n)^2 + (v' - v'_n)^2).

    It is 0 for greys and black. Over sRGB it runs from 0 to about 4.
    """
    X, Y, Z = xyz
    denominator = X + 15 * Y + 3 * Z
    white_denominator = WHITE @ (1, 15, 3)
    du = ratio(4 * X, denominator) - 4 * WHITE[0] / white_denominator
    dv = ratio(9 * Y, denominator) - 9 / white_denominator
    return np.where(denominator > 1e-7, 13 * np.hypot(du, dv), 0.0)


@step
def cam16_lightness(cam: Color) -> Array:
    """Return CIECAM16's lightness (CIE 248:2022).

    J = 100 (A / A_w)^(c z). Over sRGB it runs from 0 to 100.
    """
    J, _, _ = cam
    return J


@step
def cam16_brightness(cam: Color) -> Array:
    """Return CIECAM16's brightness (CIE 248:2022).

    Q = (4 / c) sqrt(J / 100) (A_w + 4) F_L^0.25. Over sRGB it runs from 0 to 198.
    """
    _, Q, _ = cam
    return Q


@step
def cam16_chroma(cam: Color, k: Constants) -> Array:
    """Return CIECAM16's chroma (CIE 248:2022).

    C = t^0.9 sqrt(J / 100) (1.64 - 0.29^n)^0.73. Over sRGB it runs from 0 to 113.
    """
    _, _, M = cam
    return M * k.view.chroma_per_m


@step
def cam16_colorfulness(cam: Color) -> Array:
    """Return CIECAM16's colourfulness (CIE 248:2022).

    M = C F_L^0.25. Over sRGB it runs from 0 to 99.
    """
    _, _, M = cam
    return M


@step
def cam16_saturation(cam: Color) -> Array:
    """Return CIECAM16's saturation (CIE 248:2022).

    s = 100 sqrt(M / Q). Over sRGB it runs from 0 to 126.
    """
    _, Q, M = cam
    return 100 * np.sqrt(ratio(M, Q))


@step
def hellwig_brightness(hellwig: Color) -> Array:
    """Return Hellwig and Fairchild's (2022) brightness.

    Q = (2 / c) (J / 100) A_w. Over sRGB it runs from 0 to 101.
    """
    Q, _, _ = hellwig
    return Q


@step
def hellwig_colorfulness(hellwig: Color) -> Array:
    """Return Hellwig and Fairchild's (2022) colourfulness.

    M = 43 N_c e_t sqrt(a^2 + b^2). Over sRGB it runs from 0 to 86.
    """
    _, M, _ = hellwig
    return M


@step
def hellwig_brightness_hk(hellwig: Color) -> Array:
    """Return brightness with the Helmholtz-Kohlrausch effect (Hellwig et al. 2022).

    It is Q with J + f(h) C^0.587 in place of J. Over sRGB it runs from 0 to 103.
    """
    _, _, Q_hk = hellwig
    return Q_hk


@step
def red_green(rgb: Color) -> Array:
    """Return Hasler and Suesstrunk's opponent channel rg = R - G, from -255 to 255."""
    r, g, _ = rgb
    return cast(Array, 255 * (r - g))


@step
def yellow_blue(rgb: Color) -> Array:
    """Return Hasler and Suesstrunk's opponent channel yb = (R + G) / 2 - B, from -255 to 255."""
    r, g, b = rgb
    return cast(Array, 255 * (0.5 * (r + g) - b))


def colorfulness(variance: Any, rg: Any, yb: Any, root: Callable[[Any], Any] = np.sqrt) -> Any:
    """Return Hasler and Suesstrunk's (2003) colourfulness of a whole image: 0 if grey, under 315.

    It is sqrt(var rg + var yb) + 0.3 sqrt(mean(rg)^2 + mean(yb)^2). `variance` is the sum of the
    two variances, and `rg` and `yb` are the means. They may be numbers, arrays or tensors, given
    a square `root` that suits them.
    """
    return root(variance) + 0.3 * root(rg * rg + yb * yb)
