"""Edits of arrays. Each returns an image of the input's kind, dtype and layout, on its device."""

from typing import Any

from gpuvivid.arrays.applying import apply, as_color, describe_shortfall
from gpuvivid.arrays.buffers import callers_stream, is_tensor
from gpuvivid.arrays.interpretation import InputOptions, ValueRange, read_input
from gpuvivid.arrays.operations import (
    METHODS,
    Operation,
    adjust_operation,
    runge_operation,
    vibrancy_operation,
)
from gpuvivid.arrays.returning import as_given
from gpuvivid.engine.backend import Backend, in_parts
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import public, warn


def _edit(image: object, operation: Operation, options: InputOptions, backend: Backend) -> object:
    """Apply the operation, and return an image of the same kind as the input."""
    if is_tensor(image) and operation.name in METHODS:
        from gpuvivid.arrays.tensors.calls import edit_tensor, needs_formulas

        if needs_formulas(image, options.mask):
            return edit_tensor(image, operation, options)
    with callers_stream(image):
        return _edit_array(image, operation, options, backend)


def _edit_array(
    image: object, operation: Operation, options: InputOptions, backend: Backend
) -> object:
    given = read_input(image, options)
    picture = as_color(given.picture)
    if shortfall := describe_shortfall(picture, operation, backend):
        warn(shortfall)
    arrays = in_parts(lambda part: apply(part, operation, backend).arrays, picture)
    stays_grey = operation.name not in ("cho_blackness", "cho_whiteness")
    return as_given(picture._replace(arrays=tuple(arrays)), given, stays_grey)


@public
def vibrancy(
    image: object,
    amount: float,
    method: str = "yuv",
    *,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Any:
    """Boost colours, the dull ones most.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    amount
        0 changes nothing, 0.5 is a clear boost, and a negative amount dulls.
    method
        "natural" holds hue and lightness, and spares skin. The others are "yuv", "yuv_magnitude",
        "hsl" and "rgb". On `Planes` the first two of those change only chroma, and share luma.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    An image of the input's kind, dtype and layout, on its device.

    Examples
    --------
    >>> vibrancy(np.array([[[150, 100, 100]]], np.uint8), 0.5, "hsl").tolist()
    [[[160, 90, 90]]]
    """
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    return _edit(image, vibrancy_operation(amount, method), options, get_backend(backend, threads))


@public
def adjust(
    image: object,
    scale: str,
    amount: float,
    *,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Any:
    """Move a scale. It warns if the gamut keeps it far from the amount.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    scale
        One of Cho's four, "berns_vividness" or "berns_depth".
    amount
        In the scale's own units.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    An image of the input's kind, dtype and layout, on its device.

    Examples
    --------
    >>> adjust(np.full((1, 1, 3), 119, np.uint8), "berns_depth", 10).tolist()
    [[[94, 94, 94]]]
    """
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    return _edit(image, adjust_operation(scale, amount), options, get_backend(backend, threads))


@public
def runge_edit(
    image: object,
    *,
    grayness_power: float = 1.0,
    lightness_power: float = 1.0,
    hue_shift: float = 0.0,
    hue_contrast: float = 0.0,
    window: int = 5,
    hue_location: str = "mean",
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Any:
    """Apply Restrepo and Junco's edits on the Runge ball.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    grayness_power, lightness_power
        Above 1, the first moves colours away from mid-grey and the second darkens.
    hue_shift
        In degrees.
    hue_contrast, window, hue_location
        How far to push each hue from the "mean" or "median" of the window around it.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    An image of the input's kind, dtype and layout, on its device.

    Examples
    --------
    >>> runge_edit(np.array([[[255, 0, 0]]], np.uint8), hue_shift=120).tolist()
    [[[0, 255, 0]]]
    """
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    operation = runge_operation(
        grayness_power=grayness_power,
        lightness_power=lightness_power,
        hue_shift=hue_shift,
        hue_contrast=hue_contrast,
        window=window,
        hue_location=hue_location,
    )
    return _edit(image, operation, options, get_backend(backend, threads))
