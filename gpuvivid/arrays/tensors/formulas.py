"""The operators in PyTorch's own operations, for any device, precision and derivative.

Nothing here reads a value back from the device. An invalid image gives NaN, and gets no gradient.
"""

import torch
from torch import Tensor

from gpuvivid.arrays.interpretation import InputOptions
from gpuvivid.arrays.operations import Operation, check_encoding, dims_highlights, edit_chain
from gpuvivid.arrays.requests import check_mappable
from gpuvivid.arrays.tensors.call_settings import Settings
from gpuvivid.arrays.tensors.tensor_input import (
    TensorInput,
    read_color_tensor,
    read_tensor,
    valid_colors,
)
from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.engine.program import accumulated_parts, measure_chain, program_for
from gpuvivid.engine.tracked import Steps, root
from gpuvivid.measures.comparison import colorfulness

_PIXEL_AXES = (-2, -1)


def _steps(
    given: TensorInput,
    constants: Constants,
    is_used: Tensor,
    options: InputOptions,
    guide: Tensor | None = None,
) -> Steps:
    """Return a runner of chains on the colours, with 0 in the pixels that are not used."""
    colors = tuple(torch.where(is_used, channel, 0) for channel in given.colors())
    return Steps(colors, constants, guide, options.is_straight_through)


def _used_pixels(given: TensorInput, constants: Constants) -> Tensor:
    """Return which pixels are kept, and in a valid image."""
    is_valid = given.valid_images(constants)[..., None, None]
    kept = given.kept()
    return is_valid.expand(given.samples.shape[:-1]) if kept is None else is_valid & kept


def means(image: Tensor, mask: Tensor | None, settings: Settings) -> Tensor:
    """Return each image's mean of each measure, with the measures on the first axis."""
    given = read_tensor(image, mask, settings.options)
    request = settings.request
    constants = program_for(request, given.encoding).constants
    is_used = _used_pixels(given, constants)
    steps = _steps(given, constants, is_used, settings.options)
    weights = is_used.to(given.float_dtype)
    if given.mask is not None and given.mask.is_floating_point():
        weights = torch.where(is_used, given.mask.to(given.float_dtype), 0)
    total = weights.sum(_PIXEL_AXES)
    has_pixels = total > 0
    total = torch.where(has_pixels, total, 1)

    def mean(values: Tensor) -> Tensor:
        return (values * weights).sum(_PIXEL_AXES) / total

    def measured(name: str) -> Tensor:
        parts = [
            steps(measure_chain(part, given.encoding, bool(request.weight)))[0]
            for part in accumulated_parts(name)
        ]
        centres = [mean(part) for part in parts]
        if name != "colorfulness":
            return centres[0]
        spread = sum(mean((part - c[..., None, None]) ** 2) for part, c in zip(parts, centres))
        return colorfulness(spread, centres[0], centres[1], root)

    stacked = torch.stack([measured(name) for name in request.measures])
    return torch.where(has_pixels, stacked, torch.nan)


def pixel_map(image: Tensor, mask: Tensor | None, settings: Settings) -> Tensor:
    """Return a measure's value at each pixel, and NaN at those left out."""
    request = settings.request
    check_mappable(request)
    given = read_tensor(image, mask, settings.options)
    constants = program_for(request, given.encoding).constants
    is_used = _used_pixels(given, constants)
    chain = measure_chain(request.measures[0], given.encoding, bool(request.weight))
    (values,) = _steps(given, constants, is_used, settings.options)(chain)
    return torch.where(is_used, values, torch.nan).contiguous()


def converted(image: Tensor, _mask: None, settings: Settings) -> Tensor:
    """Return the colours in the target space, channels last. An invalid colour is NaN."""
    given, conversion = read_color_tensor(image, settings)
    is_valid = valid_colors(given, conversion, settings.source)
    whiteness = torch.where(is_valid, given.channels()[-1], 0)
    steps = _steps(given, conversion.constants, is_valid, settings.options, whiteness)
    coordinates = [channel for chain in conversion.chains for channel in steps(chain)]
    return torch.where(is_valid[..., None], torch.stack(coordinates, -1), torch.nan).contiguous()


def edited(
    image: Tensor, mask: Tensor | None, options: InputOptions, operation: Operation
) -> Tensor:
    """Return the edited image, in the input's layout and dtype."""
    given = read_tensor(image, mask, options)
    encoding = given.encoding
    if encoding.depth:
        raise TypeError(f"this edit needs floats where PyTorch runs it, not {image.dtype}")
    check_encoding(operation, encoding)
    constants = constants_for(encoding, edit=operation.edit)
    is_valid = given.valid_pixels(constants)
    steps = _steps(given, constants, is_valid, options)
    colors = steps(edit_chain(operation, encoding))
    if dims_highlights(operation, encoding):
        levels = steps(("highlight_level",))[0]
        colors = Steps(colors, constants, levels)(("restore_highlight",))
    channels = list(given.channels())
    for (_, place), channel in zip(given.layout.places, colors):
        channels[place] = torch.where(is_valid, channel, torch.nan)
    result = torch.stack(channels, -1).to(image.dtype)
    if given.mask is not None:
        result = torch.where(given.mask[..., None] != 0, result, given.samples)
    if given.channel_axis is None:
        return result[..., 0]
    return result.movedim(-1, given.channel_axis)
