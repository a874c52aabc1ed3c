"""A decoder's Y'CbCr planes as input."""

from typing import Any, NamedTuple

from gpuvivid.arrays.buffers import as_buffer, native_order
from gpuvivid.color.encoding import Tags, apply_tags
from gpuvivid.engine.picture import ABSENT, Buffer, Layout, Picture, storage_of

_SHIFTS = (0, 1, 2)
"""log2 of the chroma subsampling factors that are supported."""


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


def named_planes(planes: Planes) -> dict[str, Buffer]:
    """Return the planes that are present, by field name."""
    fields = {"y": planes.y, "cb": planes.cb, "cr": planes.cr, "alpha": planes.alpha}
    return {name: plane for name, plane in fields.items() if plane is not None}


def picture_of_planes(planes: Planes, bit_depth: int | None, tags: Tags) -> Picture:
    """Wrap the planes as a picture, working out the subsampling from their shapes."""
    given = {
        name: native_order(as_buffer(plane, name)) for name, plane in named_planes(planes).items()
    }
    y = given["y"]
    interleaved = planes.cr is None
    if len({(a.dtype, str(a.device)) for a in given.values()}) > 1:
        raise TypeError("the planes must share one dtype and one device")
    if interleaved and given["cb"].ndim == y.ndim and given["cb"].shape[-1] % 2 == 0:
        given["cb"] = given["cb"].reshape(*given["cb"].shape[:-1], -1, 2)
    arrays = [a if interleaved and name == "cb" else a[..., None] for name, a in given.items()]
    shapes = ", ".join(f"{name} {tuple(a.shape)}" for name, a in given.items())
    if any(a.ndim < 3 or a.shape[:-3] != y.shape[:-2] or not a.size for a in arrays):
        raise ValueError(
            f"planes must be (..., rows, columns) and not empty, but they are {shapes}"
        )
    arrays = [a.reshape(-1, *a.shape[-3:]) if y.ndim > 2 else a[None] for a in arrays]

    images, rows, columns, _ = arrays[0].shape
    chroma_channels = 2 if interleaved else 1
    # -(-n >> shift) divides and rounds up, as an odd size needs.
    fitting_shifts = [
        (across, down)
        for across in _SHIFTS
        for down in _SHIFTS
        if arrays[1].shape == (images, -(-rows >> down), -(-columns >> across), chroma_channels)
    ]
    same_chroma = interleaved or arrays[2].shape == arrays[1].shape
    if not fitting_shifts or not same_chroma or given.get("alpha", y).shape != y.shape:
        raise ValueError(f"the planes' shapes fit no chroma subsampling: {shapes}")
    storage = storage_of(y.dtype, "ycbcr", bit_depth)
    if planes.msb_aligned and storage.depth:
        storage = storage._replace(shift=8 * y.dtype.itemsize - storage.depth)
    encoding, _ = apply_tags(storage, tags, columns, rows, "limited")
    alpha = (len(arrays) - 1, 0) if "alpha" in given else ABSENT
    cr = (1, 1) if interleaved else (2, 0)
    layout = Layout(
        places=((0, 0), (1, 0), cr, alpha),
        shifts=fitting_shifts[0],
        checked=encoding.may_be_invalid,
    )
    return Picture(tuple(arrays), layout, encoding)
