"""Plans a conversion between colour spaces, and runs it on an array."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, library_of, on_device_of
from gpuvivid.arrays.interpretation import (
    LARGEST_SAMPLE,
    Input,
    InputOptions,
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
from gpuvivid.engine.picture import ABSENT, Buffer, Layout, Picture
from gpuvivid.errors import unknown, untraced

SPACES = ("srgb", *TO_LIGHT, *CUBE_SPACES)

_LARGEST_SRGB = 7.0
"""The extended sRGB value of BT.2020's red at 10,000 cd/m2 is just under this."""
_LARGEST_UNIT_COORDINATE = 1.001
_CHANNEL_COUNTS = {"cho": (4,), "srgb": (3, 4, 1)}
"""Every other space has 3."""


class Conversion(NamedTuple):
    """The steps from one space to another."""

    chains: list[Chain]
    """One chain, and a second for the fourth coordinate of Cho's space."""
    constants: Constants
    is_image: bool
    """Whether the input is samples to decode, as opposed to coordinates."""


def check_spaces(source: str, target: str, options: InputOptions) -> None:
    """Refuse an unknown space, and options that the source does not take."""
    for space in (source, target):
        if space not in SPACES:
            raise unknown("space", space, SPACES)
    if source != "srgb":
        order = options.channel_order
        defaults = InputOptions(channel_order=order, channel_axis=options.channel_axis)
        if order not in (None, "rgb") or options != defaults:
            raise TypeError("convert takes colour tags, value_range and clip only for srgb input")


def plan_conversion(
    source: str, target: str, encoding: Encoding, viewing: Viewing | None
) -> Conversion:
    """Return the steps that convert samples of this encoding."""
    is_image = source == "srgb" and not _holds_srgb_coordinates(encoding)
    if is_image:
        chains = [_chain_from_image(encoding, target)]
    else:
        chains = [_chain_from_coordinates(source, target)]
    if target == "cho":
        chains.append((*chains[0][:-1], "cho_whiteness"))
    constants = constants_for(encoding, viewing and frozen_viewing(viewing), bounded=is_image)
    return Conversion(chains=chains, constants=constants, is_image=is_image)


def without_alpha(layout: Layout) -> Layout:
    """Return the layout with any fourth channel ignored."""
    return layout._replace(places=(*layout.places[:3], ABSENT))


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


def read_colors(
    image: object, source: str, options: InputOptions, may_wait: bool = True
) -> tuple[Input, tuple[int, ...]]:
    """Read colours in an array of any rank. Also return its shape without the channels."""
    library = library_of(image)
    axis = options.channel_axis
    if isinstance(image, Planes) or library in ("PIL.Image", "av", "cv2", "cv2.cuda"):
        if source != "srgb":
            raise ValueError(f"planes, frames and images convert from srgb, not from {source}")
        given = read_input(image, options)
        return given, (*given.batch_shape, *given.picture.shape[1:])
    array = as_buffer(image)
    with on_device_of(array):
        array = colors_last(array, source, axis)
        grid = array if array.ndim > 2 else array.reshape(1, -1, array.shape[-1])
    given = read_input(grid, replace(options, channel_axis=-1), may_wait=may_wait)
    return given, array.shape[:-1]


def colors_last(array: Buffer, source: str, axis: int) -> Buffer:
    """Check an array or tensor of the source space's colours, and put its channels last."""
    if source != "srgb" and "int" in str(array.dtype):
        if "uint" in str(array.dtype):
            raise TypeError(f"{source} coordinates must be floats, not {array.dtype}")
        array = array.double() if library_of(array) == "torch" else array.astype(np.float64)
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
    return moved_axis(array, axis, -1)


def converted(
    picture: Picture, conversion: Conversion, backend: Backend, out: Buffer | None = None
) -> Buffer:
    """Return the converted coordinates, channels last.

    A chain carries three channels and Cho's space has four. Its whiteness therefore comes out
    of a second chain, and goes in as the guide.
    """
    chains = conversion.chains
    constants = conversion.constants
    dtype: type[np.floating] = np.float32
    if picture.encoding.dtype == "f8" and picture.on_host:
        dtype = np.float64
        backend = get_backend("numpy")  # the others work in float32
    backend = backend.suited_to(picture, len(chains[0]), returned_bytes=12)
    with backend.device_of(picture):
        adopted = backend.adopt(picture)
        if out is None:
            out = backend.xp.empty((*picture.shape, 2 + len(chains)), dtype)
        whiteness = None
        if chains[0][:1] == ("cho_to_lab",):
            whiteness = adopted.arrays[0][..., 3].astype(dtype)
        first_three = (out[..., 0], out[..., 1], out[..., 2])
        fourth = (out[..., -1], None, None)
        for chain, outputs in zip(chains, (first_three, fourth)):
            transform_or_raise(adopted, chain, constants, outputs, backend, guide=whiteness)
    return out


@untraced
def convert_array(
    image: object,
    source: str,
    target: str,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> Any:
    """Do what `convert` does, for an image that is not a tensor."""
    check_spaces(source, target, options)
    given, shape = read_colors(image, source, options)
    picture = given.picture._replace(layout=without_alpha(given.picture.layout))
    conversion = plan_conversion(source, target, picture.encoding, viewing)
    chosen = get_backend(backend, threads)
    with on_device_of(picture.arrays[0]):
        if not conversion.is_image:
            check_coordinates(picture, source)
        (out,) = in_parts(lambda part: [converted(part, conversion, chosen)], picture)
    return moved_axis(like_input(out, given).reshape(*shape, -1), -1, options.channel_axis)


def _holds_srgb_coordinates(encoding: Encoding) -> bool:
    """Return whether the samples are sRGB floats that need no decoding."""
    needs_scaling = encoding.depth or encoding.is_rescaled or encoding.clips
    return encoding.is_srgb and encoding.model == "rgb" and not needs_scaling


def coordinate_limits(source: str) -> tuple[float, ...]:
    """Return the largest magnitude of each coordinate, past which its units must be wrong.

    sRGB may leave [0, 1] as far as a colour outside its gamut does.
    """
    if source == "srgb":
        return (_LARGEST_SRGB,) * 3
    if source == "runge":
        return LARGEST_SAMPLE, _LARGEST_UNIT_COORDINATE, _LARGEST_UNIT_COORDINATE
    if source in TO_LIGHT:
        return (LARGEST_SAMPLE,) * _CHANNEL_COUNTS.get(source, (3,))[0]
    return (_LARGEST_UNIT_COORDINATE,) * 3


def check_coordinates(picture: Picture, source: str) -> None:
    """Refuse coordinates in the wrong units."""
    array = picture.arrays[0]
    if source == "cho" and not bool((abs(array[..., 3]) <= LARGEST_SAMPLE).all()):
        raise ValueError("image contains NaN or infinity")
    if source in TO_LIGHT:
        return
    coordinates = array[..., :3]
    limit = min(coordinate_limits(source))
    if source == "srgb":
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
