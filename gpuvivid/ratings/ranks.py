"""Ranks predictions of rated files by Spearman's correlation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array

_RESAMPLES, _MOST_DRAWS = 1000, 1 << 21


class Correlation(NamedTuple):
    measure: str
    rho: float
    low: float
    high: float
    """The 95% interval, by the percentile bootstrap over files."""


def _centred_ranks(values: Array, draws: Array) -> Array:
    """Each file's rank in each resample, where `draws` counts how often it is drawn. Ties share."""
    order = np.argsort(values, kind="stable")
    _, starts, groups = np.unique(values[order], return_index=True, return_inverse=True)
    tied = np.add.reduceat(draws[:, order], starts, axis=1)
    ranks: Array = tied.cumsum(axis=1) - (tied + len(values)) / 2
    return ranks.take(groups[np.argsort(order)], axis=1)


def rank_by_spearman(predictions: Mapping[str, Array], visual: Array) -> list[Correlation]:
    """The best first. A prediction that is constant, or missing for some file, is left out."""
    if len(visual) < 3 or not np.ptp(visual):
        raise ValueError("it takes three or more rated files, and ratings that differ")
    n, usable = len(visual), {name: p for name, p in predictions.items() if np.ptp(p) > 0}
    random, found = np.random.default_rng(0), {name: list[Array]() for name in usable}
    resamples, step = _RESAMPLES if n <= 10_000 else _RESAMPLES // 5, max(_MOST_DRAWS // n, 1)
    for first in range(0, resamples + 1, step):
        draws = random.multinomial(n, np.full(n, 1 / n), min(step, resamples + 1 - first))
        draws[:1] = draws[:1] if first else 1  # the first is the sample itself
        y = _centred_ranks(visual, draws)
        for name, values in usable.items():
            x = _centred_ranks(values, draws)
            xy, xx, yy = (
                np.einsum("ij,ij,ij->i", draws, a, b) for a, b in ((x, y), (x, x), (y, y))
            )
            found[name].append(xy / np.sqrt(np.where(xx * yy > 0, xx * yy, np.nan)))
    rows = []
    for name, parts in found.items():
        rho = np.concatenate(parts)
        rows.append(Correlation(name, float(rho[0]), *np.nanquantile(rho, (0.025, 0.975)).tolist()))
    return sorted(rows, key=lambda row: -row.rho)
