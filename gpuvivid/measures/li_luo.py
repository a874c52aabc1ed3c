"""Li and Luo's vividness and depth (equations 3 to 6, with the coefficients of Table 2).

Each step takes CIECAM16's lightness J, brightness Q and colourfulness M. C is CIECAM16's chroma,
J' and M' are those of CAM16-UCS, and Q0 is the brightness of white (equation 7). The ranges hold
under the default viewing conditions.
"""

from typing import cast

import numpy as np

from gpuvivid.color.cam16 import ucs_colorfulness, ucs_lightness
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step


def li_model(x: Array, y: Array, k0: float, kr: float) -> Array:
    """Return k0 sqrt(x^2 + kr y^2), the form that equations 3 to 6 share."""
    return cast(Array, k0 * np.sqrt(x**2 + kr * y**2))


@step
def li_vividness(cam: Color) -> Array:
    """Return 0.91 sqrt(J'^2 + 5.9 M'^2), the vividness that fits Li and Luo's data best.

    This is their equation 3 in CAM16-UCS. Over sRGB it runs from 0 to 136.
    """
    J, _, M = cam
    return li_model(ucs_lightness(J), ucs_colorfulness(M), 0.91, 5.9)


@step
def li_vividness_jc(cam: Color, k: Constants) -> Array:
    """Return the vividness 1.13 sqrt(J^2 + 1.33 C^2).

    This is Li and Luo's equation 3. Over sRGB it runs from 0 to 167.
    """
    J, _, M = cam
    return li_model(J, M * k.view.chroma_per_m, 1.13, 1.33)


@step
def li_vividness_qm(cam: Color) -> Array:
    """Return the vividness 0.29 sqrt(Q^2 + 26.84 M^2).

    This is Li and Luo's equation 4. Over sRGB it runs from 0 to 154.
    """
    _, Q, M = cam
    return li_model(Q, M, 0.29, 26.84)


@step
def li_vividness_qm_ucs(cam: Color) -> Array:
    """Return the vividness 0.28 sqrt(Q^2 + 68.93 M'^2).

    This is Li and Luo's equation 4 with M' for M. Over sRGB it runs from 0 to 127.
    """
    _, Q, M = cam
    return li_model(Q, ucs_colorfulness(M), 0.28, 68.93)


@step
def li_depth(cam: Color) -> Array:
    """Return 1.24 sqrt((100 - J')^2 + 0.61 M'^2), the depth that fits Li and Luo's data best.

    This is their equation 5 in CAM16-UCS. Over sRGB it runs from 1 to 124.
    """
    J, _, M = cam
    return li_model(100 - ucs_lightness(J), ucs_colorfulness(M), 1.24, 0.61)


@step
def li_depth_jc(cam: Color, k: Constants) -> Array:
    """Return the depth 0.99 sqrt((100 - J)^2 + 0.34 C^2).

    This is Li and Luo's equation 5. Over sRGB it runs from 1 to 102.
    """
    J, _, M = cam
    return li_model(100 - J, M * k.view.chroma_per_m, 0.99, 0.34)


@step
def li_depth_qm(cam: Color, k: Constants) -> Array:
    """Return the depth 177.87 / Q0 sqrt((Q - Q0)^2 + 0.6 M^2).

    This is Li and Luo's equation 6. Over sRGB it runs from 0 to 178.
    """
    _, Q, M = cam
    return li_model(Q - k.view.q0, M, 177.87 / k.view.q0, 0.6)


@step
def li_depth_qm_ucs(cam: Color, k: Constants) -> Array:
    """Return the depth 178.34 / Q0 sqrt((Q - Q0)^2 + 1.05 M'^2).

    This is Li and Luo's equation 6 with M' for M. Over sRGB it runs from 0 to 178.
    """
    _, Q, M = cam
    return li_model(Q - k.view.q0, ucs_colorfulness(M), 178.34 / k.view.q0, 1.05)
