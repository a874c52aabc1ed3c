"""Raises, for a tensor on any device, the errors that an invalid NumPy array would get."""

from dataclasses import replace

import torch
from torch import Tensor

from gpuvivid.arrays import coordinates
from gpuvivid.arrays.interpretation import read_input
from gpuvivid.arrays.tensors.call_settings import Settings
from gpuvivid.arrays.tensors.tensor_input import (
    read_color_tensor,
    read_tensor,
    valid_colors,
)
from gpuvivid.color.constants import constants_for
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.validity import invalid_samples_error, no_pixels_error


def check_samples(image: Tensor, mask: Tensor | None, settings: Settings) -> None:
    """Raise the error that says what is wrong with an invalid image. A GPU is waited for."""
    tensor = read_tensor(image, mask, settings.options)
    if not tensor.valid_images(constants_for(tensor.encoding)).all():
        raise invalid_samples_error(_on_host(image, mask, settings))


def check_pixels_remain(image: Tensor, mask: Tensor | None, settings: Settings) -> None:
    """Do as `check_samples` does, and refuse an image whose every pixel is left out."""
    check_samples(image, mask, settings)
    kept = read_tensor(image, mask, settings.options).kept()
    if kept is not None and not (pixels := kept.sum((-2, -1)).flatten()).all():
        raise no_pixels_error(int(pixels.argmin()), len(pixels))


def check_edit(image: Tensor, mask: Tensor | None, settings: Settings) -> None:
    """Refuse invalid samples anywhere in an image on the host, as an edit does."""
    if image.is_cpu:
        tensor = read_tensor(image, mask, settings.options)
        picture = _on_host(image, mask, settings)
        if not tensor.valid_pixels(constants_for(tensor.encoding)).all():
            raise invalid_samples_error(picture, skip_left_out=False)


def check_colors(image: Tensor, _mask: None, settings: Settings) -> None:
    """Raise the error that says what is wrong with colours that cannot be converted."""
    given, conversion = read_color_tensor(image, settings)
    if not valid_colors(given, conversion, settings.source).all():
        host, _ = coordinates.read_colors(_host_array(image), settings.source, settings.options)
        picture = host.picture._replace(layout=given.layout)
        if not conversion.is_image:
            coordinates.check_coordinates(picture, settings.source)
        raise invalid_samples_error(picture)


def _host_array(tensor: Tensor) -> Buffer:
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _on_host(image: Tensor, mask: Tensor | None, settings: Settings) -> Picture:
    """Return the picture in host memory. Reading it raises for bad weights or alpha."""
    options = replace(settings.options, mask=None if mask is None else _host_array(mask))
    return read_input(_host_array(image), options, takes_weights=True).picture
