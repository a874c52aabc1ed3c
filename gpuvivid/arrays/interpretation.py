"""Turns users' arrays, planes, video frames and Pillow images into pictures."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, library_of, native_order, on_device_of
from gpuvivid.arrays.planes import Planes, picture_of_planes
from gpuvivid.color.encoding import Encoding, apply_tags, parse_tags
from gpuvivid.engine.picture import (
    ABSENT,
    Buffer,
    Layout,
    Picture,
    beside,
    packed_layout,
    storage_of,
)
from gpuvivid.errors import unknown

LARGEST_SAMPLE = 1e7

_MODEL_OF_SPACE = {"srgb": "rgb", "rgb": "rgb", "hsv": "hsv", "hsl": "hsl", "ycbcr": "ycbcr"}
_MAX_PIXELS = 2**31 - 1024
_CHANNEL_COUNTS = (1, 3, 4)

ValueRange = tuple[float, float] | None
Clip = bool | Literal["straight_through"]


@dataclass(slots=True, kw_only=True)
class InputOptions:
    """The keywords of the array functions that say how to interpret an image."""

    channel_order: str | None = None
    channel_axis: int = -1
    bit_depth: int | None = None
    value_range: ValueRange = None
    clip: Clip = False
    space: str = "srgb"
    mask: object = None
    matrix: str | None = None
    range: str | None = None
    transfer: str | None = None
    primaries: str | None = None

    @property
    def clips(self) -> bool:
        """Whether floats outside the range are clipped."""
        if isinstance(self.clip, str) and self.clip != "straight_through":
            raise ValueError(f"clip is {self.clip!r}; it must be True, False or 'straight_through'")
        return bool(self.clip)

    @property
    def is_straight_through(self) -> bool:
        """Whether a clipped sample gets the gradient of the value that it is clipped to."""
        return self.clip == "straight_through"


class Input(NamedTuple):
    """A user's image, a picture of it, and what is needed to return results in its shape."""

    image: Any
    picture: Picture
    batch_shape: tuple[int, ...] = ()
    """The image's leading axes, which the picture flattens into one."""
    channel_axis: int | None = -1
    """None for a grey image without such an axis."""
    weights: Buffer | None = None
    """A float mask, as (images, rows, columns). The picture's mask is where it is not 0."""


def read_input(
    image: object, options: InputOptions, *, may_wait: bool = True, takes_weights: bool = False
) -> Input:
    """Check an image against its options, and wrap it as a picture.

    A tensor that requires a gradient draws a warning. A float mask needs `takes_weights`.
    Finding NaN in the alpha of a GPU array means waiting for the GPU, so a caller that
    passes `may_wait=False` must handle that case itself.
    """
    library = library_of(image)
    if library in ("PIL.Image", "av") or isinstance(image, Planes):
        given = _read_self_describing(image, library, options)
    else:
        given = _read_array(image, library, options)
        picture = given.picture
        uses_float_alpha = has_float_alpha(picture) and options.mask is None
        if uses_float_alpha and (may_wait or picture.on_host):
            _check_alpha(picture)
    if options.mask is None:
        return given
    return _with_mask(given, options.mask, takes_weights)


def has_float_alpha(picture: Picture) -> bool:
    """Return whether the picture has an alpha channel that could hold NaN."""
    return not picture.encoding.depth and picture.layout.places[3] != ABSENT


def _check_alpha(picture: Picture) -> None:
    with on_device_of(picture.arrays[0]):
        least = float(picture.arrays[0][..., 3].min())
    if np.isnan(least):
        raise ValueError(
            "image contains NaN in its alpha. Replace it, with 0 to leave a pixel out."
        )


def _read_self_describing(image: Any, library: str, options: InputOptions) -> Input:
    """Read `Planes`, a PyAV frame or a Pillow image, each of which states its own layout."""
    tags = parse_tags(options.matrix, options.range, options.transfer, options.primaries)
    if options.value_range is not None:
        raise ValueError("value_range is for arrays of RGB; this image states its own")
    if isinstance(image, Planes):
        picture = picture_of_planes(image, options.bit_depth, tags)
        encoding = _with_range(picture.encoding, None, options.clips)
        return Input(
            image=image,
            picture=picture._replace(encoding=encoding),
            batch_shape=tuple(np.shape(image.y)[:-2]),
        )
    if (
        (options.channel_order or "rgb") != "rgb"
        or options.channel_axis != -1
        or options.space != "srgb"
        or options.bit_depth is not None
    ):
        kind = "a video frame" if library == "av" else "a Pillow image"
        raise ValueError(f"{kind} states its own layout; pass an array to override it")
    if library == "av":
        from gpuvivid.media.video.frame_planes import picture_of_frame

        return Input(image=image, picture=picture_of_frame(image, tags))
    from gpuvivid.media.stills.pillow import picture_from_pillow

    return Input(image=image, picture=picture_from_pillow(image, tags))


def _read_array(image: Any, library: str, options: InputOptions) -> Input:
    array = native_order(as_buffer(image))
    axis = _check_known_shape(array.shape, options.channel_axis)
    array = channels_last(array, axis)
    batch_shape = array.shape[:-3]
    with on_device_of(array):  # reshaping may copy
        array = array.reshape(-1, *array.shape[-3:]) if batch_shape else array[None]
    default_order = "bgr" if library.startswith("cv2") else "rgb"
    layout, encoding = array_format(array.shape, array.dtype, options, default_order)
    picture = Picture((array,), layout, encoding)
    return Input(image=image, picture=picture, batch_shape=batch_shape, channel_axis=axis)


def array_format(
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
    options: InputOptions,
    default_order: str = "rgb",
) -> tuple[Layout, Encoding]:
    """Return the layout and encoding of an array of this shape, whose channels come last."""
    value_range = None
    if options.value_range is not None:
        value_range = tuple(np.ravel(options.value_range).tolist())
    # Only Y'CbCr's default matrix depends on the size. Other arrays share one cache entry.
    size = (0, 0)
    if options.space == "ycbcr" and options.matrix is None:
        size = (int(shape[-3]), int(shape[-2]))
    return _layout_and_encoding(
        dtype,
        int(shape[-1]),
        options.channel_order or default_order,
        options.space,
        options.bit_depth,
        (options.matrix, options.range, options.transfer, options.primaries),
        size,
        value_range,
        options.clips,
    )


def moved_axis(array: Buffer, source: int, target: int) -> Buffer:
    """Return a view with one axis moved, as `np.moveaxis` does. It takes a tensor too."""
    axes = list(range(array.ndim))
    axes.insert(target % array.ndim, axes.pop(source))
    return array.permute(axes) if hasattr(array, "permute") else array.transpose(axes)


def channels_last(array: Buffer, axis: int | None) -> Buffer:
    """Return a view with the channel axis last, adding one if `axis` is None."""
    if axis is None:
        return array[..., None]
    if axis == -1:
        return array
    return moved_axis(array, axis, -1)


def check_shape(shape: tuple[int, ...], axis: int) -> int | None:
    """Refuse a shape that is not an image's. Return its channel axis, or None if it is 2-D."""
    rank = len(shape)
    if 0 in shape:
        raise ValueError(f"image is empty: its shape is {shape}")
    if rank < 2:
        raise ValueError(f"image has shape {shape}; it must be (height, width, 3)")
    if rank == 2:
        if shape[axis if axis in (0, -2) else -1] == 3:
            raise ValueError(
                f"image has shape {shape}, which may be grey or a list of colours. Pass "
                "image[..., None] if it is grey, and image[None] if they are colours."
            )
        return None
    if not -rank <= axis < rank:
        raise ValueError(f"channel_axis is {axis}, but the image has shape {shape}")
    _check_channel_axis(shape, axis)
    return axis


@lru_cache(maxsize=256)
def _check_known_shape(shape: tuple[int, ...], axis: int) -> int | None:
    """Do as `check_shape` does, and refuse an image that is too large for the kernels."""
    channel_axis = check_shape(shape, axis)
    sizes = list(shape)
    if channel_axis is not None:
        del sizes[channel_axis]
    if math.prod(sizes[-2:]) > _MAX_PIXELS:
        raise ValueError(f"image has shape {shape}; the limit is 2^31 pixels")
    return channel_axis


def _check_channel_axis(shape: tuple[int, ...], axis: int) -> None:
    """Refuse an axis that does not look like channels, and suggest one that does."""
    rank = len(shape)
    candidates = [i for i in (rank - 3, rank - 1) if i != axis % rank]
    takes_batch_axis = rank > 3 and axis % rank == 0
    if not takes_batch_axis and shape[axis] in _CHANNEL_COUNTS:
        return  # before the other sizes are compared, which would tie a compiled graph to them
    color_axes = [i for i in candidates if shape[i] in (3, 4)]
    if takes_batch_axis and color_axes:
        raise ValueError(
            f"channel_axis={axis} would take the batch of {shape} for its colours. It counts the "
            f"batch's axes too: pass channel_axis={color_axes[0]}. If colours do come first, "
            "move them."
        )
    if shape[axis] not in _CHANNEL_COUNTS:
        likely = color_axes or [i for i in candidates if shape[i] == 1]
        advice = f" Perhaps pass channel_axis={likely[0]}." if likely else ""
        raise ValueError(
            f"image has shape {shape}, so {shape[axis]} channels; it needs 3, 4 with alpha, or 1 "
            f"for grey.{advice}"
        )


@lru_cache(maxsize=256)
def _layout_and_encoding(
    dtype: np.dtype[np.generic],
    channels: int,
    order: str,
    space: str,
    bit_depth: int | None,
    tag_names: tuple[str | None, ...],
    size: tuple[int, int],
    value_range: tuple[float, ...] | None,
    clip: bool,
) -> tuple[Layout, Encoding]:
    if order.lower() not in ("rgb", "bgr", "rgba", "bgra"):
        raise unknown("channel_order", order, ("rgb", "bgr"))
    if space not in _MODEL_OF_SPACE:
        raise unknown("space", space, _MODEL_OF_SPACE)
    model = _MODEL_OF_SPACE[space]
    if channels == 1 and model != "rgb":
        raise ValueError(f"{space} needs three channels, and the image has one")
    storage = _with_range(storage_of(dtype, model, bit_depth), value_range, clip)
    usual_range = "limited" if space == "ycbcr" else "full"
    height, width = size
    encoding, _ = apply_tags(storage, parse_tags(*tag_names), width, height, usual_range)
    is_bgr = order.lower().startswith("bgr")
    return packed_layout(channels, is_bgr, encoding.may_be_invalid), encoding


def _with_range(encoding: Encoding, value_range: tuple[float, ...] | None, clip: bool) -> Encoding:
    """Return the encoding with `value_range` and `clip` applied. They affect only floats."""
    encoding = encoding._replace(clips=clip and not encoding.depth)
    if value_range is None:
        return encoding
    if len(value_range) != 2 or not (
        -LARGEST_SAMPLE <= value_range[0] < value_range[1] <= LARGEST_SAMPLE
    ):
        raise ValueError(f"value_range is {value_range}; it must be (black, white), as in (-1, 1)")
    black, white = map(float, value_range)
    if encoding.depth:
        largest_code = 2**encoding.depth - 1
        if (black, white) != (0, largest_code):
            raise ValueError(
                f"value_range is {value_range}, but these integers run from 0 to {largest_code}. "
                "Pass floats, or bit_depth."
            )
        return encoding
    if encoding.model != "rgb" and (black, white) != (0, 1):
        raise ValueError(f"value_range is for RGB; {encoding.model} floats must lie in [0, 1]")
    return encoding._replace(value_range=(black, white))


def aligned_mask(mask: Buffer, shape: tuple[int, ...], channel_axis: int | None) -> Buffer:
    """Return a view of a mask that broadcasts to `shape`: an image's, without its channels.

    The mask may have an axis of one channel, where the image has its own or before the rows.
    It may be a tensor.
    """
    views = [mask]
    if mask.ndim == len(shape) + 1:
        axes = [axis for axis in (channel_axis or 0, -3) if mask.shape[axis] == 1]
        views = [mask.squeeze(axis) for axis in axes]
    for view in views:
        if view.ndim not in (2, len(shape)) or tuple(view.shape[-2:]) != shape[-2:]:
            continue
        if view.ndim == 2 or all(m == n or m == 1 for m, n in zip(view.shape, shape)):
            return view
    raise ValueError(f"mask has shape {tuple(mask.shape)}, but the image's is {shape}")


def _with_mask(given: Input, user_mask: object, takes_weights: bool) -> Input:
    """Return the input with the mask checked, moved to its device and broadcast to its shape."""
    picture = given.picture
    mask = beside(as_buffer(user_mask, "mask"), picture.arrays[0])
    is_weights = takes_weights and mask.dtype.kind == "f"
    if mask.dtype.kind not in "bui" and not is_weights:
        raise TypeError(
            f"mask has dtype {mask.dtype}; it must be bool or integer, as in mask > 0.5. "
            "measure(), pixel_map() and histogram() also take floats, as weights."
        )
    shape = (*given.batch_shape, *picture.shape[1:])
    mask = aligned_mask(mask, shape, given.channel_axis)

    def for_each_pixel(array: Buffer) -> Buffer:
        return np.broadcast_to(array, shape).reshape(picture.shape)

    with on_device_of(mask):
        if is_weights:
            if picture.on_host and not are_weights(mask).all():
                raise ValueError("mask holds floats, which are weights: finite, and not negative")
            given = given._replace(weights=for_each_pixel(mask))
        kept = mask if mask.dtype.kind == "b" else mask != 0
        return given._replace(picture=picture._replace(mask=for_each_pixel(kept)))


def are_weights(mask: Buffer) -> Buffer:
    """Return which floats of an array or a tensor can be weights."""
    return (mask >= 0) & (mask < math.inf)
