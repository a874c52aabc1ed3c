"""Ranks predictions of rated files by Spearman's correlation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array

_RESAMPLES = 1000
_RESAMPLES_OF_LARGE_SET = 200
_LARGE_SET = 10_000
_DRAWS_PER_BATCH = 1 << 21
"""Bounds the memory that the bootstrap takes."""


class Correlation(NamedTuple):
    """Spearman's rho between a measure and the ratings."""

    measure: str
    rho: float
    low: float
    high: float
    """The 95% interval, by the percentile bootstrap over files."""


def _centred_ranks(values: Array, draws: Array) -> Array:
    """Return each file's rank in each resample, less the mean rank. Ties share their rank.

    `draws` is (resamples, files), and counts how often each file is drawn.
    """
    order = np.argsort(values, kind="stable")
    _, starts, groups = np.unique(values[order], return_index=True, return_inverse=True)
    tied = np.add.reduceat(draws[:, order], starts, axis=1)
    ranks: Array = tied.cumsum(axis=1) - (tied + len(values)) / 2
    return ranks.take(groups[np.argsort(order)], axis=1)


def _correlations(x: Array, y: Array, draws: Array) -> Array:
    """Return the correlation of centred ranks in each resample, or NaN where one is constant."""
    xy = np.einsum("ij,ij,ij->i", draws, x, y)
    xx = np.einsum("ij,ij,ij->i", draws, x, x)
    yy = np.einsum("ij,ij,ij->i", draws, y, y)
    rho: Array = xy / np.sqrt(np.where(xx * yy > 0, xx * yy, np.nan))
    return rho


def rank_by_spearman(predictions: Mapping[str, Array], visual: Array) -> list[Correlation]:
    """Rank predictions by their correlation with the ratings, best first.

    A prediction that is constant, or missing for some file, is left out.
    """
    if len(visual) < 3 or not np.ptp(visual):
        raise ValueError("it takes three or more rated files, and ratings that differ")
    files = len(visual)
    usable = {name: values for name, values in predictions.items() if np.ptp(values) > 0}
    resamples = _RESAMPLES if files <= _LARGE_SET else _RESAMPLES_OF_LARGE_SET
    samples = resamples + 1  # the first is the set itself, with each file drawn once
    batch_size = max(_DRAWS_PER_BATCH // files, 1)
    random = np.random.default_rng(0)
    batches: dict[str, list[Array]] = {name: [] for name in usable}
    for first in range(0, samples, batch_size):
        count = min(batch_size, samples - first)
        draws = random.multinomial(files, np.full(files, 1 / files), count)
        if first == 0:
            draws[0] = 1
        visual_ranks = _centred_ranks(visual, draws)
        for name, values in usable.items():
            batches[name].append(_correlations(_centred_ranks(values, draws), visual_ranks, draws))
    rows = []
    for name in usable:
        rho = np.concatenate(batches[name])
        low, high = np.nanquantile(rho, (0.025, 0.975)).tolist()
        rows.append(Correlation(measure=name, rho=float(rho[0]), low=low, high=high))
    return sorted(rows, key=lambda row: -row.rho)
