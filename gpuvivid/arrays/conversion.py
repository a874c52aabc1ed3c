"""Conversion between colour spaces."""

from typing import Any

from gpuvivid.arrays.buffers import is_tensor
from gpuvivid.arrays.coordinates import SPACES as SPACES
from gpuvivid.arrays.coordinates import convert_array
from gpuvivid.arrays.interpretation import Clip, InputOptions, ValueRange
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend
from gpuvivid.errors import public_traceable


@public_traceable
def convert(
    image: object,
    source: str,
    target: str,
    *,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: Clip = False,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Any:
    """Convert colours from one space to another.

    Parameters
    ----------
    image
        Colours in an array of any rank. sRGB may also be `Planes` or a Pillow image.
    source, target
        srgb, xyz, lab, lch, cho, cam16_ucs, hsv, hsl, hsi, rho_mu or runge.
    viewing
        The conditions of cam16_ucs.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
        With clip="straight_through", a clipped sample still gets a gradient.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    float32 coordinates on the input's device, or float64 for float64 tensors and NumPy arrays.

    Examples
    --------
    >>> convert(np.array([1.0, 0.0, 0.0]), "srgb", "lab").round(1).tolist()
    [53.2, 80.1, 67.2]
    """
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    if is_tensor(image):
        from gpuvivid.arrays.tensors.calls import convert_tensor

        return convert_tensor(image, source, target, viewing, options, backend, threads)
    return convert_array(image, source, target, viewing, options, backend, threads)
