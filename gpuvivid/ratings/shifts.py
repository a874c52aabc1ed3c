"""How far apart two samples lie."""

import math
from statistics import NormalDist

import numpy as np

from gpuvivid.color.step import Array


def t_quantile(freedom: float, share: float = 0.95) -> float:
    """Student's t that holds this share between its negative and itself."""
    if freedom > 1000:
        return NormalDist().inv_cdf(0.5 + share / 2)
    angles = np.linspace(0, np.pi / 2, 20001)  # t is sqrt(freedom) tan(angle)
    mass = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(share, mass / mass[-1], angles[1:]))


def shift_interval(a: Array, b: Array, is_paired: bool) -> tuple[float, float] | None:
    """The 95% interval of b's mean less a's: Student's for pairs, and otherwise Welch's."""
    samples = [b - a] if is_paired else [a, b]
    if min(map(len, samples)) < 2:
        return None
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    shift, total = float(b.mean() - a.mean()), float(variances.sum())
    if not total:
        return shift, shift
    freedom = 1 / sum((v / total) ** 2 / (len(s) - 1) for v, s in zip(variances, samples))
    margin = t_quantile(freedom) * math.sqrt(total)
    return shift - margin, shift + margin


def wasserstein(a: Array, b: Array) -> float:
    """How far values must move on average to turn one distribution into the other."""
    points = np.sort(np.concatenate([a, b]))
    below_a, below_b = (np.sort(x).searchsorted(points[:-1], "right") / len(x) for x in (a, b))
    return float(np.abs(below_a - below_b) @ np.diff(points))
