"""Berns (2014), "Extending CIELAB: vividness, depth, and clarity": three distances in CIELAB."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step


def distance(lab: Color, origin: tuple[float, float, float]) -> Array:
    """Return the Euclidean distance in CIELAB from `origin` to each colour."""
    return np.sqrt(sum((x - x0) ** 2 for x, x0 in zip(lab, origin)))


@step
def berns_vividness(lab: Color) -> Array:
    """Return the distance from black (Berns 2014): sqrt(L*^2 + C*^2).

    It is 0 for black and 100 for white. Over sRGB it runs from 0 to 148.
    """
    return distance(lab, (0, 0, 0))


@step
def berns_depth(lab: Color) -> Array:
    """Return the distance from white (Berns 2014): sqrt((100 - L*)^2 + C*^2).

    It is 0 for white and 100 for black. Over sRGB it runs from 0 to 150.
    """
    return distance(lab, (100, 0, 0))


@step
def berns_clarity(lab: Color, k: Constants) -> Array:
    """Return the CIELAB distance from the background's colour (Berns 2014).

    The default background is the grey of L* 50. Over sRGB it runs from 0 to 135.
    """
    return distance(lab, k.view.background)
