"""How well a scale predicts visual ratings, as Li and Luo judge it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuvivid.color.step import Array
from gpuvivid.errors import public

SIGNIFICANT_F = 1.3
"""Li and Luo's threshold for the F ratio."""

_LARGEST_LOG_KR = 4.0
_GRID_POINTS = 41
_GRID_REFINEMENTS = 8


class Fit(NamedTuple):
    """The constants of a fitted model, and its STRESS."""

    k0: float
    kr: float
    stress: float


def _paired_arrays(**given: ArrayLike) -> list[Array]:
    """Return the arguments as flat float arrays, checked to be finite and of one length."""
    columns = [np.asarray(values, np.float64).ravel() for values in given.values()]
    if len({len(column) for column in columns}) > 1 or len(columns[0]) < 2:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in zip(given, columns))
        raise ValueError(f"the values must pair up, two or more of each, but {sizes}")
    for name, column in zip(given, columns):
        if not np.isfinite(column).all():
            raise ValueError(f"{name} contains NaN or infinity")
    return columns


@public
def stress(predicted: ArrayLike, visual: ArrayLike) -> float:
    """Return STRESS, the standardised residual sum of squares (Li and Luo's equation 1).

    Parameters
    ----------
    predicted, visual
        A scale's values, and the ratings of the same things.

    Returns
    -------
    0 for predictions in proportion to the ratings, and at most 100.

    Examples
    --------
    >>> stress([1, 2, 3], [2, 4, 6])
    0.0
    """
    E, V = _paired_arrays(predicted=predicted, visual=visual)
    if not V.any():
        raise ValueError("STRESS is undefined when every rating is 0")
    F = E @ V / (E @ E) if E.any() else 0.0
    return float(100 * np.sqrt(((F * E - V) ** 2).sum() / (V @ V)))


@public
def pearson_r(predicted: ArrayLike, visual: ArrayLike) -> float:
    """Return Pearson's correlation.

    Parameters
    ----------
    predicted, visual
        A scale's values, and the ratings of the same things.

    Returns
    -------
    From -1 to 1.

    Examples
    --------
    >>> round(pearson_r([1, 2, 3], [6, 4, 2]), 6)
    -1.0
    """
    E, V = _paired_arrays(predicted=predicted, visual=visual)
    if not (np.ptp(E) and np.ptp(V)):
        raise ValueError("r is undefined when the predictions or the ratings are all equal")
    return float(np.corrcoef(E, V)[0, 1])


@public
def f_ratio(stress_a: float, stress_b: float) -> float:
    """Return the F ratio of two STRESS values (Li and Luo's equation 8).

    Above 1.3, Li and Luo call B significantly better than A.

    Parameters
    ----------
    stress_a, stress_b
        The STRESS of two scales on the same ratings.

    Returns
    -------
    The square of their ratio.

    Examples
    --------
    >>> f_ratio(20, 10)
    4.0
    """
    if not (stress_a >= 0 and stress_b >= 0):
        raise ValueError("a STRESS cannot be negative or NaN")
    if not stress_b:
        return np.inf if stress_a else 1.0
    return (stress_a / stress_b) ** 2


@public
def fit_model(x: ArrayLike, y: ArrayLike, visual: ArrayLike) -> Fit:
    """Fit k0 and kr of `k0 * sqrt(x**2 + kr * y**2)` by least squares, with kr from 1e-4 to 1e4.

    Parameters
    ----------
    x, y, visual
        The model's two terms for each colour, and its rating.

    Returns
    -------
    k0, kr, and the fit's STRESS.

    Examples
    --------
    >>> round(fit_model([3, 0, 1], [4, 2, 0], [10, 4, 2]).k0, 3)
    2.0
    """
    X, Y, V = _paired_arrays(x=x, y=y, visual=visual)
    if np.linalg.matrix_rank(np.stack([X**2, Y**2])) < 2:
        raise ValueError("kr cannot be fitted: x and y keep one proportion in every colour")
    # For any kr the best k0 has a closed form, which STRESS applies. So only kr is searched for,
    # on a grid of its logarithm that narrows around the best point.
    low = -_LARGEST_LOG_KR
    high = _LARGEST_LOG_KR
    for _ in range(_GRID_REFINEMENTS):
        logs = np.linspace(low, high, _GRID_POINTS)
        errors = [stress(np.sqrt(X**2 + 10**log * Y**2), V) for log in logs]
        best = int(np.argmin(errors))
        low = logs[max(best - 1, 0)]
        high = logs[min(best + 1, _GRID_POINTS - 1)]
    kr = float(10 ** logs[best])
    model = np.sqrt(X**2 + kr * Y**2)
    return Fit(k0=float(model @ V / (model @ model)), kr=kr, stress=errors[best])
