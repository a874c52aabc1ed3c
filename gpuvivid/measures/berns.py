"""Berns (2014): CIELAB distances from black, from white and from the background."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Color, step


def distance(lab: Color, origin: tuple[float, float, float]) -> Array:
    return np.sqrt(sum((x - x0) ** 2 for x, x0 in zip(lab, origin)))


@step
def berns_vividness(lab: Color) -> Array:
    return distance(lab, (0, 0, 0))


@step
def berns_depth(lab: Color) -> Array:
    return distance(lab, (100, 0, 0))


@step
def berns_clarity(lab: Color, k: Constants) -> Array:
    return distance(lab, k.view.background)
