"""Oklab (Ottosson 2020), in which a change of chroma keeps the hue that people see."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Color, each, multiply, step

_TO_LAB = np.array(
    [
        [0.2104542553, 0.7936177915, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717289, -0.8086757660],
    ]
)


def cone_roots(light: Color, k: Constants) -> Color:
    """Return the cube roots of Oklab's cone signals: l', m' and s'."""
    return each(lambda x: np.cbrt(np.maximum(x, 1e-12)), multiply(k.to_lms, light))


def oklab_of(roots: Color) -> Color:
    """Return Oklab's L, a and b for the result of `cone_roots`."""
    return multiply(_TO_LAB, roots)


@step
def light_to_oklab(light: Color, k: Constants) -> Color:
    return oklab_of(cone_roots(light, k))


@step
def oklab_to_light(lab: Color, k: Constants) -> Color:
    roots = multiply(np.linalg.inv(_TO_LAB), lab)
    return multiply(k.from_lms, each(lambda x: x * x * x, roots))
