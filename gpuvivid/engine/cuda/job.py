"""Describes device memory to the kernels. `pack_job` mirrors kernels/cuda/job.h."""

import struct
from functools import cache, lru_cache
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Chain
from gpuvivid.engine.cuda.codegen import Format
from gpuvivid.engine.picture import ABSENT, Buffer, Picture


class Plane(NamedTuple):
    address: int = 0
    image_stride: int = 0
    row_stride: int = 0
    column_stride: int = 0


class Geometry(NamedTuple):
    planes: list[Plane]
    """The three channels, alpha and the mask; then, for a transform, the guide and the outputs."""
    shape: tuple[int, int, int]

    @property
    def groups(self) -> int:
        return self.shape[1] * -(-self.shape[2] // 4)


def plane_of(array: Buffer | None) -> Plane:
    if array is None:
        return Plane()
    return Plane(array.data.ptr, *(s if n > 1 else 0 for s, n in zip(array.strides, array.shape)))


def geometry_of(picture: Picture, *others: Buffer | None) -> Geometry:
    """Rows that follow on from each other are one long row, which keeps loads aligned."""
    planes = [plane_of(a) for a in (*map(picture.channel, range(4)), picture.mask, *others)]
    images, rows, columns = picture.shape
    adjoin = all(p.row_stride == p.column_stride * columns for p in planes)
    if adjoin and picture.layout.shifts == (0, 0):
        return Geometry([p._replace(row_stride=0) for p in planes], (images, 1, rows * columns))
    return Geometry(planes, picture.shape)


def plain_format(picture: Picture) -> Format:
    masked = picture.mask is not None or picture.layout.places[3] != ABSENT
    return Format(picture.encoding.dtype, masked=masked, checked=picture.layout.checked)


def choose_format(picture: Picture, geometry: Geometry) -> Format:
    """The widest reader whose loads would be aligned."""
    plain, size = plain_format(picture), picture.arrays[0].itemsize
    a, b, c = channels = geometry.planes[:3]
    steps = tuple(p.column_stride / size for p in channels)

    def aligned(samples: int, *planes: Plane) -> bool:
        return size < 8 and not any(x % (samples * size) for p in planes for x in p[:3])

    across, first = picture.layout.shifts[0], min(channels)
    places = tuple((p.address - first.address) // size for p in channels)
    packed = steps[0] in (3, 4) and a[1:] == b[1:] == c[1:] and sorted(places) == [0, 1, 2]
    if packed and picture.layout.shifts == (0, 0) and aligned(4, first):
        return plain._replace(reader="kPacked", step=int(steps[0]), places=places)
    if steps == (1, 1, 1) and across < 2 and aligned(4, a) and aligned(4 >> across, b, c):
        return plain._replace(reader="kHalvedChroma" if across else "kPlanar")
    if steps == (1, 2, 2) and across == 1 and c.address == b.address + size and aligned(4, a, b):
        return plain._replace(reader="kPairedChroma")
    return plain


@cache
def upload_stream(device: int) -> Any:
    return cupy.cuda.Stream(non_blocking=True)


def _resident(table: np.ndarray) -> Buffer:
    """An upload that any stream may read from now on. The caller's stream is not waited for."""
    with upload_stream(cupy.cuda.Device().id):
        return cupy.asarray(table, blocking=True)


@lru_cache(maxsize=128)
def device_constants(device: int, k: Constants, steps: Chain) -> tuple[bytes, object]:
    """The packed constants, and the tables on this device that they point to."""
    tables = k.tables(steps)
    resident = [None if table is None else _resident(table) for table in tables]
    return k.pack(tables, [0 if table is None else table.data.ptr for table in resident]), resident


def pack_job(
    picture: Picture,
    geometry: Geometry,
    constants: bytes,
    totals: int = 0,
    fill: float | None = None,
    block_groups: int = 0,
    shared_slots: int = 0,
) -> bytes:
    planes = [struct.pack("Q3q", *plane) for plane in [*geometry.planes, *[Plane()] * 4][:9]]
    layout = picture.layout
    shape = struct.pack("6i", *geometry.shape, *layout.shifts, layout.checked)
    rest = struct.pack("Qf3i", totals, fill or 0.0, fill is not None, block_groups, shared_slots)
    return b"".join([*planes[:6], shape, constants, *planes[6:], rest])


def by_value(packed: bytes) -> Any:
    """A struct as a kernel's argument."""
    return np.void(packed)
