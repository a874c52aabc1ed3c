"""Histograms of tensors, in PyTorch's own operations."""

import torch
from torch import Tensor

from gpuvivid.arrays.binning import INVALID_COUNT, Binning, binning_of, shares_of
from gpuvivid.arrays.buffers import is_transformed
from gpuvivid.arrays.tensors import formulas, fused
from gpuvivid.arrays.tensors.call_settings import Settings
from gpuvivid.arrays.tensors.tensor_input import read_tensor
from gpuvivid.color.constants import constants_for
from gpuvivid.engine.choice import get_backend

_DEVICES_WITH_FLOAT64 = ("cpu", "cuda")


def empty_counts(image: Tensor, mask: Tensor | None, settings: Settings) -> Tensor:
    """Return a tensor with the shape and dtype of the counts."""
    given = read_tensor(image, mask, settings.options)
    shape = (*given.samples.shape[:-3], binning_of(settings.request).bins)
    return image.new_empty(shape, dtype=torch.int64)


def counts(image: Tensor, mask: Tensor | None, settings: Settings) -> Tensor:
    """Return each image's counts, where `fused.backend_for` finds no kernel."""
    if image.is_cpu and not is_transformed(image):  # as `score` would, to the last count
        return fused.counts(image, mask, settings, get_backend(settings.backend, settings.threads))
    values = formulas.pixel_map(image, mask, settings)
    totals = _add_up(values, None, binning_of(settings.request), False, torch.int64)
    given = read_tensor(image, mask, settings.options)
    is_valid = given.valid_images(constants_for(given.encoding))
    return torch.where(is_valid[..., None], totals, INVALID_COUNT)


def shares(values: Tensor, weights: Tensor | None, binning: Binning, soft: bool) -> Tensor:
    """Return the soft or weighted histogram of each map, in the maps' dtype."""
    # In float32, a bin that holds a million pixels would round away much of each further share.
    dtype = torch.float64 if values.device.type in _DEVICES_WITH_FLOAT64 else values.dtype
    return _add_up(values, weights, binning, soft, dtype).to(values.dtype)


def _add_up(
    values: Tensor, weights: Tensor | None, binning: Binning, soft: bool, dtype: torch.dtype
) -> Tensor:
    totals = values.new_zeros((*values.shape[:-2], binning.bins), dtype=dtype)
    for part in shares_of(torch, values, weights, binning, soft):
        totals = totals.scatter_add(
            -1, part.bins.long().flatten(-2), part.amounts.to(dtype).flatten(-2)
        )
    return totals
