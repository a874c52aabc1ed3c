"""A batch of pictures as they lie in memory, with what their samples mean."""

import sys
from functools import lru_cache
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.color.encoding import Encoding

Buffer = Any
"""A NumPy or CuPy array."""
Place = tuple[int, int]
"""Which array, and which of its channels."""
ABSENT: Place = (-1, -1)


class Layout(NamedTuple):
    places: tuple[Place, Place, Place, Place]
    """The three colour channels, then alpha."""
    shifts: tuple[int, int] = (0, 0)
    """log2 of the subsampling of the second and third channels, across and down."""
    checked: bool = False
    """Whether samples may be invalid, and must be tested."""


def packed_layout(channels: int, bgr: bool = False, checked: bool = False) -> Layout:
    """Grey, grey and alpha, RGB or RGBA, in one array."""
    r, g, b = (0, 0, 0) if channels < 3 else (2, 1, 0) if bgr else (0, 1, 2)
    alpha = (0, channels - 1) if channels in (2, 4) else ABSENT
    return Layout(((0, r), (0, g), (0, b), alpha), checked=checked)


class Picture(NamedTuple):
    arrays: tuple[Buffer, ...]
    """Each is (images, rows, columns, channels), with any strides."""
    layout: Layout
    encoding: Encoding
    mask: Buffer | None = None
    """(images, rows, columns) booleans."""

    @property
    def shape(self) -> tuple[int, int, int]:
        images, rows, columns, _ = self.arrays[self.layout.places[0][0]].shape
        return images, rows, columns

    @property
    def on_host(self) -> bool:
        return isinstance(self.arrays[0], np.ndarray)

    def channel(self, index: int) -> Buffer | None:
        array, channel = self.layout.places[index]
        return None if array < 0 else self.arrays[array][..., channel]

    def is_subsampled(self, array: int) -> bool:
        places = self.layout.places
        return self.layout.shifts != (0, 0) and array in (places[1][0], places[2][0])

    def crop(self, top: int, bottom: int, left: int = 0, right: int | None = None) -> "Picture":
        across, down = self.layout.shifts
        if top % (1 << down) or left % (1 << across):
            return self.upsampled().crop(top, bottom, left, right)
        right = self.shape[2] if right is None else right
        whole = np.s_[:, top:bottom, left:right]
        part = np.s_[:, top >> down : -(-bottom >> down), left >> across : -(-right >> across)]
        arrays = (a[part if self.is_subsampled(i) else whole] for i, a in enumerate(self.arrays))
        mask = None if self.mask is None else self.mask[whole]
        return Picture(tuple(arrays), self.layout, self.encoding, mask)

    def images(self, part: slice) -> "Picture":
        mask = None if self.mask is None else self.mask[part]
        return self._replace(arrays=tuple(array[part] for array in self.arrays), mask=mask)

    def halves(self) -> tuple["Picture", "Picture"]:
        """Of the batch or, if there is one image, of its rows."""
        images, rows, _ = self.shape
        if images > 1:
            return self.images(np.s_[: images // 2]), self.images(np.s_[images // 2 :])
        return self.crop(0, rows // 8 * 4), self.crop(rows // 8 * 4, rows)

    def upsampled(self) -> "Picture":
        """The same pixels, with chroma samples repeated to full size."""
        (across, down), (_, rows, columns) = self.layout.shifts, self.shape
        arrays = (
            a.repeat(1 << down, 1).repeat(1 << across, 2)[:, :rows, :columns]
            if self.is_subsampled(i)
            else a
            for i, a in enumerate(self.arrays)
        )
        return self._replace(arrays=tuple(arrays), layout=self.layout._replace(shifts=(0, 0)))

    def thinned(self, pixels: int, turn: int | None = None) -> "Picture":
        """A view of about this many pixels, on an even grid. Each `turn` moves the grid."""
        if (
            grid := _grid(self.layout, self.arrays[self.layout.places[0][0]].shape, pixels, turn)
        ) is None:
            return self
        layout, parts = grid
        mask = None if self.mask is None else self.mask[parts[layout.places[0][0]]]
        return Picture(tuple(map(getitem, self.arrays, parts)), layout, self.encoding, mask)


@lru_cache(maxsize=1024)
def _grid(
    layout: Layout, shape: tuple[int, ...], pixels: int, turn: int | None
) -> tuple[Layout, list[Any]] | None:
    """The grid's layout, and its part of each array. None if it would take most of the pixels."""
    (across, down), (_, rows, columns, _) = layout.shifts, shape
    stride = int((rows * columns / pixels) ** 0.5)
    if stride < 1 << max(across, down, 1):
        return None
    # An odd count of chroma samples keeps the grid from locking onto a codec's blocks.
    x, y = stride >> across | 1, stride >> down | 1
    left = top = 0
    if turn is not None:  # irrational steps visit every place evenly
        left = int((0.5 + 0.7548777 * turn) % 1 * min(x << across, columns))
        top = int((0.5 + 0.5698403 * turn) % 1 * min(y << down, rows))
    parts = [np.s_[:, top :: y << down, left :: x << across]] * 4
    for array, _ in layout.places[1:3]:
        parts[array] = np.s_[:, top >> down :: y, left >> across :: x]
    return layout._replace(shifts=(0, 0)), parts


_DTYPES = {np.dtype(code): code for code in ("u1", "u2", "f2", "f4", "f8")}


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


def to_host(array: Buffer) -> Buffer:
    return array if isinstance(array, np.ndarray) else array.get()


def beside(array: Buffer, other: Buffer) -> Buffer:
    """`array`, on the device that `other` is on."""
    if isinstance(other, np.ndarray):
        return to_host(array)
    with other.device:
        return sys.modules["cupy"].asarray(array)
