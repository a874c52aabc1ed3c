"""Statistics of angles. NaN marks a missing angle, such as a grey's hue, and is left out."""

import numpy as np
from numpy.typing import ArrayLike

from gpuvivid.color.step import Array
from gpuvivid.errors import public


def _sorted_turns(angles: ArrayLike, period: float) -> Array:
    """Return the angles as sorted fractions of a turn in [0, 1), without NaN."""
    values = np.asarray(angles, np.float64).ravel()
    values = values[~np.isnan(values)]
    if not (values.size and np.isfinite(values).all() and 0 < period < np.inf):
        raise ValueError("this needs at least one angle, no infinite one, and a positive period")
    return np.sort(values / period % 1 % 1)  # a tiny negative angle first rounds to 1


@public
def circular_mean(angles: ArrayLike, period: float = 360.0) -> float:
    """Return the direction of the summed unit vectors.

    Parameters
    ----------
    angles, period
        The angles, of which NaN is left out, and the length of one turn.

    Returns
    -------
    An angle from 0 up to `period`.

    Examples
    --------
    >>> round(circular_mean([350, 30]), 6)
    10.0
    """
    resultant = np.exp(2j * np.pi * _sorted_turns(angles, period)).mean()
    if abs(resultant) < 1e-9:
        raise ValueError("these angles cancel, so they have no circular mean")
    return float(np.angle(resultant) / (2 * np.pi) % 1 % 1 * period)


@public
def circular_median(angles: ArrayLike, period: float = 360.0) -> float:
    """Return the given angle with the least total arc to the others. The lowest wins a tie.

    Parameters
    ----------
    angles, period
        The angles, of which NaN is left out, and the length of one turn.

    Returns
    -------
    An angle from 0 up to `period`.

    Examples
    --------
    >>> round(circular_median([350, 10, 30]), 6)
    10.0
    """
    turns = _sorted_turns(angles, period)
    n = len(turns)
    # On two laps of the circle, the angles up to half a turn ahead of each one are consecutive,
    # as are those behind it. Running sums then give the total arc to each group.
    unrolled = np.concatenate([turns, turns + 1])
    sums = np.concatenate([[0], unrolled.cumsum()])
    own = np.arange(n)
    opposite = np.searchsorted(unrolled, turns + 0.5)
    ahead = sums[opposite] - sums[own] - (opposite - own) * turns
    behind = (own + n - opposite) * (turns + 1) - (sums[own + n] - sums[opposite])
    arcs = ahead + behind
    return float(turns[np.argmax(arcs <= arcs.min() + 1e-12 * n)] * period)


@public
def circular_range(angles: ArrayLike, period: float = 360.0) -> float:
    """Return a full turn less the largest gap between neighbouring angles.

    Parameters
    ----------
    angles, period
        The angles, of which NaN is left out, and the length of one turn.

    Returns
    -------
    The shortest arc that holds them all.

    Examples
    --------
    >>> round(circular_range([350, 30]), 6)
    40.0
    """
    turns = _sorted_turns(angles, period)
    return float(min(turns[-1] - turns[0], 1 - np.diff(turns).max(initial=0)) * period)
