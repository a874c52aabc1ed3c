"""The register of NumPy steps. Each has a twin of the same name, marked GV_STEP, in kernels/.

Gradients come from running them on tensors (engine/tracked.py), so a step never calls np.asarray.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Color = tuple[Array, Array, Array]
Chain = tuple[str, ...]
"""The names of steps, applied in order."""

STEPS: dict[str, Callable[..., Any]] = {}

_Step = TypeVar("_Step", bound=Callable[..., Any])


def step(function: _Step) -> _Step:
    """Register a step. It takes a colour, then perhaps the constants, then perhaps a guide."""
    STEPS[function.__name__] = function
    return function


def run_step(name: str, value: Any, constants: Any, guide: Any = None) -> Any:
    function = STEPS[name]
    return function(*(value, constants, guide)[: function.__code__.co_argcount])


def each(function: Callable[[Array], Array], color: Color) -> Color:
    return function(color[0]), function(color[1]), function(color[2])


def multiply(matrix: Array, color: Color) -> Color:
    """The matrix product, from channel differences so that a grey stays exactly neutral."""
    r, g, b = each(lambda x: x.astype(np.float64, copy=False), color)
    rg, bg = r - g, b - g
    x, y, z = (row[0] * rg + round(float(row.sum()), 13) * g + row[2] * bg for row in matrix)
    return x, y, z


def weighted_mean(weights: tuple[float, ...], color: Color) -> Array:
    r, g, b = color
    return cast(Array, g + weights[0] * (r - g) + weights[2] * (b - g))


def ratio(a: Array | float, b: Array) -> Array:
    """a / b for b >= 0, and 0 where b is 0."""
    return np.where(b > 1e-30, a / np.where(b > 1e-30, b, 1.0), 0.0)


def power(x: Array, exponent: float) -> Array:
    """x ** exponent, and 0 for x <= 0."""
    return np.maximum(x, 0.0) ** exponent


def angle_in_turns(x: Array, y: Array) -> Array:
    """The angle of (x, y), in [0, 1). The origin gives 0."""
    turns = np.arctan2(y + 0.0, x + 0.0) / (2 * np.pi) % 1.0
    return np.where(turns < 1.0, turns, 0.0)


def max_of(color: Color) -> Array:
    return np.maximum(np.maximum(color[0], color[1]), color[2])


def min_of(color: Color) -> Array:
    return np.minimum(np.minimum(color[0], color[1]), color[2])
