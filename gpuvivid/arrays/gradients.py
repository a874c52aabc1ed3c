"""The array functions on a tensor that requires a gradient."""

import math
from typing import Any

import numpy as np
import torch

from gpuvivid.arrays.buffers import as_buffer, as_tensor, callers_stream
from gpuvivid.arrays.interpretation import Input, channels_last, has_float_alpha
from gpuvivid.arrays.operations import Operation, chain_of, check_encoding, dims_highlights
from gpuvivid.arrays.returning import in_given_axes, like_input
from gpuvivid.arrays.values import map_picture, picture_means
from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.color.step import Chain
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import ABSENT, Buffer, Picture, beside
from gpuvivid.engine.program import Request, measure_chain, program_for, tallied
from gpuvivid.engine.tracked import Steps, Tensor, root
from gpuvivid.engine.validity import invalid_samples, nothing_counts
from gpuvivid.measures.comparison import colorfulness


def _laid_out(given: Input) -> Tensor:
    """As its picture's array is, and in float32 at least."""
    tensor = channels_last(given.image, given.axis).reshape(given.picture.arrays[0].shape)
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def _kept(picture: Picture, tensor: Tensor) -> Tensor | None:
    """Which pixels the mask and alpha keep, if they leave any out."""
    kept = None if picture.mask is None else as_tensor(picture.mask.copy())
    if picture.layout.places[3] == ABSENT:
        return kept
    return tensor[..., 3] > 0 if kept is None else kept & (tensor[..., 3] > 0)


def _colors(picture: Picture, tensor: Tensor, kept: Tensor | None = None) -> tuple[Tensor, ...]:
    channels = (tensor if kept is None else torch.where(kept[..., None], tensor, 0)).unbind(-1)
    return tuple(channels[place] for _, place in picture.layout.places[:3])


def _validity(colors: tuple[Tensor, ...], k: Constants) -> Tensor:
    """Of each image."""
    low, high = k.coding.lowest, k.coding.highest
    extremes = [torch.aminmax(channel.detach().flatten(1), dim=1) for channel in colors]
    return torch.stack([(least >= low) & (most <= high) for least, most in extremes]).all(0)


def _steps(picture: Picture, tensor: Tensor, k: Constants, kept: Tensor | None = None) -> Steps:
    colors = _colors(picture, tensor, kept)
    if not _validity(colors, k).all():
        raise invalid_samples(picture, kept is not None)
    return Steps(colors, k, tensor[..., -1])


def _stepwise_map(given: Input, request: Request) -> Tensor:
    picture, tensor = given.picture, _laid_out(given)
    k, kept = program_for(request, picture.encoding).constants, _kept(picture, tensor)
    chain = measure_chain(request.measures[0], picture.encoding, bool(request.weight))
    (values,) = _steps(picture, tensor, k, kept)(chain)
    return values if kept is None else torch.where(kept, values, torch.nan)


def _stepwise_means(given: Input, request: Request) -> list[Tensor]:
    picture, tensor = given.picture, _laid_out(given)
    k, kept = program_for(request, picture.encoding).constants, _kept(picture, tensor)
    colors = _colors(picture, tensor, kept)
    pixels = tensor[0, ..., 0].numel() if kept is None else kept.sum((1, 2))
    is_valid = _validity(colors, k)
    if picture.on_host and not is_valid.all():
        raise invalid_samples(picture)
    if picture.on_host and kept is not None and not pixels.all():
        raise nothing_counts(int(pixels.argmin()), len(pixels))
    if has_float_alpha(picture) and picture.mask is None:
        is_valid &= ~tensor[..., 3].isnan().flatten(1).any(1)
    steps = Steps(colors, k)

    def mean(values: Tensor) -> Tensor:
        return (values if kept is None else values * kept).sum((1, 2)) / pixels

    def measured(name: str) -> Tensor:
        chains = (measure_chain(part, k.encoding, bool(request.weight)) for part in tallied(name))
        parts = [steps(chain)[0] for chain in chains]
        means = [mean(part) for part in parts]
        if name != "colorfulness":
            return means[0]
        spread = sum(mean((part - m[:, None, None]) ** 2) for part, m in zip(parts, means))
        return colorfulness(spread, means[0], means[1], root)

    return [torch.where(is_valid, measured(name), torch.nan) for name in request.measures]


def _is_fused(given: Input, request: Request) -> bool:
    e = given.picture.encoding
    is_plain = e.is_srgb and e.model == "rgb" and e.dtype != "f8" and not request.weight
    return request.measures == ("vividness",) and is_plain and given.picture.arrays[0].shape[3] > 1


def vividness_gradient(picture: Picture, upstream: Buffer, backend: Backend) -> Buffer:
    """For each sample. `upstream` has a float32 for each pixel, or each image."""
    layout = picture.layout._replace(checked=False)  # an answer would make a GPU wait
    backend = backend.suited_to(picture, 2, returned_bytes=12)
    with backend.device_of(picture):
        xp, own = backend.xp, backend.adopt(picture._replace(layout=layout))
        allocate = xp.empty_like if layout.places[3] == ABSENT else xp.zeros_like
        result = own._replace(arrays=(allocate(own.arrays[0], np.float32),))
        guide = xp.broadcast_to(beside(upstream, own.arrays[0]), picture.shape)
        outputs = [result.channel(c) for c in range(3)]
        k = constants_for(picture.encoding)
        backend.transform(own, ("vividness_gradient",), k, outputs, guide, fill=0.0)
    return result.arrays[0]


class _FusedVividness(torch.autograd.Function):  # type: ignore[misc]
    """One kernel each way. It saves only its input."""

    @staticmethod
    def forward(context: Any, image: Tensor, given: Input, backend: Backend, is_map: bool) -> Any:
        context.save_for_backward(image)
        context.form = given._replace(image=None, picture=given.picture._replace(arrays=()))
        context.backend, context.is_map = backend, is_map
        if is_map:
            return like_input(map_picture(given.picture, _REQUEST, backend), given)
        return like_input(picture_means(given.picture, _REQUEST, backend)[0], given)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None, None]:
        (image,), form = context.saved_tensors, context.form
        with callers_stream(image):
            array = channels_last(as_buffer(image.detach()), form.axis)
            picture = form.picture._replace(arrays=(array.reshape(-1, *array.shape[-3:]),))
            given = form._replace(image=image, picture=picture)
            if torch.is_grad_enabled():  # a second derivative is wanted
                again = (
                    _stepwise_map(given, _REQUEST)
                    if context.is_map
                    else _stepwise_means(given, _REQUEST)[0]
                )
                return (
                    torch.autograd.grad(again, image, upstream, create_graph=True)[0],
                    None,
                    None,
                    None,
                )
            if not context.is_map:
                kept = _kept(
                    picture, channels_last(image, form.axis).reshape(picture.arrays[0].shape)
                )
                pixels = math.prod(picture.shape[1:]) if kept is None else kept.sum((1, 2))
                upstream = (upstream / pixels)[:, None, None]
            gradient = vividness_gradient(picture, as_buffer(upstream.float()), context.backend)
            result = like_input(in_given_axes(gradient, given), given)
        return result.to(image.dtype), None, None, None


_REQUEST = Request(bins=0)


def tracked_map(given: Input, request: Request, backend: Backend) -> Tensor:
    if _is_fused(given, request):
        return _FusedVividness.apply(given.image, given, backend, True)
    return _stepwise_map(given, request)


def tracked_means(given: Input, request: Request, backend: Backend) -> list[Tensor]:
    if _is_fused(given, request):
        return [_FusedVividness.apply(given.image, given, backend, False)]
    return _stepwise_means(given, request)


def tracked_conversion(given: Input, chains: list[Chain], k: Constants) -> Tensor:
    steps = _steps(given.picture, _laid_out(given), k)
    return torch.stack([channel for chain in chains for channel in steps(chain)], -1)


def tracked_edit(given: Input, operation: Operation) -> Tensor:
    picture, tensor, e = given.picture, _laid_out(given), given.picture.encoding
    check_encoding(operation, e)
    k = constants_for(e, edit=operation.edit)
    steps = _steps(picture, tensor, k)
    colors = steps(chain_of(operation, e))
    if dims_highlights(operation, e):
        colors = Steps(colors, k, steps(("highlight_level",))[0])(("restore_highlight",))
    channels = list(tensor.unbind(-1))
    for (_, place), channel in zip(picture.layout.places, colors):
        channels[place] = channel
    edited = torch.stack(channels, -1)
    if picture.mask is not None:
        edited = torch.where(as_tensor(picture.mask.copy())[..., None], edited, tensor)
    return in_given_axes(edited, given).to(given.image.dtype)
