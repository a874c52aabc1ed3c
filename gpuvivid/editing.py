"""Edits of arrays. Each returns an image of the input's kind, dtype and layout, on its device."""

from typing import Any, Unpack

from gpuvivid.backends import get_backend
from gpuvivid.backends.base import Backend
from gpuvivid.inputs import ImageOptions, Planes, is_pillow, like_input, to_picture
from gpuvivid.operations import (
    Operation,
    adjust_operation,
    apply,
    runge_operation,
    vibrancy_operation,
)
from gpuvivid.picture import Picture


class EditOptions(ImageOptions, total=False):
    backend: str | Backend | None
    threads: int | None


def as_given(edited: Picture, image: Any, picture: Picture, channel_axis: int = -1) -> Any:
    """The edited picture in the form that `image` has."""
    if isinstance(image, Planes):
        given = {name: plane for name, plane in zip(Planes._fields, image[:4]) if plane is not None}
        arrays = (a.reshape(plane.shape) for a, plane in zip(edited.arrays, given.values()))
        return image._replace(**{n: like_input(a, image, picture) for n, a in zip(given, arrays)})
    array = edited.arrays[0][0]
    if is_pillow(image):
        from gpuvivid.media.pillow_images import pillow_like

        return pillow_like(like_input(array, image, picture), image)
    axes = [0, 1]
    axes.insert(channel_axis % 3, 2)
    return like_input(array.transpose(axes), image, picture)


def _edit(
    image: Any,
    operation: Operation,
    backend: str | Backend | None = None,
    threads: int | None = None,
    **options: Unpack[ImageOptions],
) -> Any:
    picture = to_picture(image, **options)
    edited = apply(picture, operation, get_backend(backend, threads))
    return as_given(edited, image, picture, options.get("channel_axis", -1))


def vibrancy(image: Any, amount: float, method: str = "yuv", **options: Unpack[EditOptions]) -> Any:
    """Boost dull colours most. 0 changes nothing, and a negative amount dulls them.

    The methods are `yuv`, `yuv_magnitude`, `hsl` and `rgb`. On `Planes`, the first two change
    only chroma, and the result shares the input's luma.
    """
    return _edit(image, vibrancy_operation(amount, method), **options)


def adjust(image: Any, scale: str, amount: float, **options: Unpack[EditOptions]) -> Any:
    """Move one of Cho's four scales, or Berns's vividness or depth, by `amount`.

    A colour that leaves the gamut loses chroma at constant CIELAB hue.
    """
    return _edit(image, adjust_operation(scale, amount), **options)


def runge_edit(
    image: Any,
    *,
    grayness_power: float = 1.0,
    lightness_power: float = 1.0,
    hue_shift: float = 0.0,
    hue_contrast: float = 0.0,
    window: int = 5,
    hue_location: str = "mean",
    **options: Unpack[EditOptions],
) -> Any:
    """Restrepo and Junco's edits. `hue_shift` is in degrees.

    A `grayness_power` above 1 moves colours away from mid-grey, and a `lightness_power` above 1
    darkens. `hue_contrast` pushes each hue away from its window's circular mean or median.
    """
    settings = grayness_power, lightness_power, hue_shift, hue_contrast, window, hue_location
    return _edit(image, runge_operation(*settings), **options)
