"""Conversion between colour spaces."""

from typing import Any

import numpy as np

from gpuvivid.arrays.buffers import as_buffer, library_of, needs_gradient
from gpuvivid.arrays.interpretation import Input, Reading, ValueRange, moved_axis, read
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.requests import frozen_viewing
from gpuvivid.arrays.returning import like_input
from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.routes import CUBE_SPACES, FROM_LIGHT, TO_LIGHT, to_signal, to_space
from gpuvivid.color.step import Chain
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend, in_parts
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


def _read_colors(image: Any, source: str, reading: Reading) -> tuple[Input, tuple[int, ...]]:
    """Colours in an array of any rank as pictures, and their shape without the channels."""
    library, axis = library_of(image), reading.channel_axis
    if isinstance(image, Planes) or library in ("PIL.Image", "av", "cv2", "cv2.cuda"):
        if source != "srgb":
            raise ValueError(f"planes, frames and images convert from srgb, not from {source}")
        given = read(image, reading)
        return given, (*given.leading, *given.picture.shape[1:])
    array = image if library == "torch" else as_buffer(image)
    if source != "srgb" and "int" in str(array.dtype):
        if "uint" in str(array.dtype):
            raise TypeError(f"{source} coordinates must be floats, not {array.dtype}")
        array = array.double() if library == "torch" else array.astype(np.float64)
    channels = (4,) if source == "cho" else (3, 4, 1) if source == "srgb" else (3,)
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
    return read(grid, reading._replace(channel_axis=-1), tracks=True), tuple(array.shape[:-1])


def _converted(picture: Picture, chains: list[Chain], k: Constants, backend: Backend) -> Buffer:
    """A second chain gives a fourth coordinate. One that comes in is the steps' guide."""
    precise = picture.encoding.dtype == "f8" and picture.on_host
    backend = get_backend("numpy") if precise else backend
    backend = backend.suited_to(picture, len(chains[0]), returned_bytes=12)
    with backend.device_of(picture):
        own, dtype = backend.adopt(picture), np.float64 if precise else np.float32
        out = backend.xp.empty((*picture.shape, 2 + len(chains)), dtype)
        guide = own.arrays[0][..., 3].astype(dtype) if chains[0][:1] == ("cho_to_lab",) else None
        places = (out[..., 0], out[..., 1], out[..., 2]), (out[..., -1], None, None)
        for chain, outputs in zip(chains, places):
            if not backend.transform(own, chain, k, outputs, guide):
                raise invalid_samples(picture, skip_left_out=False)
    return out


@public
def convert(
    image: Any,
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
    tags = matrix, range, transfer, primaries
    reading = Reading(channel_order, channel_axis, "srgb", None, bit_depth, tags, value_range, clip)
    if source != "srgb" and reading not in (Reading(o, channel_axis) for o in (None, "rgb")):
        raise TypeError("convert takes colour tags, value_range and clip only for srgb input")
    given, shape = _read_colors(image, source, reading)
    layout, e = given.picture.layout, given.picture.encoding
    picture = given.picture._replace(layout=layout._replace(places=(*layout.places[:3], ABSENT)))
    is_plain = e.is_srgb and e.model == "rgb" and not (e.depth or e.is_rescaled or e.clips)
    as_image = source == "srgb" and not is_plain
    if not as_image:
        _check_coordinates(picture, source)
    chains = [_from_image(e, target) if as_image else _between(source, target)]
    chains += [(*chains[0][:-1], "cho_whiteness")] if target == "cho" else []
    constants = constants_for(e, viewing and frozen_viewing(viewing), bounded=as_image)
    if needs_gradient(image):
        from gpuvivid.arrays.gradients import tracked_conversion

        out = tracked_conversion(given._replace(picture=picture), chains, constants)
    else:
        chosen = get_backend(backend, threads)
        (out,) = in_parts(lambda part: [_converted(part, chains, constants, chosen)], picture)
        out = like_input(out, given)
    return moved_axis(out.reshape(*shape, -1), -1, channel_axis)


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
            advice = "Divide by 255, pass uint8, or pass value_range and perhaps clip."
            advice = advice if source == "srgb" else "Hue is in turns."
            advice = "Only its hue is in radians." if source == "runge" else advice
            raise ValueError(
                f"image has values up to {largest:g}; {source} floats must lie in [0, 1]. {advice}"
            )


_LARGEST_SRGB = 7.0
"""The extended sRGB value of BT.2020's red at 10,000 cd/m2 is just under this."""
