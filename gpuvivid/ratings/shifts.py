"""How far apart two samples lie."""

import math
from statistics import NormalDist

import numpy as np

from gpuvivid.color.step import Array

_NORMAL_FREEDOM = 1000
"""Past this many degrees of freedom, the normal distribution stands in for Student's."""


def t_quantile(freedom: float, share: float = 0.95) -> float:
    """Return the t for which this share of Student's distribution lies between -t and t."""
    if freedom > _NORMAL_FREEDOM:
        return NormalDist().inv_cdf(0.5 + share / 2)
    # With t = sqrt(freedom) tan(angle), the density is proportional to cos(angle)^(freedom - 1).
    angles = np.linspace(0, np.pi / 2, 20001)
    mass = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(share, mass / mass[-1], angles[1:]))


def shift_interval(a: Array, b: Array, is_paired: bool) -> tuple[float, float] | None:
    """Return the 95% interval of b's mean less a's, or None if a sample is too small.

    It is Student's for pairs, and otherwise Welch's.
    """
    samples = [b - a] if is_paired else [a, b]
    if min(map(len, samples)) < 2:
        return None
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    shift = float(b.mean() - a.mean())
    total = float(variances.sum())
    if not total:
        return shift, shift
    # The Welch-Satterthwaite equation, which gives n - 1 for one sample.
    freedom = 1 / sum((v / total) ** 2 / (len(s) - 1) for v, s in zip(variances, samples))
    margin = t_quantile(freedom) * math.sqrt(total)
    return shift - margin, shift + margin


def wasserstein(a: Array, b: Array) -> float:
    """Return the mean distance that values must move to turn one distribution into the other."""
    points = np.sort(np.concatenate([a, b]))
    below_a, below_b = (np.sort(x).searchsorted(points[:-1], "right") / len(x) for x in (a, b))
    return float(np.abs(below_a - below_b) @ np.diff(points))
