"""Assigns a map's values to histogram bins, for NumPy, CuPy and PyTorch alike."""

from types import ModuleType
from typing import NamedTuple

from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.picture import Buffer
from gpuvivid.engine.program import MAX_BINS, Request, program_for

INVALID_COUNT = -1
"""What every integer count of an invalid image is, on a device that is not waited for."""


class Binning(NamedTuple):
    """A histogram's bins, which are of equal width."""

    bins: int
    low: float
    high: float
    scale: float
    offset: float
    """The kernels' `Rule.LINEAR`: a value's slot is value * scale + offset."""
    is_chen: bool
    """Whether Chen's rule holds instead: a bin includes its upper edge, and the first holds 0."""


class Shares(NamedTuple):
    """A bin for each pixel, and how much the pixel adds to it."""

    bins: Buffer
    """Whole numbers, as floats."""
    amounts: Buffer


def binning_of(request: Request) -> Binning:
    """Return a request's bins, or raise if it does not give exactly one histogram."""
    if len(request.measures) > 1:
        raise ValueError("a histogram is of one measure, but several were named")
    (measure,) = request.measures
    if measure == "colorfulness":
        raise ValueError(
            "colorfulness is a figure for a whole image, and has no histogram. Try chroma."
        )
    if not request.bins:
        raise ValueError(f"bins is None; a histogram needs a whole number from 1 to {MAX_BINS}")
    low, high = request.limits_of(measure)
    (accumulator,) = program_for(request, Encoding()).accumulators
    return Binning(
        bins=request.bins,
        low=float(low),
        high=float(high),
        scale=accumulator.scale,
        offset=accumulator.offset,
        is_chen=measure == "vividness",
    )


def shares_of(
    xp: ModuleType, values: Buffer, weights: Buffer | None, binning: Binning, soft: bool
) -> list[Shares]:
    """Return what each pixel adds to the histogram. One whose value is NaN adds nothing.

    `xp` is the arrays' library.
    """
    is_left_out = xp.isnan(values)
    values = xp.where(is_left_out, binning.low, values)
    weights = xp.where(is_left_out, 0.0, xp.ones_like(values) if weights is None else weights)
    last = binning.bins - 1
    if soft:
        width = (binning.high - binning.low) / binning.bins
        position = ((values - binning.low) / width - 0.5).clip(0, last)  # bin i's centre is at i
        lower = xp.floor(position)
        upper_amounts = weights * (position - lower)
        return [
            Shares(bins=lower, amounts=weights - upper_amounts),
            Shares(bins=(lower + 1).clip(0, last), amounts=upper_amounts),
        ]
    if binning.is_chen:
        return [Shares(bins=(xp.ceil(values * binning.bins) - 1).clip(0, last), amounts=weights)]
    bins = xp.floor(values * binning.scale + binning.offset) - 1
    is_inside = (bins >= 0) & (bins <= last)
    return [Shares(bins=bins.clip(0, last), amounts=xp.where(is_inside, weights, 0.0))]
