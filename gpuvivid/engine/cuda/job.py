"""Describes device memory to the kernels. `pack_job` mirrors kernels/cuda/job.h."""

import struct
from functools import cache, lru_cache
from typing import NamedTuple

import cupy
import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Chain
from gpuvivid.engine.cuda.codegen import Format
from gpuvivid.engine.picture import Buffer, Picture

_INPUT_PLANES = 6
"""Three channels, alpha, the mask and the guide."""
_OUTPUT_PLANES = 3


class Plane(NamedTuple):
    """One channel in device memory, with strides in bytes. An absent one has the address 0."""

    address: int = 0
    image_stride: int = 0
    row_stride: int = 0
    column_stride: int = 0


class Geometry(NamedTuple):
    """The planes that a kernel works on, and their images, rows and columns."""

    planes: list[Plane]
    """The three channels, alpha and the mask; then, for a transform, the guide and the outputs."""
    shape: tuple[int, int, int]

    @property
    def groups(self) -> int:
        """The groups in an image. A group is four pixels of a row, which a thread reads at once."""
        _, rows, columns = self.shape
        return rows * ceil_div(columns, 4)


def ceil_div(numerator: int, denominator: int) -> int:
    """Divide integers, rounding up."""
    return -(-numerator // denominator)


def plane_of(array: Buffer | None) -> Plane:
    """Describe an (images, rows, columns) array. An axis of length 1 gets the stride 0."""
    if array is None:
        return Plane()
    return Plane(array.data.ptr, *(s if n > 1 else 0 for s, n in zip(array.strides, array.shape)))


def geometry_of(picture: Picture, *others: Buffer | None) -> Geometry:
    """Describe a picture, followed by `others`: the guide and the outputs.

    Rows with no gap between them are treated as one long row, which keeps loads aligned.
    """
    planes = [plane_of(a) for a in (*map(picture.channel, range(4)), picture.mask, *others)]
    images, rows, columns = picture.shape
    adjoin = all(p.row_stride == p.column_stride * columns for p in planes)
    if adjoin and picture.layout.shifts == (0, 0):
        one_row = [plane._replace(row_stride=0) for plane in planes]
        return Geometry(planes=one_row, shape=(images, 1, rows * columns))
    return Geometry(planes=planes, shape=picture.shape)


def plain_format(picture: Picture) -> Format:
    """Return the format that reads one sample at a time, and so suits any strides."""
    masked = picture.mask is not None or picture.layout.has_alpha
    return Format(picture.encoding.dtype, masked=masked, checked=picture.layout.checked)


def choose_format(picture: Picture, geometry: Geometry) -> Format:
    """Return the format with the widest loads that the picture's strides and alignment allow."""
    plain = plain_format(picture)
    size = picture.arrays[0].itemsize
    channels = geometry.planes[:3]
    a, b, c = channels
    steps = tuple(plane.column_stride / size for plane in channels)
    across, _ = picture.layout.shifts

    def aligned(samples: int, *planes: Plane) -> bool:
        """Return whether every row of these planes starts at a multiple of this many samples."""
        starts = (x for p in planes for x in (p.address, p.image_stride, p.row_stride))
        return size < 8 and all(start % (samples * size) == 0 for start in starts)

    first = min(channels, key=lambda plane: plane.address)
    places = tuple((plane.address - first.address) // size for plane in channels)
    strides = {(p.image_stride, p.row_stride, p.column_stride) for p in channels}
    is_packed = steps[0] in (3, 4) and len(strides) == 1 and sorted(places) == [0, 1, 2]
    if is_packed and picture.layout.shifts == (0, 0) and aligned(4, first):
        return plain._replace(reader="kPacked", step=int(steps[0]), places=places)
    if steps == (1, 1, 1) and across < 2 and aligned(4, a) and aligned(4 >> across, b, c):
        return plain._replace(reader="kHalvedChroma" if across else "kPlanar")
    if steps == (1, 2, 2) and across == 1 and c.address == b.address + size and aligned(4, a, b):
        return plain._replace(reader="kPairedChroma")
    return plain


@cache
def upload_stream(device: int) -> cupy.cuda.Stream:
    """Return the stream for uploads to `device`, which must be the current device."""
    return cupy.cuda.Stream(non_blocking=True)


def _upload_table(table: np.ndarray) -> Buffer:
    """Upload a table and wait for it, so that any stream may read it.

    It does not wait for the caller's stream.
    """
    with upload_stream(cupy.cuda.Device().id):
        return cupy.asarray(table, blocking=True)


@lru_cache(maxsize=128)
def device_constants(
    device: int, k: Constants, steps: Chain, straight_through: bool = False
) -> tuple[bytes, object]:
    """Return the packed constants, and the tables on this device that they point to."""
    tables = k.tables(steps)
    uploaded = [None if table is None else _upload_table(table) for table in tables]
    addresses = [0 if table is None else table.data.ptr for table in uploaded]
    return k.pack(tables, addresses, straight_through), uploaded


def pack_job(
    picture: Picture,
    geometry: Geometry,
    constants: bytes,
    totals: int = 0,
    fill: float | None = None,
    block_groups: int = 0,
    shared_slots: int = 0,
) -> bytes:
    """Return the bytes of `struct Job`. `totals` is the device address for the results."""
    absent = [Plane()] * (_INPUT_PLANES + _OUTPUT_PLANES - len(geometry.planes))
    planes = [struct.pack("Q3q", *plane) for plane in geometry.planes + absent]
    layout = picture.layout
    shape = struct.pack("6i", *geometry.shape, *layout.shifts, layout.checked)
    rest = struct.pack("Qf3i", totals, fill or 0.0, fill is not None, block_groups, shared_slots)
    return b"".join([*planes[:_INPUT_PLANES], shape, constants, *planes[_INPUT_PLANES:], rest])


def pack_upstream(per_image: Buffer, per_value: Buffer | None, accumulate: bool) -> bytes:
    """Return the bytes of `struct Upstream` (kernels/gradient.h)."""
    return struct.pack("Q3qQ3qi0Q", *plane_of(per_image), *plane_of(per_value), accumulate)


def by_value(packed: bytes) -> np.void:
    """Wrap a struct's bytes so that CuPy passes them to a kernel by value."""
    return np.void(packed)
