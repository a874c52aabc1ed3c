"""Users' arrays, planes, frames and Pillow images to pictures."""

import math
import sys
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, library_of, native_order
from gpuvivid.arrays.planes import Planes, picture_of_planes
from gpuvivid.color.encoding import Encoding, apply_tags, parse_tags
from gpuvivid.engine.picture import ABSENT, Layout, Picture, beside, packed_layout, storage_of
from gpuvivid.errors import unknown

_MODELS = {"srgb": "rgb", "rgb": "rgb", "hsv": "hsv", "hsl": "hsl", "ycbcr": "ycbcr"}
_MOST_PIXELS = 2**31 - 1024
_CHANNELS = (1, 3, 4)

ValueRange = tuple[float, float] | None


class Reading(NamedTuple):
    """The keywords that say how an array is to be read."""

    channel_order: str | None = None
    channel_axis: int = -1
    space: str = "srgb"
    mask: Any = None
    bit_depth: int | None = None
    tags: tuple[str | None, ...] = (None, None, None, None)
    value_range: ValueRange = None
    clip: bool = False


class Input(NamedTuple):
    """What the user gave, as a picture whose images run through its leading axes."""

    image: Any
    picture: Picture
    leading: tuple[int, ...] = ()
    axis: int | None = -1
    """Of the channels. None if it has none."""


def read(image: Any, reading: Reading, tracks: bool = False, may_wait: bool = True) -> Input:
    """A caller that `tracks` gradients gets no warning of their loss. Unless it `may_wait` for a
    GPU, NaN in a device array's alpha is left to it."""
    library = library_of(image)
    if library in ("PIL.Image", "av") or isinstance(image, Planes):
        given = _described(image, library, reading)
    else:
        given = _array(image, library, reading, tracks)
        picture = given.picture
        is_checked = has_float_alpha(picture) and reading.mask is None
        if (
            is_checked
            and (may_wait or picture.on_host)
            and np.isnan(float(picture.arrays[0][..., 3].min()))
        ):
            raise ValueError(
                "image contains NaN in its alpha. Replace it, with 0 to leave a pixel out."
            )
    return given if reading.mask is None else _masked(given, reading.mask)


def has_float_alpha(picture: Picture) -> bool:
    return not picture.encoding.depth and picture.layout.places[3] != ABSENT


def _described(image: Any, library: str, reading: Reading) -> Input:
    tags = parse_tags(*reading.tags)
    if reading.value_range is not None:
        raise ValueError("value_range is for arrays of RGB; this image states its own")
    if isinstance(image, Planes):
        picture = picture_of_planes(image, reading.bit_depth, tags)
        encoding = _with_range(picture.encoding, None, reading.clip)
        return Input(image, picture._replace(encoding=encoding), tuple(np.shape(image.y)[:-2]))
    order, axis, space, _, bit_depth = reading[:5]
    if (order or "rgb", axis, space, bit_depth) != ("rgb", -1, "srgb", None):
        kind = "a video frame" if library == "av" else "a Pillow image"
        raise ValueError(f"{kind} states its own layout; pass an array to override it")
    if library == "av":
        from gpuvivid.media.video.frame_planes import picture_of_frame

        return Input(image, picture_of_frame(image, tags))
    from gpuvivid.media.stills.pillow import picture_of_pillow

    return Input(image, picture_of_pillow(image, tags))


def _array(image: Any, library: str, reading: Reading, tracks: bool) -> Input:
    array = native_order(as_buffer(image.detach() if tracks and library == "torch" else image))
    order, channel_axis, space, _, bit_depth, names, value_range, clip = reading
    axis = _checked_axis(array.shape, channel_axis)
    array = channels_last(array, axis)
    leading = array.shape[:-3]
    array = array.reshape(-1, *array.shape[-3:]) if leading else array[None]
    form = _describe(
        array.dtype,
        array.shape[3],
        order or ("bgr" if library.startswith("cv2") else "rgb"),
        space,
        bit_depth,
        names,
        array.shape[1:3] if space == "ycbcr" else (0, 0),
        None if value_range is None else tuple(np.ravel(value_range).tolist()),
        bool(clip),
    )
    return Input(image, Picture((array,), *form), leading, axis)


def moved_axis(array: Any, source: int, target: int) -> Any:
    """For NumPy, CuPy and PyTorch alike."""
    axes = list(range(array.ndim))
    axes.insert(target % array.ndim, axes.pop(source))
    return array.permute(axes) if hasattr(array, "permute") else array.transpose(axes)


def channels_last(array: Any, axis: int | None) -> Any:
    return (
        array[..., None] if axis is None else array if axis == -1 else moved_axis(array, axis, -1)
    )


@lru_cache(maxsize=256)
def _checked_axis(shape: tuple[int, ...], axis: int) -> int | None:
    if 0 in shape:
        raise ValueError(f"image is empty: its shape is {shape}")
    if len(shape) < 2:
        raise ValueError(f"image has shape {shape}; it must be (height, width, 3)")
    if len(shape) == 2:
        if shape[axis if axis in (0, -2) else -1] == 3:
            raise ValueError(
                f"image has shape {shape}, which may be grey or a list of colours. Pass "
                "image[..., None] if it is grey, and image[None] if they are colours."
            )
        _checked_axis((*shape, 1), -1)
        return None
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"channel_axis is {axis}, but the image has shape {shape}")
    others = [i for i in (len(shape) - 3, len(shape) - 1) if i != axis % len(shape)]
    likely = next((i for i in others if shape[i] in (3, 4)), None)
    if len(shape) > 3 and axis % len(shape) == 0 and likely is not None:
        raise ValueError(
            f"channel_axis={axis} would take the batch of {shape} for its colours. It counts the "
            f"batch's axes too: pass channel_axis={likely}. If colours do come first, move them."
        )
    if shape[axis] not in _CHANNELS:
        likely = next((i for i in others if shape[i] == 1), None) if likely is None else likely
        raise ValueError(
            f"image has shape {shape}, so {shape[axis]} channels; it needs 3, 4 with alpha, or 1 "
            "for grey." + ("" if likely is None else f" Perhaps pass channel_axis={likely}.")
        )
    if math.prod([n for i, n in enumerate(shape) if i != axis % len(shape)][-2:]) > _MOST_PIXELS:
        raise ValueError(f"image has shape {shape}; the limit is 2^31 pixels")
    return axis


@lru_cache(maxsize=256)
def _describe(
    dtype: np.dtype[Any],
    channels: int,
    order: str,
    space: str,
    bit_depth: int | None,
    names: tuple[str | None, ...],
    size: tuple[int, int],
    value_range: tuple[float, ...] | None,
    clip: bool,
) -> tuple[Layout, Encoding]:
    if order.lower() not in ("rgb", "bgr", "rgba", "bgra"):
        raise unknown("channel_order", order, ("rgb", "bgr"))
    if space not in _MODELS:
        raise unknown("space", space, _MODELS)
    if channels == 1 and _MODELS[space] != "rgb":
        raise ValueError(f"{space} needs three channels, and the image has one")
    storage = _with_range(storage_of(dtype, _MODELS[space], bit_depth), value_range, clip)
    usual_range = "limited" if space == "ycbcr" else "full"
    encoding, _ = apply_tags(storage, parse_tags(*names), size[1], size[0], usual_range)
    return packed_layout(channels, order.lower()[0] == "b", encoding.may_be_invalid), encoding


def _with_range(e: Encoding, value_range: tuple[float, ...] | None, clip: bool) -> Encoding:
    e = e._replace(clips=clip and not e.depth)
    if value_range is None:
        return e
    if len(value_range) != 2 or not -1e7 <= value_range[0] < value_range[1] <= 1e7:
        raise ValueError(f"value_range is {value_range}; it must be (black, white), as in (-1, 1)")
    low, high = map(float, value_range)
    if e.depth and (low, high) != (0, 2**e.depth - 1):
        raise ValueError(
            f"value_range is {value_range}, but these integers run from 0 to {2**e.depth - 1}. "
            "Pass floats, or bit_depth."
        )
    if e.model != "rgb" and not e.depth and (low, high) != (0, 1):
        raise ValueError(f"value_range is for RGB; {e.model} floats must lie in [0, 1]")
    return e if e.depth else e._replace(value_range=(low, high))


def _masked(given: Input, mask: Any) -> Input:
    picture = given.picture
    mask = beside(as_buffer(mask, "mask"), picture.arrays[0])
    if mask.dtype.kind not in "bui":
        raise TypeError(
            f"mask has dtype {mask.dtype}; it must be bool or integer, as in mask > 0.5"
        )
    shape = (*(given.leading or (1,)), *picture.shape[1:])
    spreads = mask.ndim == len(shape) and all(m in (1, n) for m, n in zip(mask.shape, shape))
    if mask.shape[-2:] != shape[-2:] or not (mask.ndim == 2 or spreads):
        raise ValueError(
            f"mask has shape {mask.shape}, but the image's is {(*given.leading, *shape[-2:])}"
        )
    xp = np if picture.on_host else sys.modules["cupy"]
    with nullcontext() if picture.on_host else mask.device:
        mask = xp.broadcast_to(mask if mask.dtype.kind == "b" else mask != 0, shape)
        return given._replace(picture=picture._replace(mask=mask.reshape(picture.shape)))
