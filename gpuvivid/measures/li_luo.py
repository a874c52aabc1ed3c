"""Li and Luo: vividness and depth on CIECAM16's J, Q and M (equations 3 to 6, Table 2)."""

from typing import cast

import numpy as np

from gpuvivid.color.cam16 import ucs_colorfulness, ucs_lightness
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step


def li_model(x: Array, y: Array, k0: float, kr: float) -> Array:
    return cast(Array, k0 * np.sqrt(x**2 + kr * y**2))


@step
def li_vividness(cam: Color) -> Array:
    J, _, M = cam
    return li_model(ucs_lightness(J), ucs_colorfulness(M), 0.91, 5.9)


@step
def li_vividness_jc(cam: Color, k: Constants) -> Array:
    J, _, M = cam
    return li_model(J, M * k.view.chroma_per_m, 1.13, 1.33)


@step
def li_vividness_qm(cam: Color) -> Array:
    _, Q, M = cam
    return li_model(Q, M, 0.29, 26.84)


@step
def li_vividness_qm_ucs(cam: Color) -> Array:
    _, Q, M = cam
    return li_model(Q, ucs_colorfulness(M), 0.28, 68.93)


@step
def li_depth(cam: Color) -> Array:
    J, _, M = cam
    return li_model(100 - ucs_lightness(J), ucs_colorfulness(M), 1.24, 0.61)


@step
def li_depth_jc(cam: Color, k: Constants) -> Array:
    J, _, M = cam
    return li_model(100 - J, M * k.view.chroma_per_m, 0.99, 0.34)


@step
def li_depth_qm(cam: Color, k: Constants) -> Array:
    _, Q, M = cam
    return li_model(Q - k.view.q0, M, 177.87 / k.view.q0, 0.6)


@step
def li_depth_qm_ucs(cam: Color, k: Constants) -> Array:
    _, Q, M = cam
    return li_model(Q - k.view.q0, ucs_colorfulness(M), 178.34 / k.view.q0, 1.05)
