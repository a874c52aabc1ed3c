"""Users' arrays, planes and Pillow images to pictures."""

import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, is_pillow, native_order
from gpuvivid.arrays.planes import Planes, picture_of_planes
from gpuvivid.color.encoding import Encoding, apply_tags, parse_tags
from gpuvivid.engine.picture import (
    Layout,
    Picture,
    beside,
    packed_layout,
    storage_of,
)
from gpuvivid.errors import unknown

_MODELS = {"srgb": "rgb", "rgb": "rgb", "hsv": "hsv", "hsl": "hsl", "ycbcr": "ycbcr"}
_MOST_PIXELS = 2**31 - 1024


class Reading(NamedTuple):
    """The keywords that say how an array is to be read."""

    channel_order: str = "rgb"
    channel_axis: int = -1
    space: str = "srgb"
    mask: Any = None
    bit_depth: int | None = None
    tags: tuple[str | None, ...] = (None, None, None, None)


def to_picture(image: Any, reading: Reading, batch: bool = False) -> Picture:
    channel_order, channel_axis, space, mask, bit_depth, names = reading
    if type(image) is not np.ndarray and isinstance(image, Planes):
        picture = picture_of_planes(image, batch, bit_depth, parse_tags(*names))
    elif type(image) is not np.ndarray and is_pillow(image):
        from gpuvivid.media.stills.pillow import picture_of_pillow

        if (channel_order, channel_axis, space, bit_depth) != ("rgb", -1, "srgb", None):
            raise ValueError("a Pillow image states its own layout; pass an array to override it")
        picture = picture_of_pillow(image, parse_tags(*names))
    else:
        array = native_order(as_buffer(image))
        _check_shape(array.shape, 3 + batch, channel_axis)
        if channel_axis != -1:
            axes = [a for a in (0, 1, 2, 3)[: array.ndim] if a != channel_axis % array.ndim]
            array = array.transpose(*axes, channel_axis)
        array = array if batch else array[None]
        size = array.shape[1:3] if space == "ycbcr" else (0, 0)
        form = _describe(array.dtype, array.shape[3], channel_order, space, bit_depth, names, size)
        picture = Picture((array,), *form)
        if (
            not form[1].depth
            and array.shape[3] == 4
            and mask is None
            and np.isnan(float(array[..., 3].min()))
        ):
            raise ValueError(
                "image contains NaN in its alpha. Replace it, with 0 to leave a pixel out."
            )
    return picture if mask is None else _masked(picture, mask)


def _check_shape(shape: tuple[int, ...], dimensions: int, channel_axis: int) -> None:
    if len(shape) != dimensions:
        expected = "(height, width, 3)" if dimensions == 3 else "(count, height, width, 3)"
        hint = " score_batch() takes a batch." if len(shape) == 4 else ""
        raise ValueError(f"image has shape {shape}; it must be {expected}, or 4 with alpha.{hint}")
    if not -dimensions <= channel_axis < dimensions:
        raise ValueError(f"channel_axis is {channel_axis}, but the image has shape {shape}")
    if 0 in shape:
        raise ValueError(f"image is empty: its shape is {shape}")
    if shape[channel_axis] not in (3, 4):
        first = dimensions - 3
        hint = f" For channels first, pass channel_axis={first}." if shape[first] in (3, 4) else ""
        raise ValueError(
            f"image has shape {shape}, so {shape[channel_axis]} channels; it needs 3, or 4 with "
            f"alpha.{hint}"
        )
    if shape[-1] * shape[-2] * shape[-3] // shape[channel_axis] > _MOST_PIXELS:
        raise ValueError(f"image has shape {shape}; the limit is 2^31 pixels")


@lru_cache(maxsize=256)
def _describe(
    dtype: np.dtype[Any],
    channels: int,
    order: str,
    space: str,
    bit_depth: int | None,
    names: tuple[str | None, ...],
    size: tuple[int, int],
) -> tuple[Layout, Encoding]:
    if order.lower() not in ("rgb", "bgr", "rgba", "bgra"):
        raise unknown("channel_order", order, ("rgb", "bgr"))
    if space not in _MODELS:
        raise unknown("space", space, _MODELS)
    storage = storage_of(dtype, _MODELS[space], bit_depth)
    usual_range = "limited" if space == "ycbcr" else "full"
    encoding, _ = apply_tags(storage, parse_tags(*names), size[1], size[0], usual_range)
    return packed_layout(channels, order.lower()[0] == "b", encoding.may_be_invalid), encoding


def _masked(picture: Picture, mask: Any) -> Picture:
    mask = beside(as_buffer(mask, "mask"), picture.arrays[0])
    if mask.dtype.kind not in "bui":
        raise TypeError(
            f"mask has dtype {mask.dtype}; it must be bool or integer, as in mask > 0.5"
        )
    if mask.shape not in (picture.shape, picture.shape[1:]):
        raise ValueError(f"mask has shape {mask.shape}, but the image's is {picture.shape[1:]}")
    mask = mask if mask.dtype.kind == "b" else mask != 0
    xp = np if picture.on_host else sys.modules["cupy"]
    return picture._replace(mask=xp.broadcast_to(mask, picture.shape))
