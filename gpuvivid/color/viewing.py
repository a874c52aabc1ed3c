"""Viewing conditions, and the CIECAM16 terms that follow from them (CIE 248:2022)."""

import math
from typing import NamedTuple, cast

import numpy as np

from gpuvivid.color.primaries import WHITE
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import REFERENCE_WHITE
from gpuvivid.errors import unknown


class Surround(NamedTuple):
    """CIECAM16's parameters for one kind of surround."""

    F: float
    """The factor for the degree of adaptation."""
    c: float
    """The impact of the surround."""
    N_c: float
    """The chromatic induction factor."""


SURROUNDS = {
    "average": Surround(F=1.0, c=0.69, N_c=1.0),
    "dim": Surround(F=0.9, c=0.59, N_c=0.9),
    "dark": Surround(F=0.8, c=0.525, N_c=0.8),
}
CONE_TOE = 0.26
CONE_TOP = 150.0
"""CIECAM16's response compression is linear for cone signals outside these two."""

_CAT16 = np.array(
    [
        [0.401288, 0.650173, -0.051461],
        [-0.250268, 1.204414, 0.045854],
        [-0.002079, 0.048952, 0.953127],
    ]
)


class Viewing(NamedTuple):
    """Viewing conditions for the CAM16, Hellwig and Li measures, and Berns's background."""

    white: float = REFERENCE_WHITE
    """The luminance of white in cd/m2. PQ and HLG pixels keep their own luminance beside it."""
    background: float = 20.0
    """Y_b: the background's luminance, where white is 100."""
    adapting: float | None = None
    """L_a in cd/m2. The default is white * background / 100."""
    surround: str = "average"
    """average, dim or dark."""
    discount_illuminant: bool = False
    white_point: tuple[float, float] = (0.3127, 0.3290)
    """The chromaticity x, y that the viewer is adapted to."""
    clarity_background: tuple[float, float, float] = (50.0, 0.0, 0.0)
    """The CIELAB colour from which `berns_clarity` is measured."""


def check_viewing(viewing: Viewing) -> None:
    """Raise a ValueError if a viewing condition is unknown or out of range."""
    if viewing.surround not in SURROUNDS:
        raise unknown("surround", viewing.surround, SURROUNDS)
    for name, low, high in (
        ("white", 0.01, 1e6),
        ("background", 0.1, 100),
        ("adapting", 1e-3, 1e6),
    ):
        value = getattr(viewing, name)
        if value is not None and not low <= value <= high:
            raise ValueError(f"viewing {name} is {value}; it must lie from {low:g} to {high:g}")
    x, y = viewing.white_point
    if not (0.2 <= x <= 0.55 and 0.2 <= y <= 0.45):
        raise ValueError(f"viewing white_point {x}, {y} is not the chromaticity of a white")
    if len(viewing.clarity_background) != 3 or not np.isfinite(viewing.clarity_background).all():
        raise ValueError("viewing clarity_background must be three finite numbers: L*, a*, b*")


class Appearance:
    """The terms of CIECAM16 and its relatives that do not depend on the pixel.

    kernels/constants.h gives each in the standard's symbols. `is_absolute` is for PQ and HLG, whose
    pixels have a luminance of their own. Responses leave out the model's 0.1 offset.
    """

    def __init__(self, viewing: Viewing, to_xyz: Array, is_absolute: bool) -> None:
        check_viewing(viewing)
        F, c, N_c = SURROUNDS[viewing.surround]
        n = viewing.background / 100
        L_a = viewing.adapting or viewing.white * n
        k4 = (1 / (5 * L_a + 1)) ** 4
        F_L = k4 * L_a + 0.1 * (1 - k4) ** 2 * (5 * L_a) ** (1 / 3)
        N_bb = 0.725 * n**-0.2
        D = 1.0 if viewing.discount_illuminant else F * (1 - math.exp((-L_a - 42) / 92) / 3.6)

        x, y = viewing.white_point
        white = _CAT16 @ (100 * np.array([x / y, WHITE[1], (1 - x - y) / y]))
        adaptation = D * 100 / white + 1 - D
        gain = 100 * (REFERENCE_WHITE / viewing.white if is_absolute else 1)
        self.to_cones: Array = gain * adaptation[:, None] * (_CAT16 @ to_xyz)
        self.from_cones: Array = np.linalg.inv(self.to_cones)

        self.cone_gain: float = F_L / 100
        self.toe_response, self.top_response = self.compress(
            np.array([CONE_TOE, CONE_TOP])
        ).tolist()
        self.top_slope: float = 0.42 * self.top_response * (1 - self.top_response / 400) / CONE_TOP
        achromatic = float(self.compress(adaptation * white) @ (2, 1, 0.05))
        self.per_white = 1 / achromatic
        self.lightness_exponent = c * (1.48 + math.sqrt(n))
        self.brightness: float = 4 / c * (achromatic * N_bb + 4) * F_L**0.25
        self.t_gain: float = 50000 / 13 * N_c * N_bb
        self.colorfulness_gain: float = (1.64 - 0.29**n) ** 0.73 * F_L**0.25
        self.chroma_per_m: float = F_L**-0.25
        self.hellwig_brightness = 2 / c * achromatic
        self.hellwig_gain = 43 * N_c
        # Li and Luo print L_a in equation 7; only its natural log gives white's brightness.
        self.q0 = 4.12 * math.log(L_a) ** 2 + 9.63 * math.log(L_a) + 93.32
        self.background = viewing.clarity_background

    def compress(self, cones: Array) -> Array:
        """Return the response to non-negative cone signals, without the linear ends."""
        p = (self.cone_gain * cones) ** 0.42
        return cast(Array, 400 * p / (27.13 + p))
