"""Conversion between colour spaces."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, library_of, needs_gradient
from gpuvivid.arrays.interpretation import (
    LARGEST_SAMPLE,
    Input,
    InputOptions,
    ValueRange,
    moved_axis,
    read_input,
)
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.requests import frozen_viewing
from gpuvivid.arrays.returning import like_input
from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.routes import CUBE_SPACES, FROM_LIGHT, TO_LIGHT, to_signal, to_space
from gpuvivid.color.step import Chain
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend, in_parts
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import ABSENT, Buffer, Picture
from gpuvivid.errors import public, unknown

SPACES = ("srgb", *TO_LIGHT, *CUBE_SPACES)

_LARGEST_SRGB = 7.0
"""The extended sRGB value of BT.2020's red at 10,000 cd/m2 is just under this."""
_LARGEST_UNIT_COORDINATE = 1.001
_CHANNEL_COUNTS = {"cho": (4,), "srgb": (3, 4, 1)}
"""Every other space has 3."""


def _chain_from_coordinates(source: str, target: str) -> Chain:
    """Return the chain between two spaces. Colours outside sRGB are kept, so they convert back."""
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


def _chain_from_image(encoding: Encoding, target: str) -> Chain:
    """Return the chain from an image's stored samples to the target space."""
    if target in TO_LIGHT:
        return to_space(encoding, target)
    cube = to_signal(encoding) if encoding.is_srgb else to_space(encoding, "cube")
    return cube if target == "srgb" else (*cube, f"srgb_to_{target}")


def _read_colors(
    image: object, source: str, options: InputOptions
) -> tuple[Input, tuple[int, ...]]:
    """Read colours in an array of any rank. Also return its shape without the channels."""
    library = library_of(image)
    axis = options.channel_axis
    if isinstance(image, Planes) or library in ("PIL.Image", "av", "cv2", "cv2.cuda"):
        if source != "srgb":
            raise ValueError(f"planes, frames and images convert from srgb, not from {source}")
        given = read_input(image, options)
        return given, (*given.batch_shape, *given.picture.shape[1:])
    array: Buffer = image if library == "torch" else as_buffer(image)
    if source != "srgb" and "int" in str(array.dtype):
        if "uint" in str(array.dtype):
            raise TypeError(f"{source} coordinates must be floats, not {array.dtype}")
        array = array.double() if library == "torch" else array.astype(np.float64)
    channels = _CHANNEL_COUNTS.get(source, (3,))
    if source == "srgb" and array.ndim == 2 and axis == -1 and array.shape[1] not in channels:
        array = array[..., None]
    if (
        not -array.ndim <= axis < array.ndim
        or array.shape[axis] not in channels
        or 0 in array.shape
    ):
        raise ValueError(
            f"image has shape {tuple(array.shape)}, but {source} needs {channels[0]} channels on "
            f"axis {axis}, and at least one colour"
        )
    array = moved_axis(array, axis, -1)
    grid = array if array.ndim > 2 else array.reshape(1, -1, array.shape[-1])
    if axis != -1:
        options = replace(options, channel_axis=-1)
    return read_input(grid, options, keeps_gradient=True), tuple(array.shape[:-1])


def _converted(
    picture: Picture, chains: list[Chain], constants: Constants, backend: Backend
) -> Buffer:
    """Return the converted coordinates, channels last.

    A chain carries three channels and Cho's space has four. Its whiteness therefore comes out
    of a second chain, and goes in as the guide.
    """
    dtype: type[np.floating] = np.float32
    if picture.encoding.dtype == "f8" and picture.on_host:
        dtype = np.float64
        backend = get_backend("numpy")  # the others work in float32
    backend = backend.suited_to(picture, len(chains[0]), returned_bytes=12)
    with backend.device_of(picture):
        adopted = backend.adopt(picture)
        out = backend.xp.empty((*picture.shape, 2 + len(chains)), dtype)
        whiteness = None
        if chains[0][:1] == ("cho_to_lab",):
            whiteness = adopted.arrays[0][..., 3].astype(dtype)
        first_three = (out[..., 0], out[..., 1], out[..., 2])
        fourth = (out[..., -1], None, None)
        for chain, outputs in zip(chains, (first_three, fourth)):
            transform_or_raise(adopted, chain, constants, outputs, backend, guide=whiteness)
    return out


@public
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
    clip: bool = False,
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
    if source != "srgb":
        defaults = InputOptions(channel_order=channel_order, channel_axis=channel_axis)
        if channel_order not in (None, "rgb") or options != defaults:
            raise TypeError("convert takes colour tags, value_range and clip only for srgb input")
    given, shape = _read_colors(image, source, options)
    layout = given.picture.layout
    without_alpha = layout._replace(places=(*layout.places[:3], ABSENT))
    picture = given.picture._replace(layout=without_alpha)
    encoding = picture.encoding
    is_image = source == "srgb" and not _holds_srgb_coordinates(encoding)
    if is_image:
        chains = [_chain_from_image(encoding, target)]
    else:
        _check_coordinates(picture, source)
        chains = [_chain_from_coordinates(source, target)]
    if target == "cho":
        chains.append((*chains[0][:-1], "cho_whiteness"))
    constants = constants_for(encoding, viewing and frozen_viewing(viewing), bounded=is_image)
    if needs_gradient(image):
        from gpuvivid.arrays.gradients import tracked_conversion

        out = tracked_conversion(given._replace(picture=picture), chains, constants)
    else:
        chosen = get_backend(backend, threads)
        (out,) = in_parts(lambda part: [_converted(part, chains, constants, chosen)], picture)
        out = like_input(out, given)
    return moved_axis(out.reshape(*shape, -1), -1, channel_axis)


def _holds_srgb_coordinates(encoding: Encoding) -> bool:
    """Return whether the samples are sRGB floats that need no decoding."""
    needs_scaling = encoding.depth or encoding.is_rescaled or encoding.clips
    return encoding.is_srgb and encoding.model == "rgb" and not needs_scaling


def _check_coordinates(picture: Picture, source: str) -> None:
    """Catch the wrong units. sRGB may leave [0, 1] as far as a colour outside its gamut does."""
    array = picture.arrays[0]
    if source == "cho" and not bool((abs(array[..., 3]) <= LARGEST_SAMPLE).all()):
        raise ValueError("image contains NaN or infinity")
    if source in TO_LIGHT:
        return
    coordinates = array[..., :3]
    limit = _LARGEST_UNIT_COORDINATE
    if source == "srgb":
        limit = _LARGEST_SRGB
        advice = "Divide by 255, pass uint8, or pass value_range and perhaps clip."
    elif source == "runge":
        coordinates = array[..., 1:3]
        advice = "Only its hue is in radians."
    else:
        advice = "Hue is in turns."
    largest = float(max(coordinates.max(), -coordinates.min()))
    if largest > limit:
        raise ValueError(
            f"image has values up to {largest:g}; {source} floats must lie in [0, 1]. {advice}"
        )
