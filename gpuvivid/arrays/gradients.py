"""The array functions on a tensor that requires a gradient."""

import math
from typing import Any

import numpy as np
import torch

from gpuvivid.arrays.buffers import as_buffer, as_tensor, callers_stream
from gpuvivid.arrays.interpretation import Input, channels_last, has_float_alpha
from gpuvivid.arrays.operations import Operation, check_encoding, dims_highlights, edit_chain
from gpuvivid.arrays.returning import in_given_axes, like_input
from gpuvivid.arrays.values import map_picture, picture_means
from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.color.step import Chain
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import ABSENT, Buffer, Picture, beside
from gpuvivid.engine.program import Request, accumulated_parts, measure_chain, program_for
from gpuvivid.engine.tracked import Steps, Tensor, root
from gpuvivid.engine.validity import invalid_samples_error, no_pixels_error
from gpuvivid.measures.comparison import colorfulness

_REQUEST = Request(bins=0)


def _as_batch(given: Input) -> Tensor:
    """Return the input tensor in the shape of its picture's array, in float32 at least."""
    tensor = channels_last(given.image, given.channel_axis).reshape(given.picture.arrays[0].shape)
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def _kept_pixels(picture: Picture, tensor: Tensor) -> Tensor | None:
    """Return which pixels the mask and alpha keep, or None if there is neither."""
    kept = None if picture.mask is None else as_tensor(picture.mask.copy())
    if picture.layout.places[3] == ABSENT:
        return kept
    visible = tensor[..., 3] > 0
    return visible if kept is None else kept & visible


def _color_channels(
    picture: Picture, tensor: Tensor, kept: Tensor | None = None
) -> tuple[Tensor, ...]:
    """Return the three colour channels, with 0 in the pixels that are not kept."""
    channels = (tensor if kept is None else torch.where(kept[..., None], tensor, 0)).unbind(-1)
    return tuple(channels[place] for _, place in picture.layout.places[:3])


def _valid_images(colors: tuple[Tensor, ...], constants: Constants) -> Tensor:
    """Return, for each image, whether all its samples lie in the valid range."""
    low = constants.coding.lowest
    high = constants.coding.highest
    extremes = [torch.aminmax(channel.detach().flatten(1), dim=1) for channel in colors]
    return torch.stack([(least >= low) & (most <= high) for least, most in extremes]).all(0)


def _checked_steps(
    picture: Picture, tensor: Tensor, constants: Constants, kept: Tensor | None = None
) -> Steps:
    """Refuse invalid samples, and return a runner of chains on the tensor's colours."""
    colors = _color_channels(picture, tensor, kept)
    if not _valid_images(colors, constants).all():
        raise invalid_samples_error(picture, kept is not None)
    return Steps(colors, constants, tensor[..., -1])


def _stepwise_map(given: Input, request: Request) -> Tensor:
    """Compute a measure's map with PyTorch's operations, so that autograd can follow it."""
    picture = given.picture
    tensor = _as_batch(given)
    constants = program_for(request, picture.encoding).constants
    kept = _kept_pixels(picture, tensor)
    chain = measure_chain(request.measures[0], picture.encoding, bool(request.weight))
    (values,) = _checked_steps(picture, tensor, constants, kept)(chain)
    return values if kept is None else torch.where(kept, values, torch.nan)


def _stepwise_means(given: Input, request: Request) -> list[Tensor]:
    """Compute each measure's means with PyTorch's operations, so that autograd can follow them."""
    picture = given.picture
    tensor = _as_batch(given)
    constants = program_for(request, picture.encoding).constants
    kept = _kept_pixels(picture, tensor)
    colors = _color_channels(picture, tensor, kept)
    pixels = tensor[0, ..., 0].numel() if kept is None else kept.sum((1, 2))
    is_valid = _valid_images(colors, constants)
    if picture.on_host and not is_valid.all():
        raise invalid_samples_error(picture)
    if picture.on_host and kept is not None and not pixels.all():
        raise no_pixels_error(int(pixels.argmin()), len(pixels))
    if has_float_alpha(picture) and picture.mask is None:
        is_valid &= ~tensor[..., 3].isnan().flatten(1).any(1)
    steps = Steps(colors, constants)

    def mean(values: Tensor) -> Tensor:
        return (values if kept is None else values * kept).sum((1, 2)) / pixels

    def measured(name: str) -> Tensor:
        chains = (
            measure_chain(part, constants.encoding, bool(request.weight))
            for part in accumulated_parts(name)
        )
        parts = [steps(chain)[0] for chain in chains]
        means = [mean(part) for part in parts]
        if name != "colorfulness":
            return means[0]
        spread = sum(mean((part - m[:, None, None]) ** 2) for part, m in zip(parts, means))
        return colorfulness(spread, means[0], means[1], root)

    return [torch.where(is_valid, measured(name), torch.nan) for name in request.measures]


def _has_fused_kernel(given: Input, request: Request) -> bool:
    """Return whether `_FusedVividness` can serve this request."""
    encoding = given.picture.encoding
    is_plain = (
        encoding.is_srgb
        and encoding.model == "rgb"
        and encoding.dtype != "f8"
        and not request.weight
    )
    return request.measures == ("vividness",) and is_plain and given.picture.arrays[0].shape[3] > 1


def vividness_gradient(picture: Picture, upstream: Buffer, backend: Backend) -> Buffer:
    """Return the gradient of vividness with respect to each sample.

    `upstream` has a float32 for each pixel, or for each image.
    """
    layout = picture.layout._replace(checked=False)  # an answer would make a GPU wait
    backend = backend.suited_to(picture, 2, returned_bytes=12)
    with backend.device_of(picture):
        xp = backend.xp
        adopted = backend.adopt(picture._replace(layout=layout))
        allocate = xp.empty_like if layout.places[3] == ABSENT else xp.zeros_like
        result = adopted._replace(arrays=(allocate(adopted.arrays[0], np.float32),))
        guide = xp.broadcast_to(beside(upstream, adopted.arrays[0]), picture.shape)
        outputs = [result.channel(c) for c in range(3)]
        constants = constants_for(picture.encoding)
        backend.transform(adopted, ("vividness_gradient",), constants, outputs, guide, fill=0.0)
    return result.arrays[0]


class _FusedVividness(torch.autograd.Function):  # type: ignore[misc]
    """Vividness with one kernel forward and one backward. It saves only its input."""

    @staticmethod
    def forward(
        context: Any, image: Tensor, given: Input, backend: Backend, is_map: bool
    ) -> Tensor:
        context.save_for_backward(image)
        context.stripped_input = given._replace(
            image=None, picture=given.picture._replace(arrays=())
        )
        context.backend = backend
        context.is_map = is_map
        if is_map:
            return like_input(map_picture(given.picture, _REQUEST, backend), given)
        return like_input(picture_means(given.picture, _REQUEST, backend)[0], given)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None, None]:
        (image,) = context.saved_tensors
        stripped_input = context.stripped_input
        with callers_stream(image):
            array = channels_last(as_buffer(image.detach()), stripped_input.channel_axis)
            picture = stripped_input.picture._replace(
                arrays=(array.reshape(-1, *array.shape[-3:]),)
            )
            given = stripped_input._replace(image=image, picture=picture)
            if torch.is_grad_enabled():  # a second derivative is wanted
                if context.is_map:
                    output = _stepwise_map(given, _REQUEST)
                else:
                    (output,) = _stepwise_means(given, _REQUEST)
                (gradient,) = torch.autograd.grad(output, image, upstream, create_graph=True)
                return gradient, None, None, None
            if not context.is_map:
                tensor = channels_last(image, stripped_input.channel_axis).reshape(
                    picture.arrays[0].shape
                )
                kept = _kept_pixels(picture, tensor)
                pixels = math.prod(picture.shape[1:]) if kept is None else kept.sum((1, 2))
                upstream = (upstream / pixels)[:, None, None]
            gradient = vividness_gradient(picture, as_buffer(upstream.float()), context.backend)
            result = like_input(in_given_axes(gradient, given), given)
        return result.to(image.dtype), None, None, None


def tracked_map(given: Input, request: Request, backend: Backend) -> Tensor:
    """Return a measure's value at each pixel, with its gradient."""
    if _has_fused_kernel(given, request):
        return _FusedVividness.apply(given.image, given, backend, True)  # is_map
    return _stepwise_map(given, request)


def tracked_means(given: Input, request: Request, backend: Backend) -> list[Tensor]:
    """Return a tensor for each measure, of each image's mean, with its gradient."""
    if _has_fused_kernel(given, request):
        return [_FusedVividness.apply(given.image, given, backend, False)]  # is_map
    return _stepwise_means(given, request)


def tracked_conversion(given: Input, chains: list[Chain], constants: Constants) -> Tensor:
    """Return the coordinates that the chains give, channels last, with their gradient."""
    steps = _checked_steps(given.picture, _as_batch(given), constants)
    return torch.stack([channel for chain in chains for channel in steps(chain)], -1)


def tracked_edit(given: Input, operation: Operation) -> Tensor:
    """Return the edited tensor, with its gradient."""
    picture = given.picture
    tensor = _as_batch(given)
    encoding = picture.encoding
    check_encoding(operation, encoding)
    constants = constants_for(encoding, edit=operation.edit)
    steps = _checked_steps(picture, tensor, constants)
    colors = steps(edit_chain(operation, encoding))
    if dims_highlights(operation, encoding):
        levels = steps(("highlight_level",))[0]
        colors = Steps(colors, constants, levels)(("restore_highlight",))
    channels = list(tensor.unbind(-1))
    for (_, place), channel in zip(picture.layout.places, colors):
        channels[place] = channel
    edited = torch.stack(channels, -1)
    if picture.mask is not None:
        edited = torch.where(as_tensor(picture.mask.copy())[..., None], edited, tensor)
    return in_given_axes(edited, given).to(given.image.dtype)
