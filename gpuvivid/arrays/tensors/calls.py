"""Turns a call of an array function on a tensor into a call of an operator.

torch.compile traces this module, so it looks at no shape and no value. The operators do that.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gpuvivid.arrays.buffers import as_buffer, as_tensor, is_traced
from gpuvivid.arrays.interpretation import InputOptions
from gpuvivid.arrays.operations import Operation
from gpuvivid.arrays.tensors import call_settings, formulas, fused, operators, refusals
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend


def settings_text(
    measures: str | Sequence[str],
    weight: Weight | None,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
    **others: object,
) -> str:
    """Return a call's keywords as the text that an operator takes."""
    if isinstance(backend, Backend):
        threads = backend.threads
        backend = backend.name
    keywords = {name: getattr(options, name) for name in call_settings.OPTION_NAMES}
    keywords.update(backend=backend, threads=threads, **others)
    if torch.compiler.is_dynamo_compiling():
        from gpuvivid.arrays.tensors import compiling

        fixed = compiling.fixed
        is_fixed = compiling.can_be_fixed(weight)
        encode = compiling.encode if is_fixed else compiling.encode_between_graphs
        return str(encode(fixed(measures), weight, fixed(viewing), fixed(keywords)))
    return call_settings.encode(measures, weight, viewing, keywords)


def _measure_names(text: str) -> Sequence[str]:
    if torch.compiler.is_dynamo_compiling():
        from gpuvivid.arrays.tensors.compiling import joined_measures

        return str(joined_measures(text)).split(",")
    return call_settings.decode(text).request.measures


def mask_tensor(mask: object, image: Tensor) -> Tensor | None:
    """Return a mask from any library as a tensor on the image's device."""
    if mask is None:
        return None
    if isinstance(mask, Tensor):
        tensor = mask
    elif torch.compiler.is_dynamo_compiling():
        tensor = torch.as_tensor(mask)
    else:
        array = as_buffer(mask, "mask").copy()  # PyTorch takes no negative strides
        tensor = torch.from_numpy(array) if isinstance(array, np.ndarray) else as_tensor(array)
    return tensor if tensor.device == image.device else tensor.to(image.device)


def measure_tensor(
    image: Tensor,
    measures: str | Sequence[str],
    weight: Weight | None,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> dict[str, Tensor]:
    """Return each image's means, by measure."""
    text = settings_text(measures, weight, viewing, options, backend, threads)
    means = operators.measure(image, mask_tensor(options.mask, image), text)
    return {name: means[i] for i, name in enumerate(_measure_names(text))}


def map_tensor(
    image: Tensor,
    measure: str,
    weight: Weight | None,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> Tensor:
    """Return a measure's value at each pixel."""
    text = settings_text(measure, weight, viewing, options, backend, threads)
    return operators.pixel_map(image, mask_tensor(options.mask, image), text)


def convert_tensor(
    image: Tensor,
    source: str,
    target: str,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> Tensor:
    """Return the colours in the target space."""
    text = settings_text(
        "vividness", None, viewing, options, backend, threads, source=source, target=target
    )
    return operators.convert(image, None, text).movedim(-1, options.channel_axis)


def needs_formulas(image: Tensor, mask: object) -> bool:
    """Return whether an edit must run in PyTorch's own operations.

    A float64 leaf must with gradients off too, since `gradcheck` relies on its precision.
    """
    if image.requires_grad and (torch.is_grad_enabled() or image.dtype == torch.float64):
        return True
    if is_traced(image) or (isinstance(mask, Tensor) and is_traced(mask)):
        return True
    return not (image.is_cpu or fused.cupy_can_read(image))


def edit_tensor(image: Tensor, operation: Operation, options: InputOptions) -> Tensor:
    """Return the edited image, computed with PyTorch's own operations."""
    mask = mask_tensor(options.mask, image)
    if mask is not None and mask.is_floating_point():
        raise TypeError(
            f"mask has dtype {mask.dtype}; it must be bool or integer, as in mask > 0.5"
        )
    text = settings_text("vividness", None, None, options, None, None)
    if not is_traced(image) and (mask is None or not is_traced(mask)):
        refusals.check_edit(image, mask, call_settings.decode(text))
    return formulas.edited(image, mask, options, operation)
