"""Turns a call of `histogram` on a tensor into calls of operators. torch.compile traces it."""

import torch
from torch import Tensor

from gpuvivid.arrays.binning import Binning, binning_of
from gpuvivid.arrays.interpretation import InputOptions, aligned_mask
from gpuvivid.arrays.tensors import call_settings, counting, operators
from gpuvivid.arrays.tensors.calls import mask_tensor


def histogram_tensor(image: Tensor, text: str, options: InputOptions, soft: bool) -> Tensor:
    """Return each image's histogram. `text` is the call's `settings_text`."""
    binning = _binning(text)
    mask = mask_tensor(options.mask, image)
    is_weighted = mask is not None and mask.is_floating_point()
    if not soft and not is_weighted:
        return operators.histogram(image.detach(), mask, text)
    values = operators.pixel_map(image if soft else image.detach(), mask, text)
    if mask is not None:
        mask = aligned_mask(mask, tuple(values.shape), options.channel_axis)
    weights = mask.to(values.dtype) if mask is not None and is_weighted else None
    totals = counting.shares(values, weights, binning, soft)
    is_invalid = _invalid_images(values, image, mask, options.channel_axis)
    return torch.where(is_invalid[..., None], torch.nan, totals)


def _invalid_images(values: Tensor, image: Tensor, mask: Tensor | None, axis: int) -> Tensor:
    """Return which maps have NaN at a pixel that neither the mask nor alpha leaves out."""
    is_invalid = values.isnan()
    if mask is not None:
        is_invalid = is_invalid & (mask != 0)
    if image.ndim > 2 and image.shape[axis] == 4:
        is_invalid = is_invalid & (image.select(axis, 3).to(values.dtype) > 0)
    return is_invalid.flatten(-2).any(-1)


def _binning(text: str) -> Binning:
    if torch.compiler.is_dynamo_compiling():
        from gpuvivid.arrays.tensors.compiling import binning_fields

        return Binning(*binning_fields(text))
    return binning_of(call_settings.decode(text).request)
