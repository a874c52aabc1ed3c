"""Each image's histogram, as an array that stays where the pixels are."""

import numpy as np

from gpuvivid.arrays.binning import INVALID_COUNT, binning_of, shares_of
from gpuvivid.arrays.interpretation import are_weights, has_float_alpha
from gpuvivid.arrays.values import map_picture, picture_sums, unchecked
from gpuvivid.engine.backend import Backend, in_parts
from gpuvivid.engine.picture import Buffer, Picture, beside
from gpuvivid.engine.program import Request, program_for


def picture_counts(picture: Picture, request: Request, backend: Backend) -> Buffer:
    """Return (images, bins) counts from the kernels that `score` uses.

    The picture's device must be the current one. An invalid image raises on the host. On a GPU
    its counts are `INVALID_COUNT`, which needs no wait.
    """
    binning = binning_of(request)
    slots, is_invalid = backend.slots(picture, program_for(request, picture.encoding))
    counts = slots[:, 1:-1].copy()
    if binning.is_chen:
        counts[:, 0] += slots[:, 0]
    if picture.on_host:
        return counts
    if has_float_alpha(picture):  # the kernel does not look for NaN there
        is_invalid = _invalid_images(picture, request, backend)
    return np.where(is_invalid[:, None], INVALID_COUNT, counts)


def picture_shares(
    picture: Picture, request: Request, backend: Backend, weights: Buffer | None, soft: bool
) -> Buffer:
    """Return (images, bins) floats: a soft histogram, a weighted one, or both.

    It is like `picture_counts`, but on a GPU an invalid image gives NaN.
    """
    binning = binning_of(request)
    mapped = picture if picture.on_host else unchecked(picture)
    (values,) = in_parts(lambda part: [map_picture(part, request, backend)], mapped)
    values = beside(values, picture.arrays[0])
    shape = (len(values), binning.bins)
    totals = np.zeros_like(values, np.float64, order="C", shape=shape)
    first_bins = beside(np.arange(0, totals.size, binning.bins), values)[:, None, None]
    for shares in shares_of(np, values, weights, binning, soft):
        places = first_bins + shares.bins.astype(np.int64)
        np.add.at(totals.ravel(), places.ravel(), shares.amounts.astype(np.float64).ravel())
    if not picture.on_host:
        is_invalid = _invalid_images(picture, request, backend)
        if weights is not None:
            is_invalid |= ~are_weights(weights).all(axis=(1, 2))
        totals = np.where(is_invalid[:, None], np.nan, totals)
    return totals if picture.encoding.dtype == "f8" else totals.astype(np.float32)


def _invalid_images(picture: Picture, request: Request, backend: Backend) -> Buffer:
    """Return which images on a GPU have an invalid sample, without waiting."""
    program = program_for(request._replace(bins=0), picture.encoding)
    return np.isnan(picture_sums(picture, program, backend)[:, 0])
