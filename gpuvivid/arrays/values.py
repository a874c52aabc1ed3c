"""A measure at each pixel, or each image's mean, as arrays that stay where the pixels are."""

from contextlib import nullcontext

import numpy as np

from gpuvivid.arrays.interpretation import has_float_alpha
from gpuvivid.arrays.requests import check_mappable
from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color.constants import constants_for
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Readout, Request, measure_chain, program_for
from gpuvivid.engine.validity import no_pixels_error
from gpuvivid.measures.comparison import colorfulness


def mean_of(readout: Readout, sums: Buffer) -> Buffer:
    """Return a measure's mean for each row of `Totals.sums`, on the host or a device."""
    first = readout.first_sum
    pixels = sums[:, 0]
    if readout.measure != "colorfulness":
        return sums[:, first] / pixels
    rg, rg_squares, yb, yb_squares = (sums[:, first + i] / pixels for i in range(4))
    spread = (rg_squares - rg * rg).clip(0, None) + (yb_squares - yb * yb).clip(0, None)
    return colorfulness(spread, rg, yb)


def picture_means(picture: Picture, request: Request, backend: Backend) -> list[Buffer]:
    """Return an array for each measure, of each image's mean.

    An invalid or empty image raises on the host. On a GPU it gives NaN, which needs no wait.
    """
    program = program_for(request, picture.encoding)
    sums = backend.sums(picture, program)
    if picture.on_host and not sums[:, 0].all():
        raise no_pixels_error(int(sums[:, 0].argmin()), len(sums))
    with nullcontext() if picture.on_host else sums.device:
        if not picture.on_host and has_float_alpha(picture) and picture.mask is None:
            alpha_array, _ = picture.layout.places[3]
            is_invalid = np.isnan(picture.arrays[alpha_array][..., -1]).any(axis=(1, 2))
            sums = np.where(is_invalid[:, None], np.nan, sums)
        dtype = np.float64 if picture.encoding.dtype == "f8" else np.float32
        return [mean_of(readout, sums).astype(dtype) for readout in program.readouts.values()]


def map_picture(picture: Picture, request: Request, backend: Backend) -> Buffer:
    """Return (images, rows, columns) values in the back end's memory. Pixels left out are NaN."""
    check_mappable(request)
    chain = measure_chain(request.measures[0], picture.encoding, bool(request.weight))
    constants = constants_for(picture.encoding, request.viewing, None, request.weight)
    backend = backend.suited_to(picture, len(chain), returned_bytes=4)
    with backend.device_of(picture):
        values = backend.xp.empty(picture.shape, np.float32)
        outputs = values, None, None
        transform_or_raise(backend.adopt(picture), chain, constants, outputs, backend, fill=np.nan)
    return values
