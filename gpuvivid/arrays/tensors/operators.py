"""Registers the operators with PyTorch: their kernels, shapes, and autograd and vmap rules.

Each takes an image, a mask or None, and the text of `call_settings.encode`.

The autograd rule is a kernel of its own, because `torch.library.register_autograd` refuses
`torch.func.grad` and drops forward-mode tangents in silence. Sitting inside the operator, the rule
also holds in a graph that was traced or exported.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gpuvivid.arrays.buffers import is_transformed
from gpuvivid.arrays.interpretation import aligned_mask
from gpuvivid.arrays.requests import check_mappable
from gpuvivid.arrays.tensors import counting, formulas, fused, refusals
from gpuvivid.arrays.tensors.call_settings import Settings, decode, with_channels_last
from gpuvivid.arrays.tensors.tensor_input import raises_errors, read_color_tensor, read_tensor
from gpuvivid.engine.backend import Backend

_library = torch.library.Library("gpuvivid", "FRAGMENT")


class _Definition(NamedTuple):
    """The functions that make up one operator."""

    name: str
    empty_result: Callable[[Tensor, Tensor | None, Settings], Tensor]
    formulas: Callable[[Tensor, Any, Settings], Tensor]
    fused: Callable[[Tensor, Any, Settings, Backend], Tensor]
    fused_gradient: Callable[[Tensor, Tensor, Tensor | None, Settings, Backend], Tensor] | None
    check: Callable[[Tensor, Any, Settings], None]
    """Raises for invalid samples."""
    first_batch_axis: int = 0
    """Where the image's leading axes begin in the result."""


def _operator(name: str) -> Any:
    return getattr(torch.ops.gpuvivid, name).default


def _empty_means(image: Tensor, mask: Tensor | None, settings: Settings) -> Tensor:
    given = read_tensor(image, mask, settings.options)
    shape = (len(settings.request.measures), *given.samples.shape[:-3])
    return image.new_empty(shape, dtype=given.float_dtype)


def _empty_map(image: Tensor, mask: Tensor | None, settings: Settings) -> Tensor:
    check_mappable(settings.request)
    given = read_tensor(image, mask, settings.options)
    return image.new_empty(given.samples.shape[:-1], dtype=given.float_dtype)


def _empty_colors(image: Tensor, _mask: None, settings: Settings) -> Tensor:
    given, conversion = read_color_tensor(image, settings)
    shape = (*given.samples.shape[:-1], 2 + len(conversion.chains))
    return image.new_empty(shape, dtype=given.float_dtype)


def _run(definition: _Definition, image: Tensor, mask: Tensor | None, text: str) -> Tensor:
    """Compute the result for real tensors, without a gradient."""
    settings = decode(text)
    image = image.detach()
    mask = None if mask is None else mask.detach()
    backend = fused.backend_for(image, settings)
    kernels_check = backend is not None and image.is_cpu
    if raises_errors(image) and not kernels_check:
        definition.check(image, mask, settings)
    if backend is None:
        return definition.formulas(image, mask, settings)
    return definition.fused(image, mask, settings, backend)


def _run_gradient(
    definition: _Definition, upstream: Tensor, image: Tensor, mask: Tensor | None, text: str
) -> Tensor:
    """Compute the image's gradient for real tensors."""
    settings = decode(text)
    backend = fused.backend_for(image, settings)
    if backend is None or definition.fused_gradient is None:
        raise RuntimeError(
            f"this graph holds a fused backward pass, which cannot run for {image.dtype} on "
            f"{image.device} with this back end. Trace or compile it again there."
        )
    mask = None if mask is None else mask.detach()
    return definition.fused_gradient(upstream.detach(), image.detach(), mask, settings, backend)


def _below_autograd(name: str, keys: Any, *arguments: object) -> Tensor:
    """Pass a call on from an autograd kernel, which received the dispatch `keys`."""
    return _operator(name).redispatch(keys.remove(keys.highestPriorityTypeId()), *arguments)


def _needs_gradient(tensor: Tensor | None) -> bool:
    return tensor is not None and tensor.requires_grad and torch.is_grad_enabled()


class _FusedGradient(torch.autograd.Function):  # type: ignore[misc]
    """An operator with fused kernels both ways. It saves only the image and the mask."""

    @staticmethod
    def forward(
        context: Any,
        image: Tensor,
        mask: Tensor | None,
        text: str,
        definition: _Definition,
        keys: object,
    ) -> Tensor:
        context.save_for_backward(image, mask)
        context.text = text
        context.definition = definition
        return _below_autograd(definition.name, keys, image, mask, text)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        image, mask = context.saved_tensors
        definition = context.definition
        is_differentiated = torch.is_grad_enabled()
        if is_differentiated or is_transformed(upstream):
            with torch.enable_grad():
                result = definition.formulas(image, mask, decode(context.text))
            (gradient,) = torch.autograd.grad(
                result, image, upstream, create_graph=is_differentiated
            )
        else:
            gradient = _operator(f"{definition.name}_backward")(upstream, image, mask, context.text)
        return gradient, None, None, None, None


def _differentiate(
    definition: _Definition, keys: object, image: Tensor, mask: Tensor | None, text: str
) -> Tensor:
    """Compute the result so that autograd can follow it: fused if it can be, or by the formulas."""
    is_plain = not is_transformed(image)
    if mask is not None and (_needs_gradient(mask) or is_transformed(mask)):
        is_plain = False
    if is_plain and not _needs_gradient(image):
        return _below_autograd(definition.name, keys, image, mask, text)
    settings = decode(text)
    if is_plain and definition.fused_gradient and fused.backend_for(image, settings):
        return _FusedGradient.apply(image, mask, text, definition, keys)
    if raises_errors(image):  # only the kernel sees the values, beneath any transforms
        detached_mask = None if mask is None else mask.detach()
        _below_autograd(definition.name, keys, image.detach(), detached_mask, text)
    return definition.formulas(image, mask, settings)


def _refuse_to_differentiate(name: str, keys: object, *arguments: object) -> Tensor:
    tensors = [argument for argument in arguments if isinstance(argument, Tensor)]
    if any(_needs_gradient(tensor) or is_transformed(tensor) for tensor in tensors):
        raise RuntimeError(
            "a backward pass that was traced without create_graph=True has no derivative. "
            "Trace it with create_graph=True, or call it under torch.no_grad()."
        )
    return _below_autograd(name, keys, *arguments)


def _batch_first(tensor: Tensor, axis: int | None, size: int) -> Tensor:
    return tensor.expand(size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)


def _vmap(
    definition: _Definition,
    info: Any,
    axes: tuple[int | None, ...],
    image: Tensor,
    mask: Tensor | None,
    text: str,
) -> tuple[Tensor, int]:
    """Make the mapped axis one more leading axis, so that one launch serves all of it."""
    settings = decode(text)
    images = _batch_first(image, axes[0], info.batch_size)
    # The rules for shapes apply to one image, which is what the caller's function sees.
    if definition.name == "convert":
        given, _ = read_color_tensor(images[0], settings)
    else:
        given = read_tensor(images[0], None, settings.options)
    if given.samples.ndim == images.ndim:  # grey, with no axis of channels
        samples = images[..., None]
    else:
        samples = images.movedim(1 + settings.options.channel_axis % given.samples.ndim, -1)
    if mask is not None:
        masks = _batch_first(mask, axes[1], info.batch_size)
        pixels = tuple(given.samples.shape[:-1])
        shape = aligned_mask(masks[0], pixels, given.channel_axis).shape
        mask = masks.reshape(info.batch_size, *[1] * (len(pixels) - len(shape)), *shape)
    result = _operator(definition.name)(samples, mask, with_channels_last(text))
    return result, definition.first_batch_axis


def _register(definition: _Definition) -> Any:
    """Define an operator, and its backward pass if that is fused. Return the operator."""
    name = definition.name

    def fake(image: Tensor, mask: Tensor | None, text: str) -> Tensor:
        return definition.empty_result(image, mask, decode(text))

    _library.define(f"{name}(Tensor image, Tensor? mask, str settings) -> Tensor")
    _library.impl(name, partial(_run, definition), "CompositeExplicitAutograd")
    _library.impl(name, partial(_differentiate, definition), "Autograd", with_keyset=True)
    torch.library.register_fake(f"gpuvivid::{name}", fake, lib=_library)
    torch.library.register_vmap(f"gpuvivid::{name}", partial(_vmap, definition), lib=_library)
    if definition.fused_gradient:
        _register_backward(definition)
    return _operator(name)


def _register_backward(definition: _Definition) -> None:
    name = f"{definition.name}_backward"

    def fake(_upstream: Tensor, image: Tensor, _mask: Tensor | None, _text: str) -> Tensor:
        return image.new_empty(image.shape)

    _library.define(f"{name}(Tensor upstream, Tensor image, Tensor? mask, str settings) -> Tensor")
    _library.impl(name, partial(_run_gradient, definition), "CompositeExplicitAutograd")
    _library.impl(name, partial(_refuse_to_differentiate, name), "Autograd", with_keyset=True)
    torch.library.register_fake(f"gpuvivid::{name}", fake, lib=_library)


measure = _register(
    _Definition(
        name="measure",
        empty_result=_empty_means,
        formulas=formulas.means,
        fused=fused.means,
        fused_gradient=fused.means_gradient,
        check=refusals.check_pixels_remain,
        first_batch_axis=1,
    )
)
pixel_map = _register(
    _Definition(
        name="pixel_map",
        empty_result=_empty_map,
        formulas=formulas.pixel_map,
        fused=fused.pixel_map,
        fused_gradient=fused.map_gradient,
        check=refusals.check_samples,
    )
)
convert = _register(
    _Definition(
        name="convert",
        empty_result=_empty_colors,
        formulas=formulas.converted,
        fused=fused.converted,
        fused_gradient=None,
        check=refusals.check_colors,
    )
)
histogram = _register(
    _Definition(
        name="histogram",
        empty_result=counting.empty_counts,
        formulas=counting.counts,
        fused=fused.counts,
        fused_gradient=None,
        check=refusals.check_samples,
    )
)
