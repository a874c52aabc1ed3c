"""The registry of NumPy steps, and the arithmetic that they share.

A step is a per-pixel function from three channels to three, or to one. Each has a C++ twin of the
same name, marked GV_STEP, in kernels/. Gradients come from running the steps on tensors
(engine/tracked.py), so a step never calls np.asarray.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Color = tuple[Array, Array, Array]
Chain = tuple[str, ...]
"""The names of steps, applied in order."""

StepValue = Color | Array
"""What a step takes or returns: three channels, or one."""

STEPS: dict[str, Callable[..., StepValue]] = {}

_Step = TypeVar("_Step", bound=Callable[..., StepValue])
_TINY = 1e-30


def step(function: _Step) -> _Step:
    """Register a step under its function's name.

    Its parameters are a colour, then optionally the `Constants`, then optionally a guide: one more
    value for each pixel, which an earlier pass computed.
    """
    STEPS[function.__name__] = function
    return function


def run_step(name: str, value: object, constants: object, guide: object = None) -> StepValue:
    """Call the named step with as many of these arguments as it takes."""
    function = STEPS[name]
    arguments = value, constants, guide
    return function(*arguments[: function.__code__.co_argcount])


def each(function: Callable[[Array], Array], color: Color) -> Color:
    """Apply `function` to each of the three channels."""
    return function(color[0]), function(color[1]), function(color[2])


def multiply(matrix: Array, color: Color) -> Color:
    """Return `matrix` times the colour, from channel differences so that greys stay neutral."""
    r, g, b = each(lambda x: x.astype(np.float64, copy=False), color)
    rg = r - g
    bg = b - g
    x, y, z = (row[0] * rg + round(float(row.sum()), 13) * g + row[2] * bg for row in matrix)
    return x, y, z


def weighted_mean(weights: tuple[float, ...], color: Color) -> Array:
    """Return the channels' mean under `weights` that sum to 1. It is exact for greys."""
    r, g, b = color
    return cast(Array, g + weights[0] * (r - g) + weights[2] * (b - g))


def ratio(a: Array | float, b: Array) -> Array:
    """Return a / b for b >= 0, and 0 where b is 0."""
    return np.where(b > _TINY, a / np.where(b > _TINY, b, 1.0), 0.0)


def power(x: Array, exponent: float) -> Array:
    """Return x ** exponent, and 0 for x <= 0."""
    return np.maximum(x, 0.0) ** exponent


def angle_in_turns(x: Array, y: Array) -> Array:
    """Return the angle of (x, y) in turns, in [0, 1). The origin gives 0."""
    # Adding 0.0 turns -0.0 into 0.0, which arctan2 tells apart.
    turns = np.arctan2(y + 0.0, x + 0.0) / (2 * np.pi) % 1.0
    return np.where(turns < 1.0, turns, 0.0)


def max_of(color: Color) -> Array:
    """Return each pixel's largest channel."""
    return np.maximum(np.maximum(color[0], color[1]), color[2])


def min_of(color: Color) -> Array:
    """Return each pixel's smallest channel."""
    return np.minimum(np.minimum(color[0], color[1]), color[2])
