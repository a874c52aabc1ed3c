"""Conversion between colour spaces."""

from typing import Any

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, is_pillow
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.reading import Reading, to_picture
from gpuvivid.arrays.requests import frozen_viewing
from gpuvivid.arrays.returning import like_input
from gpuvivid.color.constants import constants_for
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.routes import CUBE_SPACES, FROM_LIGHT, TO_LIGHT, to_signal, to_space
from gpuvivid.color.step import Chain
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import ABSENT, Buffer, Picture
from gpuvivid.engine.validity import invalid_samples
from gpuvivid.errors import public, unknown

SPACES = ("srgb", *TO_LIGHT, *CUBE_SPACES)


def _between(source: str, target: str) -> Chain:
    """From unbounded coordinates. Colours outside sRGB pass through, so that they convert back."""
    if source in TO_LIGHT:
        chain = TO_LIGHT[source]
        if target in TO_LIGHT:
            return chain + FROM_LIGHT[target]
        chain += ("light_to_srgb",)
    else:
        chain = () if source == "srgb" else (f"{source}_to_srgb",)
        if target in TO_LIGHT:
            return (*chain, "srgb_to_light", *FROM_LIGHT[target])
    return chain if target == "srgb" else (*chain, "clip_signal", f"srgb_to_{target}")


def _from_image(e: Encoding, target: str) -> Chain:
    if target in TO_LIGHT:
        return to_space(e, target)
    cube = to_signal(e) if e.is_srgb else to_space(e, "cube")
    return cube if target == "srgb" else (*cube, f"srgb_to_{target}")


def _as_grid(image: Any, source: str, axis: int) -> tuple[Buffer, tuple[int, ...]]:
    """Colours in an array of any rank as (rows, columns, channels), and that array's shape."""
    array = as_buffer(image)
    if array.dtype.kind == "i" and source != "srgb":
        array = array.astype(np.float64)
    channels = (4,) if source == "cho" else (3, 4) if source == "srgb" else (3,)
    if not -array.ndim <= axis < array.ndim or array.shape[axis] not in channels or not array.size:
        raise ValueError(
            f"image has shape {array.shape}, but {source} needs {channels[0]} channels on axis "
            f"{axis}, and at least one colour"
        )
    if array.dtype.kind != "f" and source != "srgb":
        raise TypeError(f"{source} coordinates must be floats, not {array.dtype}")
    array = array.transpose(*(a for a in range(array.ndim) if a != axis % array.ndim), axis)
    grid = array if array.ndim == 3 else array.reshape(1, -1, array.shape[-1])
    return grid, array.shape[:-1]


@public
def convert(
    image: Any,
    source: str,
    target: str,
    *,
    viewing: Viewing | None = None,
    channel_order: str = "rgb",
    channel_axis: int = -1,
    bit_depth: int | None = None,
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
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    float32 coordinates on the input's device, or float64 for float64 on the host.

    Examples
    --------
    >>> convert(np.array([1.0, 0.0, 0.0]), "srgb", "lab").round(1).tolist()
    [53.2, 80.1, 67.2]
    """
    for space in (source, target):
        if space not in SPACES:
            raise unknown("space", space, SPACES)
    reading = Reading(channel_order, bit_depth=bit_depth, tags=(matrix, range, transfer, primaries))
    if source != "srgb" and reading != Reading():
        raise TypeError("convert takes colour tags only for srgb input")
    axis, guide = channel_axis, None
    if isinstance(image, Planes) or is_pillow(image):
        if source != "srgb":
            raise ValueError(f"planes and Pillow images convert from srgb, not from {source}")
        picture = to_picture(image, reading)
        shape: tuple[int, ...] = picture.shape[1:]
    else:
        grid, shape = _as_grid(image, source, axis)
        picture = to_picture(grid, reading)
    picture = picture._replace(
        layout=picture.layout._replace(places=(*picture.layout.places[:3], ABSENT))
    )

    e, chosen = picture.encoding, get_backend(backend, threads)
    precise = e.dtype == "f8" and picture.on_host
    chosen = get_backend("numpy") if precise else chosen
    as_image = source == "srgb" and not (e.is_srgb and e.model == "rgb" and not e.depth)
    chain = _from_image(e, target) if as_image else _between(source, target)
    constants = constants_for(e, viewing and frozen_viewing(viewing), bounded=as_image)
    chosen = chosen.suited_to(picture, len(chain), returned_bytes=12)
    with chosen.device_of(picture):
        own = chosen.adopt(picture)
        if not as_image:
            _check_coordinates(own, source)
        channels, dtype = 4 if target == "cho" else 3, np.float64 if precise else np.float32
        out = chosen.xp.empty((*picture.shape, channels), dtype)
        if source == "cho":
            guide = own.arrays[0][..., 3].astype(dtype)
        passes = [(chain, (out[..., 0], out[..., 1], out[..., 2]))]
        if target == "cho":
            passes.append(((*chain[:-1], "cho_whiteness"), (out[..., 3], None, None)))
        for steps, outputs in passes:
            if not chosen.transform(own, steps, constants, outputs, guide):
                raise invalid_samples(picture, skip_left_out=False)
        return like_input(
            chosen.xp.moveaxis(out.reshape(*shape, channels), -1, axis), image, picture
        )


def _check_coordinates(picture: Picture, source: str) -> None:
    """Catch the wrong units. sRGB may leave [0, 1] as far as a colour outside its gamut does."""
    if source == "cho":
        whiteness = picture.arrays[0][..., 3]
        if not bool((abs(whiteness) <= 1e7).all()):
            raise ValueError("image contains NaN or infinity")
    elif source not in TO_LIGHT:
        coordinates = picture.arrays[0][..., 1 if source == "runge" else 0 : 3]
        largest = float(max(coordinates.max(), -coordinates.min()))
        if largest > (_LARGEST_SRGB if source == "srgb" else 1.001):
            advice = "Divide by 255 or pass uint8." if source == "srgb" else "Hue is in turns."
            advice = "Only its hue is in radians." if source == "runge" else advice
            raise ValueError(
                f"image has values up to {largest:g}; {source} floats must lie in [0, 1]. {advice}"
            )


_LARGEST_SRGB = 7.0
"""The extended sRGB value of BT.2020's red at 10,000 cd/m2 is just under this."""
