"""Describes device memory to the kernels. `pack_job` mirrors kernels/cuda/job.h."""

import struct
from functools import lru_cache
from typing import NamedTuple

import cupy
import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Chain
from gpuvivid.engine.backend import Outputs
from gpuvivid.engine.cuda.source import Format
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Program


class Plane(NamedTuple):
    address: int = 0
    image_stride: int = 0
    row_stride: int = 0
    column_stride: int = 0


class Geometry(NamedTuple):
    planes: list[Plane]
    """The three channels, alpha and the mask."""
    shape: tuple[int, int, int]

    @property
    def groups(self) -> int:
        return self.shape[1] * -(-self.shape[2] // 4)


def plane_of(array: Buffer | None) -> Plane:
    if array is None:
        return Plane()
    return Plane(array.data.ptr, *(s if n > 1 else 0 for s, n in zip(array.strides, array.shape)))


def geometry_of(picture: Picture, join_rows: bool = False) -> Geometry:
    """Rows that follow on from each other can be one long row, which keeps loads aligned."""
    planes = [plane_of(a) for a in (*map(picture.channel, range(4)), picture.mask)]
    images, rows, columns = picture.shape
    adjoin = all(p.row_stride == p.column_stride * columns for p in planes)
    if join_rows and adjoin and picture.layout.shifts == (0, 0):
        return Geometry([p._replace(row_stride=0) for p in planes], (images, 1, rows * columns))
    return Geometry(planes, picture.shape)


def choose_format(picture: Picture, geometry: Geometry) -> Format:
    """The widest reader whose loads would be aligned."""
    dtype, size = picture.encoding.dtype, picture.arrays[0].itemsize
    a, b, c = channels = geometry.planes[:3]
    steps = tuple(p.column_stride / size for p in channels)

    def aligned(samples: int, *planes: Plane) -> bool:
        return size < 8 and not any(x % (samples * size) for p in planes for x in p[:3])

    across, first = picture.layout.shifts[0], min(channels)
    places = tuple((p.address - first.address) // size for p in channels)
    packed = steps[0] in (3, 4) and a[1:] == b[1:] == c[1:] and sorted(places) == [0, 1, 2]
    if packed and picture.layout.shifts == (0, 0) and aligned(4, first):
        return Format(dtype, "kPacked", int(steps[0]), places)
    if steps == (1, 1, 1) and across < 2 and aligned(4, a) and aligned(4 >> across, b, c):
        return Format(dtype, "kHalvedChroma" if across else "kPlanar")
    if steps == (1, 2, 2) and across == 1 and c.address == b.address + size and aligned(4, a, b):
        return Format(dtype, "kPairedChroma")
    return Format(dtype)


def _resident(table: np.ndarray) -> Buffer:
    """An upload that any stream may read from now on."""
    return cupy.asarray(table, blocking=True)


@lru_cache(maxsize=128)
def device_constants(device: int, k: Constants, steps: Chain) -> tuple[bytes, object]:
    """The packed constants, and the tables on this device that they point to."""
    tables = k.tables(steps)
    resident = [None if table is None else _resident(table) for table in tables]
    return k.pack(tables, [0 if table is None else table.data.ptr for table in resident]), resident


@lru_cache(maxsize=128)
def device_tallies(device: int, program: Program) -> Buffer:
    """The tallies, then one more whose first slot is the number of slots."""
    rows = [*program.tallies, (0, 0, program.slot_count, 0, 0)]
    return _resident(np.frombuffer(b"".join(struct.pack("3i2f", *row) for row in rows), np.uint8))


def pack_job(
    picture: Picture,
    geometry: Geometry,
    constants: bytes,
    outputs: Outputs = (None, None, None),
    guide: Buffer | None = None,
    fill: float | None = None,
) -> bytes:
    def pack(planes: list[Plane]) -> bytes:
        return b"".join(struct.pack("Q3q", *plane) for plane in planes)

    layout = picture.layout
    return b"".join(
        [
            pack([*geometry.planes, plane_of(guide)]),
            struct.pack("6i", *geometry.shape, *layout.shifts, layout.checked),
            constants,
            pack([plane_of(output) for output in outputs]),
            struct.pack("fi", fill or 0.0, fill is not None),
        ]
    )


def by_value(packed: bytes) -> np.ndarray:
    """A struct as a RawKernel's argument."""
    return np.frombuffer(packed, np.dtype([("bytes", np.uint8, len(packed))]))
