"""Runs the operators with a back end's fused kernels, on the memory of real tensors."""

import math
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import torch
from torch import Tensor

from gpuvivid.arrays import coordinates
from gpuvivid.arrays.buffers import callers_stream, view_of_tensor
from gpuvivid.arrays.interpretation import Input, read_input
from gpuvivid.arrays.picture_histograms import picture_counts
from gpuvivid.arrays.requests import check_mappable
from gpuvivid.arrays.tensors.call_settings import Settings
from gpuvivid.arrays.tensors.tensor_input import (
    read_color_tensor,
    read_tensor,
    valid_colors,
    with_slack,
)
from gpuvivid.arrays.values import map_picture, picture_means, picture_sums, unchecked
from gpuvivid.color.constants import constants_for
from gpuvivid.color.step import Chain
from gpuvivid.engine.backend import Backend, Upstream
from gpuvivid.engine.choice import Auto, get_backend
from gpuvivid.engine.picture import Buffer, Picture, beside
from gpuvivid.engine.program import Request, accumulated_parts, measure_chain, program_for
from gpuvivid.measures.comparison import colorfulness

_TINY = 1e-30


@cache
def _has_cupy() -> bool:
    try:
        import_module("cupy")
    except ImportError:
        return False
    return True


def cupy_can_read(tensor: Tensor) -> bool:
    """Return whether the tensor is on an NVIDIA GPU, and CuPy is installed."""
    return bool(tensor.is_cuda and torch.version.hip is None and _has_cupy())


def backend_for(image: Tensor, settings: Settings) -> Backend | None:
    """Return the back end whose fused kernels serve this tensor, or None if none do."""
    backend = get_backend(settings.backend, settings.threads)
    if image.dtype == torch.float64:
        return None
    if image.is_cpu:
        backend = backend.cpu if isinstance(backend, Auto) else backend
        return backend if backend.has_gradients else None
    if not cupy_can_read(image):
        return None
    if isinstance(backend, Auto):
        with import_module("cupy").cuda.Device(image.get_device()):  # CUDA may start here
            return backend.gpu()
    return backend if backend.name == "cuda" else None


def _view(tensor: Tensor) -> Buffer:
    return view_of_tensor(tensor.float() if tensor.dtype == torch.bfloat16 else tensor)


def _read(image: Tensor, mask: Tensor | None, settings: Settings) -> Input:
    """Wrap the tensors' memory as a picture. Call it within `callers_stream`."""
    options = settings.options if mask is None else replace(settings.options, mask=_view(mask))
    given = read_input(_view(image), options, may_wait=False, takes_weights=True)
    if image.is_cpu:
        return given
    picture = given.picture
    return given._replace(picture=picture._replace(encoding=with_slack(picture.encoding, image)))


def _adds_in_order(backend: Backend) -> bool:
    return backend.name == "cuda" and bool(torch.are_deterministic_algorithms_enabled())


def _destination(result: Tensor, shape: tuple[int, ...], backend: Backend) -> Buffer:
    """Return a view of `result` for the back end to write, or a new array if it cannot reach."""
    if result.is_cpu and backend.xp is not np:
        return backend.xp.empty(shape, np.float32)
    return view_of_tensor(result).reshape(shape)


def _deliver(destination: Buffer, result: Tensor) -> None:
    """Copy what `_destination` returned into `result`, if it is not a view of it."""
    if result.is_cpu and not isinstance(destination, np.ndarray):
        view_of_tensor(result)[...] = destination.get().reshape(result.shape)


def means(image: Tensor, mask: Tensor | None, settings: Settings, backend: Backend) -> Tensor:
    """Return each image's mean of each measure, with the measures on the first axis."""
    with callers_stream(image):
        given = _read(image, mask, settings)
        in_order = _adds_in_order(backend)
        arrays = picture_means(given.picture, settings.request, backend, given.weights, in_order)
        result = image.new_empty((len(arrays), *given.batch_shape), dtype=torch.float32)
        for row, array in zip(view_of_tensor(result).reshape(len(arrays), -1), arrays):
            row[...] = array
    return result


def counts(image: Tensor, mask: Tensor | None, settings: Settings, backend: Backend) -> Tensor:
    """Return each image's histogram."""
    with callers_stream(image):
        given = _read(image, mask, settings)
        array = picture_counts(given.picture, settings.request, backend)
        result = image.new_empty((*given.batch_shape, array.shape[1]), dtype=torch.int64)
        view_of_tensor(result).reshape(array.shape)[...] = array
    return result


def pixel_map(image: Tensor, mask: Tensor | None, settings: Settings, backend: Backend) -> Tensor:
    """Return a measure's value at each pixel, and NaN at those left out."""
    check_mappable(settings.request)
    with callers_stream(image):
        given = _read(image, mask, settings)
        picture = given.picture if image.is_cpu else unchecked(given.picture)
        result = image.new_empty((*given.batch_shape, *picture.shape[1:]), dtype=torch.float32)
        out = _destination(result, picture.shape, backend)
        _deliver(map_picture(picture, settings.request, backend, out), result)
    if not image.is_cpu and (given.picture.layout.checked or given.weights is not None):
        constants = constants_for(picture.encoding)
        is_valid = read_tensor(image, mask, settings.options).valid_images(constants)
        result.masked_fill_(~is_valid[..., None, None], torch.nan)
    return result


def converted(image: Tensor, _mask: None, settings: Settings, backend: Backend) -> Tensor:
    """Return the colours in the target space, channels last."""
    given, conversion = read_color_tensor(image, settings)
    if given.float_dtype == torch.float64:  # integer coordinates
        return converted(image.float(), None, settings, backend).double()
    channels = 2 + len(conversion.chains)
    result = image.new_empty((*given.samples.shape[:-1], channels), dtype=torch.float32)
    with callers_stream(image):
        picture = _picture_of_colors(image, settings)._replace(encoding=given.encoding)
        if not image.is_cpu:
            picture = unchecked(picture)
        elif not conversion.is_image:
            coordinates.check_coordinates(picture, settings.source)
        out = _destination(result, (*picture.shape, channels), backend)
        _deliver(coordinates.converted(picture, conversion, backend, out), result)
    if not image.is_cpu and given.layout.checked:
        is_valid = valid_colors(given, conversion, settings.source)
        result.masked_fill_(~is_valid[..., None], torch.nan)
    return result


def _picture_of_colors(image: Tensor, settings: Settings) -> Picture:
    given, _ = coordinates.read_colors(_view(image), settings.source, settings.options, False)
    return given.picture._replace(layout=coordinates.without_alpha(given.picture.layout))


def means_gradient(
    upstream: Tensor, image: Tensor, mask: Tensor | None, settings: Settings, backend: Backend
) -> Tensor:
    """Return the gradient of `means` with respect to the image."""
    request = settings.request
    tensor = read_tensor(image, mask, settings.options)
    weights = tensor.kept()
    if weights is None:
        shares = upstream / math.prod(tensor.samples.shape[-3:-1])
    else:
        if tensor.mask is not None and tensor.mask.is_floating_point():
            weights = torch.where(weights, tensor.mask.float(), 0)
        shares = upstream / weights.sum((-2, -1))
    shares = _without_nan(shares, image).float().reshape(len(request.measures), -1).contiguous()
    with callers_stream(image):
        given = _read(image, mask, settings)
        per_pixel = None
        if weights is not None and given.weights is not None:
            per_pixel = _view(_without_nan(weights, image)).reshape(given.picture.shape)
        terms = []
        for name, share in zip(request.measures, _view(shares)):
            if name == "colorfulness":
                upstreams = _colorfulness_upstreams(given, share, per_pixel, backend)
            else:
                upstreams = [Upstream(per_image=share, per_pixel=per_pixel)]
            for part, part_upstream in zip(accumulated_parts(name), upstreams):
                chain = measure_chain(part, given.picture.encoding, bool(request.weight))
                terms.append((chain, part_upstream))
        return _gradient(image, given, terms, settings, backend)


def _colorfulness_upstreams(
    given: Input, share: Buffer, per_pixel: Buffer | None, backend: Backend
) -> list[Upstream]:
    """Return the slope of colourfulness by each pixel's two opponent values v.

    It is (v - mean) / deviation from the spread, and a multiple of mean / |means| from the cast.
    """
    program = program_for(Request(("colorfulness",), bins=0), given.picture.encoding)
    sums = picture_sums(given.picture, program, backend, given.weights, _adds_in_order(backend))
    rg, rg_squares, yb, yb_squares = (sums[:, column] / sums[:, 0] for column in range(1, 5))
    cast_squared = rg * rg + yb * yb
    cast_gain = float(colorfulness(0.0, 1.0, 0.0))

    def over_root(square: Buffer, floor: Buffer) -> Buffer:
        return np.where(square > floor, share / np.sqrt(np.maximum(square, _TINY)), 0.0)

    # A flat image's variance is only the rounding error of its sums, and has no slope.
    per_value = over_root(rg_squares + yb_squares - cast_squared, _TINY + 1e-7 * cast_squared)
    per_mean = cast_gain * over_root(cast_squared, _TINY) - per_value
    return [
        Upstream(
            per_image=np.where(np.isnan(mean), 0.0, per_mean * mean).astype(np.float32),
            per_pixel=per_pixel,
            per_value=per_value.astype(np.float32),
        )
        for mean in (rg, yb)
    ]


def map_gradient(
    upstream: Tensor, image: Tensor, mask: Tensor | None, settings: Settings, backend: Backend
) -> Tensor:
    """Return the gradient of `pixel_map` with respect to the image."""
    request = settings.request
    with callers_stream(image):
        given = _read(image, mask, settings)
        picture = given.picture
        per_image = _view(upstream.new_ones(picture.shape[0], dtype=torch.float32))
        per_pixel = _view(_without_nan(upstream, image).float()).reshape(picture.shape)
        chain = measure_chain(request.measures[0], picture.encoding, bool(request.weight))
        terms = [(chain, Upstream(per_image=per_image, per_pixel=per_pixel))]
        return _gradient(image, given, terms, settings, backend)


def _without_nan(upstream: Tensor, image: Tensor) -> Tensor:
    """Drop the NaN that comes back from the loss of an invalid image, which only a GPU gives."""
    return upstream if image.is_cpu else torch.where(upstream.isnan(), 0, upstream)


def _gradient(
    image: Tensor,
    given: Input,
    terms: list[tuple[Chain, Upstream]],
    settings: Settings,
    backend: Backend,
) -> Tensor:
    """Return the sum of each chain's gradient, in the image's shape and dtype."""
    picture = backend.adopt(unchecked(given.picture))
    constants = program_for(settings.request, picture.encoding).constants
    images, rows, columns = picture.shape
    planes = image.new_empty((images, 3, rows, columns), dtype=torch.float32)
    out = _destination(planes, tuple(planes.shape), backend)
    channels = picture.arrays[0].shape[3]
    places = (0, 1, 2) if channels == 1 else [place for _, place in picture.layout.places[:3]]
    outputs = [out[:, place] for place in places]
    straight_through = settings.options.is_straight_through
    for i, (chain, upstream) in enumerate(terms):
        upstream = Upstream._make(None if a is None else beside(a, out) for a in upstream)
        backend.gradient(
            picture,
            chain,
            constants,
            outputs,
            upstream,
            accumulate=i > 0,
            straight_through=straight_through,
        )
    _deliver(out, planes)
    if channels == 1:
        planes = planes.sum(1, keepdim=True)
    elif channels == 4:
        planes = torch.cat([planes, torch.zeros_like(planes[:, :1])], 1)
    result = planes.reshape(*given.batch_shape, channels, rows, columns).movedim(-3, -1)
    result = (
        result[..., 0] if given.channel_axis is None else result.movedim(-1, given.channel_axis)
    )
    return result.to(image.dtype).contiguous()
