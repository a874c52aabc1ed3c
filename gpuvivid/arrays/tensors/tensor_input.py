"""Interprets a tensor from its shape and dtype alone, and says which of its samples are valid."""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvivid.arrays.coordinates import (
    Conversion,
    check_spaces,
    colors_last,
    coordinate_limits,
    plan_conversion,
    without_alpha,
)
from gpuvivid.arrays.interpretation import (
    InputOptions,
    aligned_mask,
    are_weights,
    array_format,
    channels_last,
    check_shape,
)
from gpuvivid.arrays.tensors.call_settings import Settings
from gpuvivid.color.constants import Constants
from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.picture import Layout

GPU_SLACK = 0.1
"""How far past its range a sample on a GPU is clipped, as a share of the range.

An error there would need a wait, and NaN for a slight overshoot would spoil a training run.
"""


class TensorInput(NamedTuple):
    """A tensor of images, and what its samples mean."""

    samples: Tensor
    """(..., rows, columns, channels)."""
    mask: Tensor | None
    """(..., rows, columns), of any dtype."""
    layout: Layout
    encoding: Encoding
    channel_axis: int | None
    """Where the channels were. None for a grey image without such an axis."""

    @property
    def float_dtype(self) -> torch.dtype:
        """The dtype of the work and of its results."""
        return torch.float64 if self.samples.dtype == torch.float64 else torch.float32

    def channels(self) -> tuple[Tensor, ...]:
        """Return every channel as floats, in the order that they are stored."""
        return tuple(self.samples.to(self.float_dtype).unbind(-1))

    def colors(self) -> tuple[Tensor, ...]:
        """Return the three colour channels as floats."""
        channels = self.channels()
        return tuple(channels[place] for _, place in self.layout.places[:3])

    def kept(self) -> Tensor | None:
        """Return which pixels the mask and alpha keep, or None if there is neither."""
        kept = None if self.mask is None else self.mask != 0
        if not self.layout.has_alpha:
            return kept
        visible = self.samples[..., 3].to(self.float_dtype) > 0
        return visible if kept is None else kept & visible

    def valid_pixels(self, constants: Constants) -> Tensor:
        """Return which pixels have all their colour samples in the valid range."""
        colors = self.samples.detach()[..., :3].to(self.float_dtype)
        return ((colors >= constants.coding.lowest) & (colors <= constants.coding.highest)).all(-1)

    def valid_images(self, constants: Constants) -> Tensor:
        """Return which images have valid weights, alpha, and samples wherever they are kept."""
        is_valid = self.valid_pixels(constants)
        if (kept := self.kept()) is not None:
            is_valid = is_valid | ~kept
        if self.mask is None and self.layout.has_alpha:
            is_valid = is_valid & ~self.samples[..., 3].to(self.float_dtype).isnan()
        if self.mask is not None and self.mask.is_floating_point():
            is_valid = is_valid & are_weights(self.mask)
        return is_valid.flatten(-2).all(-1)


def raises_errors(tensor: Tensor) -> bool:
    """Return whether invalid samples in this tensor are an error, as opposed to giving NaN."""
    return bool(tensor.is_cpu or (torch.is_anomaly_enabled() and not tensor.is_meta))


def with_slack(encoding: Encoding, tensor: Tensor) -> Encoding:
    """Return the encoding with the overshoot that is allowed on the tensor's device."""
    return encoding if tensor.is_cpu else encoding._replace(slack=GPU_SLACK)


@cache
def _numpy_dtype(dtype: torch.dtype) -> np.dtype[np.generic]:
    name = str(dtype).removeprefix("torch.")
    return np.dtype("float32" if name == "bfloat16" else name)


def read_tensor(image: Tensor, mask: Tensor | None, options: InputOptions) -> TensorInput:
    """Check a tensor of images and its mask against the options."""
    axis = check_shape(_shape_of(image), options.channel_axis)
    samples = channels_last(image, axis)
    shape = _shape_of(samples)
    layout, encoding = array_format(shape, _numpy_dtype(image.dtype), options)
    if mask is not None:
        if mask.is_complex():
            raise TypeError(f"mask has dtype {mask.dtype}; it must be bool, integer or float")
        mask = aligned_mask(mask, shape[:-1], axis).expand(samples.shape[:-1])
    return TensorInput(
        samples=samples,
        mask=mask,
        layout=layout,
        encoding=with_slack(encoding, image),
        channel_axis=axis,
    )


def _shape_of(tensor: Tensor) -> tuple[int, ...]:
    """Return the tensor's shape. torch.jit.trace gives its sizes as tensors."""
    return tuple(int(size) if isinstance(size, Tensor) else size for size in tensor.shape)


def read_color_tensor(image: Tensor, settings: Settings) -> tuple[TensorInput, Conversion]:
    """Check a tensor of colours, which may have any rank, and plan its conversion."""
    options = settings.options
    check_spaces(settings.source, settings.target, options)
    samples = colors_last(image, settings.source, options.channel_axis)
    layout, encoding = array_format(tuple(samples.shape), _numpy_dtype(samples.dtype), options)
    given = TensorInput(
        samples=samples,
        mask=None,
        layout=without_alpha(layout),
        encoding=with_slack(encoding, image),
        channel_axis=options.channel_axis,
    )
    viewing = settings.request.viewing
    return given, plan_conversion(settings.source, settings.target, given.encoding, viewing)


def valid_colors(given: TensorInput, conversion: Conversion, source: str) -> Tensor:
    """Return which colours can be converted."""
    if conversion.is_image:
        return given.valid_pixels(conversion.constants)
    limits = coordinate_limits(source)
    within = [channel.abs() <= limit for channel, limit in zip(given.channels(), limits)]
    return reduce(torch.logical_and, within)
