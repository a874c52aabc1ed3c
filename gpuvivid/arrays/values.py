"""A measure at each pixel, or each image's mean, as arrays that stay where the pixels are."""

import numpy as np

from gpuvivid.arrays.buffers import on_device_of
from gpuvivid.arrays.interpretation import are_weights, has_float_alpha
from gpuvivid.arrays.requests import check_mappable
from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.color.step import Chain
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Buffer, Picture, beside
from gpuvivid.engine.program import (
    Program,
    Readout,
    Request,
    accumulated_parts,
    measure_chain,
    program_for,
)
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


def picture_sums(
    picture: Picture,
    program: Program,
    backend: Backend,
    weights: Buffer | None = None,
    in_order: bool = False,
) -> Buffer:
    """Return `Totals.sums` on the picture's device. With `weights`, a pixel counts as its weight.

    An invalid or empty image raises on the host. On a GPU it gives NaN, which needs no wait.
    A GPU adds in an order that varies from run to run, unless `in_order` is set.
    """
    sums = backend.sums(picture, program)
    if picture.on_host and not sums[:, 0].all():
        raise no_pixels_error(int(sums[:, 0].argmin()), len(sums))
    with on_device_of(sums):
        if weights is not None or in_order:
            sums_of_maps = _sums_of_maps(picture, program, backend, weights)
            sums = np.where(np.isnan(sums), np.nan, sums_of_maps)
        if not picture.on_host and has_float_alpha(picture) and picture.mask is None:
            alpha_array, _ = picture.layout.places[3]
            is_invalid = np.isnan(picture.arrays[alpha_array][..., -1]).any(axis=(1, 2))
            sums = np.where(is_invalid[:, None], np.nan, sums)
    return sums


def _sums_of_maps(
    picture: Picture, program: Program, backend: Backend, weights: Buffer | None
) -> Buffer:
    """Return `Totals.sums` by adding up a map of each value. The samples are not checked."""
    request = program.request
    sums: list[Buffer] = []
    for measure in request.measures:
        for part in accumulated_parts(measure):
            chain = measure_chain(part, picture.encoding, bool(request.weight))
            values = _map_of_chain(unchecked(picture), chain, program.constants, backend)
            values = beside(values, picture.arrays[0]).astype(np.float64)
            is_left_out = np.isnan(values)
            values = np.where(is_left_out, 0.0, values)
            if not sums:
                given = 1.0 if weights is None else np.where(are_weights(weights), weights, np.nan)
                shares = np.where(is_left_out, 0.0, given).astype(np.float64)
                sums.append(shares.sum(axis=(1, 2)))
            weighted = shares * values
            sums += [weighted.sum(axis=(1, 2)), (weighted * values).sum(axis=(1, 2))]
    return np.stack(sums, axis=1)


def unchecked(picture: Picture) -> Picture:
    """Return the picture with its samples taken as valid. Checking them makes a GPU wait."""
    return picture._replace(layout=picture.layout._replace(checked=False))


def picture_means(
    picture: Picture,
    request: Request,
    backend: Backend,
    weights: Buffer | None = None,
    in_order: bool = False,
) -> list[Buffer]:
    """Return an array for each measure, of each image's mean. See `picture_sums`."""
    program = program_for(request, picture.encoding)
    sums = picture_sums(picture, program, backend, weights, in_order)
    with on_device_of(sums):
        dtype = np.float64 if picture.encoding.dtype == "f8" else np.float32
        return [mean_of(readout, sums).astype(dtype) for readout in program.readouts.values()]


def map_picture(
    picture: Picture, request: Request, backend: Backend, out: Buffer | None = None
) -> Buffer:
    """Return (images, rows, columns) values in the back end's memory. Pixels left out are NaN."""
    check_mappable(request)
    chain = measure_chain(request.measures[0], picture.encoding, bool(request.weight))
    constants = constants_for(picture.encoding, request.viewing, None, request.weight)
    return _map_of_chain(picture, chain, constants, backend, out)


def _map_of_chain(
    picture: Picture,
    chain: Chain,
    constants: Constants,
    backend: Backend,
    out: Buffer | None = None,
) -> Buffer:
    backend = backend.suited_to(picture, len(chain), returned_bytes=4)
    with backend.device_of(picture):
        values = backend.xp.empty(picture.shape, np.float32) if out is None else out
        outputs = values, None, None
        transform_or_raise(backend.adopt(picture), chain, constants, outputs, backend, fill=np.nan)
    return values
