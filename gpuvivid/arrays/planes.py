"""A decoder's Y'CbCr planes as input."""

from typing import Any, NamedTuple

from gpuvivid.arrays.buffers import as_buffer, native_order
from gpuvivid.color.encoding import Tags, apply_tags
from gpuvivid.engine.picture import ABSENT, Layout, Picture, storage_of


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


def picture_of_planes(planes: Planes, bit_depth: int | None, tags: Tags) -> Picture:
    given = {
        name: native_order(as_buffer(plane, name))
        for name, plane in zip(Planes._fields, planes[:4])
        if plane is not None
    }
    y, paired = given["y"], planes.cr is None
    if len({(a.dtype, str(a.device)) for a in given.values()}) > 1:
        raise TypeError("the planes must share one dtype and one device")
    if paired and given["cb"].ndim == y.ndim and given["cb"].shape[-1] % 2 == 0:
        given["cb"] = given["cb"].reshape(*given["cb"].shape[:-1], -1, 2)
    arrays = [a if paired and name == "cb" else a[..., None] for name, a in given.items()]
    shapes = ", ".join(f"{name} {tuple(a.shape)}" for name, a in given.items())
    if any(a.ndim < 3 or a.shape[:-3] != y.shape[:-2] or not a.size for a in arrays):
        raise ValueError(
            f"planes must be (..., rows, columns) and not empty, but they are {shapes}"
        )
    arrays = [a.reshape(-1, *a.shape[-3:]) if y.ndim > 2 else a[None] for a in arrays]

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
    return Picture(tuple(arrays), Layout(places, fitting[0], encoding.may_be_invalid), encoding)
