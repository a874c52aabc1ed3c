"""Restrepo and Junco's Runge ball (section 2.3), as hue in radians, colourfulness and lightness."""

import numpy as np

from gpuvivid.color.step import Array, Color, angle_in_turns, each, max_of, min_of, multiply, step

_AXIS = 3**-0.5
# The paper's M, which turns the cube's grey diagonal onto the third axis.
_ROTATION = np.array(
    [
        [0.5 + 0.5 * _AXIS, -0.5 + 0.5 * _AXIS, -_AXIS],
        [-0.5 + 0.5 * _AXIS, 0.5 + 0.5 * _AXIS, -_AXIS],
        [_AXIS, _AXIS, _AXIS],
    ]
)


@step
def runge_colorfulness(rgb: Color) -> Array:
    """Return kappa = 2 max |channel - 0.5| (Restrepo and Junco, section 2.3).

    It is 0 for mid-grey, and 1 all over the surface of the RGB cube, black and white included.
    """
    return 2 * np.maximum(max_of(rgb) - 0.5, 0.5 - min_of(rgb))


@step
def srgb_to_runge(rgb: Color) -> Color:
    """Convert R'G'B' to hue, colourfulness and lightness.

    The paper's listing leaves mid-grey undefined. Here it is the ball's centre, with lightness 0.5.
    """
    z1, z2, z3 = multiply(_ROTATION, each(lambda x: x - 0.5, rgb))
    kappa = runge_colorfulness(rgb)
    lightness = 2 * angle_in_turns(-z3, np.hypot(z1, z2))
    return 2 * np.pi * angle_in_turns(z1, z2), kappa, np.where(kappa > 0, lightness, 0.5)


@step
def runge_to_srgb(runge: Color) -> Color:
    """Convert hue, colourfulness and lightness to R'G'B'."""
    hue, kappa, lightness = runge
    across = np.sin(np.pi * lightness)
    up = -np.cos(np.pi * lightness)
    ray = multiply(_ROTATION.T, (across * np.cos(hue), across * np.sin(hue), up))
    gain = 0.5 * kappa / np.maximum(max_of(ray), -min_of(ray))
    return each(lambda x: 0.5 + x * gain, ray)
