"""Users' arrays, planes and Pillow images to pictures, and results back to the users' kind."""

import sys
from functools import lru_cache
from typing import Any, NamedTuple, TypedDict

import numpy as np

from gpuvivid.color.encoding import Encoding, Tags, apply_tags, parse_tags
from gpuvivid.names import unknown
from gpuvivid.picture import ABSENT, Buffer, Layout, Picture, packed_layout

_DTYPES = {np.dtype(code): code for code in ("u1", "u2", "f2", "f4", "f8")}
_MODELS = {"srgb": "rgb", "rgb": "rgb", "hsv": "hsv", "hsl": "hsl", "ycbcr": "ycbcr"}
_HOST_DEVICES = (1, 3)  # DLPack's CPU and pinned memory
_MOST_PIXELS = 2**31 - 1024


class ImageOptions(TypedDict, total=False):
    """The keywords that say how an array is to be read."""

    channel_order: str
    channel_axis: int
    space: str
    mask: Any
    bit_depth: int | None
    matrix: str | None
    range: str | None
    transfer: str | None
    primaries: str | None


class Planes(NamedTuple):
    """Y'CbCr planes from a decoder. Their shapes give the subsampling.

    For NV12 and P010, pass the interleaved chroma plane as `cb` and leave `cr` out.
    uint16 planes need `bit_depth=` in the call that takes them.
    """

    y: Any
    cb: Any
    cr: Any = None
    alpha: Any = None
    msb_aligned: bool = False
    """Whether codes sit in the high bits, as in P010."""


def as_buffer(data: Any, name: str = "image") -> Buffer:
    """A NumPy or CuPy view of the data."""
    if type(data) is np.ndarray:
        return data
    if isinstance(data, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array; pass its data, and the pixels to keep as mask=")
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} is a path, not an array; score_file() reads files")
    if _library(data) == "cupy":
        return data
    if _library(data) == "torch":
        data = data.detach()
        if str(data.dtype) == "torch.bfloat16":
            data = data.float()
    if isinstance(data, np.ndarray) or not hasattr(data, "__dlpack__"):
        if not hasattr(data, "__cuda_array_interface__"):
            return np.asarray(data)
    elif data.__dlpack_device__()[0] in _HOST_DEVICES:
        return np.from_dlpack(data)
    try:
        import cupy
    except ImportError as error:
        raise TypeError(
            f"{name} is on a GPU, which needs CuPy: install the cuda12 or cuda13 extra"
        ) from error
    return cupy.from_dlpack(data) if hasattr(data, "__dlpack__") else cupy.asarray(data)


def _library(data: Any) -> str:
    for name, kind in (("cupy", "ndarray"), ("torch", "Tensor"), ("PIL.Image", "Image")):
        if isinstance(data, getattr(sys.modules.get(name), kind, ())):
            return name
    return ""


def is_pillow(image: Any) -> bool:
    return _library(image) == "PIL.Image"


def to_host(array: Buffer) -> Buffer:
    return array if isinstance(array, np.ndarray) else array.get()


def beside(array: Buffer, other: Buffer) -> Buffer:
    """`array`, on the device that `other` is on."""
    if isinstance(other, np.ndarray):
        return to_host(array)
    with other.device:
        return sys.modules["cupy"].asarray(array)


def like_input(result: Buffer, image: Any, picture: Picture) -> Any:
    """`result` on the input's device, and a tensor if the input was one."""
    result = beside(result, picture.arrays[0])
    source = image.y if isinstance(image, Planes) else image
    return sys.modules["torch"].from_dlpack(result) if _library(source) == "torch" else result


def to_picture(
    image: Any,
    batch: bool = False,
    /,
    *,
    channel_order: str = "rgb",
    channel_axis: int = -1,
    space: str = "srgb",
    mask: Any = None,
    bit_depth: int | None = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
) -> Picture:
    names = matrix, range, transfer, primaries
    if type(image) is not np.ndarray and isinstance(image, Planes):
        picture = _from_planes(image, batch, bit_depth, parse_tags(*names))
    elif type(image) is not np.ndarray and is_pillow(image):
        from gpuvivid.media.pillow_images import picture_of_pillow

        if (channel_order, channel_axis, space, bit_depth) != ("rgb", -1, "srgb", None):
            raise ValueError("a Pillow image states its own layout; pass an array to override it")
        picture = picture_of_pillow(image, parse_tags(*names))
    else:
        array = _readable(as_buffer(image))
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


def _readable(array: Buffer) -> Buffer:
    """Byte-swapped or misaligned memory is the one case that takes a copy."""
    if isinstance(array, np.ndarray) and not (array.dtype.isnative and array.flags.aligned):
        return array.astype(array.dtype.newbyteorder("="))
    return array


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


def storage_of(dtype: np.dtype[Any], model: str, bit_depth: int | None = None) -> Encoding:
    if dtype not in _DTYPES:
        raise TypeError(
            f"image has dtype {dtype}; it must be uint8, uint16 or float. "
            "Convert it with astype() to the type that its values are scaled for."
        )
    bits = 8 * dtype.itemsize if dtype.kind == "u" else 0
    if bit_depth is not None and not 8 <= bit_depth <= bits:
        raise ValueError(f"bit_depth is {bit_depth}, which {dtype} samples cannot have")
    if model == "ycbcr" and bits == 16 and bit_depth is None:
        raise ValueError("uint16 Y'CbCr needs bit_depth=, such as 10, 12 or 16")
    if model in ("hsv", "hsl") and bits:
        raise TypeError(
            f"{model} input must be floats in [0, 1], with hue in turns, not {dtype}: libraries "
            "disagree on an integer hue. For OpenCV's, divide by (180, 255, 255)."
        )
    return Encoding(_DTYPES[dtype], bit_depth or bits, model)


def _needs_check(e: Encoding) -> bool:
    return e.depth + e.shift != 8 * int(e.dtype[1])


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
    return packed_layout(channels, order.lower()[0] == "b", _needs_check(encoding)), encoding


def _from_planes(planes: Planes, batch: bool, bit_depth: int | None, tags: Tags) -> Picture:
    given = {
        name: _readable(as_buffer(plane, name))
        for name, plane in zip(Planes._fields, planes[:4])
        if plane is not None
    }
    y, paired = given["y"], planes.cr is None
    if len({(a.dtype, type(a)) for a in given.values()}) > 1:
        raise TypeError("the planes must share one dtype and one device")
    if paired and given["cb"].ndim == y.ndim and given["cb"].shape[-1] % 2 == 0:
        given["cb"] = given["cb"].reshape(*given["cb"].shape[:-1], -1, 2)
    arrays = [a if paired and name == "cb" else a[..., None] for name, a in given.items()]
    arrays = arrays if batch else [a[None] for a in arrays]
    shapes = ", ".join(f"{name} {tuple(a.shape)}" for name, a in given.items())
    if any(a.ndim != 4 or not a.size for a in arrays):
        expected = "(count, rows, columns)" if batch else "(rows, columns)"
        raise ValueError(f"planes must be {expected} and not empty, but they are {shapes}")

    images, rows, columns, _ = arrays[0].shape
    fitting = [
        (across, down)
        for across in (0, 1, 2)
        for down in (0, 1, 2)
        if arrays[1].shape == (images, -(-rows >> down), -(-columns >> across), 1 + paired)
    ]
    same_chroma = paired or arrays[2].shape == arrays[1].shape
    if not fitting or not same_chroma or given.get("alpha", y).shape != y.shape:
        raise ValueError(f"the planes' shapes fit no chroma subsampling: {shapes}")
    storage = storage_of(y.dtype, "ycbcr", bit_depth)
    if planes.msb_aligned and storage.depth:
        storage = storage._replace(shift=8 * y.dtype.itemsize - storage.depth)
    encoding, _ = apply_tags(storage, tags, columns, rows, "limited")
    alpha = (len(arrays) - 1, 0) if "alpha" in given else ABSENT
    places = (0, 0), (1, 0), (1, 1) if paired else (2, 0), alpha
    return Picture(tuple(arrays), Layout(places, fitting[0], _needs_check(encoding)), encoding)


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


def invalid_samples(picture: Picture, skip_left_out: bool = True) -> ValueError:
    """The error for a picture in which a kernel met an invalid sample."""
    host, e = np.empty(0), picture.encoding
    full = picture.upsampled()
    samples = np.stack([beside(full.channel(c), host) for c in (0, 1, 2)], axis=-1)
    for cover in (full.mask, full.channel(3)) if skip_left_out else ():
        if cover is not None:
            samples = np.where(beside(cover, host)[..., None] > 0, samples, 0)
    if not np.isfinite(samples).all():
        kind = "NaN" if np.isnan(samples).any() else "infinity"
        return ValueError(
            f"image contains {kind}. Replace it, or leave those pixels out with mask=."
        )
    found = f"image is {samples.dtype} with values from {samples.min():g} to {samples.max():g}"
    if e.depth:
        return ValueError(
            f"{found}, which do not fit {e.depth} bits. Check bit_depth; "
            "for P010 pass Planes(..., msb_aligned=True)."
        )
    if e.is_light or np.abs(samples).max() > 1e7:
        return ValueError(f"{found}; the limit is 1e7 either side of 0")
    if e.model in ("hsv", "hsl"):
        advice = "Hue is in turns: divide degrees by 360."
    elif samples.max() > 2 and samples.min() >= 0:
        advice = "Divide by 255 or pass uint8."
    else:
        advice = "Undo any normalisation or clip; for linear light pass transfer='linear'."
    return ValueError(f"{found}; floats must lie in [0, 1]. {advice}")
