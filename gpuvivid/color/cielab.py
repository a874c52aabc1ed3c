"""CIE XYZ, CIELAB and its polar form, under D65."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.primaries import WHITE
from gpuvivid.color.step import Array, Color, angle_in_turns, each, multiply, step


@step
def light_to_xyz(light: Color, k: Constants) -> Color:
    """Convert linear RGB to XYZ, where white has Y = 1."""
    x, y, z = multiply(k.to_xyz, light)
    return x * WHITE[0], y, z * WHITE[2]


@step
def xyz_to_light(xyz: Color, k: Constants) -> Color:
    """Convert XYZ to linear RGB."""
    return multiply(k.from_xyz, (xyz[0] / WHITE[0], xyz[1], xyz[2] / WHITE[2]))


def _lab_f(t: Array) -> Array:
    """Return CIELAB's f(t): a cube root, with a straight line near black."""
    return np.where(t > (6 / 29) ** 3, np.cbrt(t), t * (841 / 108) + 4 / 29)


def _inverse_lab_f(f: Array) -> Array:
    return np.where(f > 6 / 29, f * f * f, (f - 4 / 29) * (108 / 841))


@step
def light_to_lab(light: Color, k: Constants) -> Color:
    """Convert linear RGB to L*, a* and b*."""
    fx, fy, fz = each(_lab_f, multiply(k.to_xyz, light))
    return 116 * (fy - 4 / 29), 500 * (fx - fy), 200 * (fy - fz)


@step
def lab_to_light(lab: Color, k: Constants) -> Color:
    """Convert L*, a* and b* to linear RGB, without clipping."""
    L, a, b = lab
    fy = (L + 16) / 116
    return multiply(k.from_xyz, each(_inverse_lab_f, (fy + a / 500, fy, fy - b / 200)))


@step
def lab_to_lch(lab: Color) -> Color:
    """Convert CIELAB to L*, chroma and hue in degrees."""
    L, a, b = lab
    return L, np.hypot(a, b), 360 * angle_in_turns(a, b)


@step
def lch_to_lab(lch: Color) -> Color:
    """Convert L*, chroma and hue in degrees to CIELAB."""
    L, C, h = lch
    return L, C * np.cos(np.radians(h)), C * np.sin(np.radians(h))
