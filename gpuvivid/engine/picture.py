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
# The R2 low-discrepancy sequence, whose irrational steps visit every offset of a grid evenly.
_GRID_STEP_ACROSS = 0.7548777
_GRID_STEP_DOWN = 0.5698403


class Layout(NamedTuple):
    """Where each channel lies in a picture's arrays."""

    places: tuple[Place, Place, Place, Place]
    """The three colour channels, then alpha."""
    shifts: tuple[int, int] = (0, 0)
    """log2 of the subsampling of the second and third channels, across and down."""
    checked: bool = False
    """Whether samples may be invalid, and must be tested."""

    @property
    def has_alpha(self) -> bool:
        return self.places[3] != ABSENT


def packed_layout(channels: int, bgr: bool = False, checked: bool = False) -> Layout:
    """Return the layout of one array of grey, grey and alpha, RGB or RGBA."""
    if channels < 3:
        colors = (0, 0), (0, 0), (0, 0)
    elif bgr:
        colors = (0, 2), (0, 1), (0, 0)
    else:
        colors = (0, 0), (0, 1), (0, 2)
    alpha = (0, channels - 1) if channels in (2, 4) else ABSENT
    return Layout(places=(*colors, alpha), checked=checked)


class Picture(NamedTuple):
    """A batch of equal-sized images: their arrays, channel layout and colour encoding."""

    arrays: tuple[Buffer, ...]
    """Each is (images, rows, columns, channels), with any strides."""
    layout: Layout
    encoding: Encoding
    mask: Buffer | None = None
    """(images, rows, columns) booleans."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """The images, rows and columns, at full resolution."""
        images, rows, columns, _ = self.arrays[self.layout.places[0][0]].shape
        return images, rows, columns

    @property
    def on_host(self) -> bool:
        return isinstance(self.arrays[0], np.ndarray)

    def channel(self, index: int) -> Buffer | None:
        """Return a view of colour channel 0, 1 or 2, or of alpha (3). None if it is absent."""
        array, channel = self.layout.places[index]
        return None if array < 0 else self.arrays[array][..., channel]

    def is_subsampled(self, array: int) -> bool:
        """Return whether the array of this index holds chroma at reduced resolution."""
        places = self.layout.places
        return self.layout.shifts != (0, 0) and array in (places[1][0], places[2][0])

    def crop(self, top: int, bottom: int, left: int = 0, right: int | None = None) -> "Picture":
        """Return a rectangle of each image: a view, unless it starts inside a chroma sample."""
        across, down = self.layout.shifts
        if top % (1 << down) or left % (1 << across):
            return self.upsampled().crop(top, bottom, left, right)
        right = self.shape[2] if right is None else right
        whole = np.s_[:, top:bottom, left:right]
        # The far edges round up, to keep a chroma sample that is partly inside.
        part = np.s_[:, top >> down : -(-bottom >> down), left >> across : -(-right >> across)]
        arrays = (a[part if self.is_subsampled(i) else whole] for i, a in enumerate(self.arrays))
        mask = None if self.mask is None else self.mask[whole]
        return Picture(tuple(arrays), self.layout, self.encoding, mask)

    def images(self, part: slice) -> "Picture":
        """Return a view of some of the batch's images."""
        mask = None if self.mask is None else self.mask[part]
        return self._replace(arrays=tuple(array[part] for array in self.arrays), mask=mask)

    def halves(self) -> tuple["Picture", "Picture"]:
        """Split the batch in two or, if it has one image, that image's rows."""
        images, rows, _ = self.shape
        if images > 1:
            return self.images(np.s_[: images // 2]), self.images(np.s_[images // 2 :])
        middle = rows // 8 * 4  # a multiple of 4 splits no chroma sample
        return self.crop(0, middle), self.crop(middle, rows)

    def upsampled(self) -> "Picture":
        """Return the same pixels, with chroma samples repeated to full size."""
        across, down = self.layout.shifts
        _, rows, columns = self.shape
        arrays = (
            a.repeat(1 << down, 1).repeat(1 << across, 2)[:, :rows, :columns]
            if self.is_subsampled(i)
            else a
            for i, a in enumerate(self.arrays)
        )
        return self._replace(arrays=tuple(arrays), layout=self.layout._replace(shifts=(0, 0)))

    def thinned(self, pixels: int, turn: int | None = None) -> "Picture":
        """Return a view of about this many pixels, on an even grid. Each `turn` moves the grid."""
        full_size_array = self.layout.places[0][0]
        grid = _grid(self.layout, self.arrays[full_size_array].shape, pixels, turn)
        if grid is None:
            return self
        layout, parts = grid
        mask = None if self.mask is None else self.mask[parts[full_size_array]]
        return Picture(tuple(map(getitem, self.arrays, parts)), layout, self.encoding, mask)


@lru_cache(maxsize=1024)
def _grid(
    layout: Layout, shape: tuple[int, ...], pixels: int, turn: int | None
) -> tuple[Layout, list[tuple[slice, slice, slice]]] | None:
    """Return a sampling grid's layout and its slice of each array.

    Return None if the grid would take most of the pixels.
    """
    across, down = layout.shifts
    _, rows, columns, _ = shape
    stride = int((rows * columns / pixels) ** 0.5)
    if stride < 1 << max(across, down, 1):
        return None
    # An odd count of chroma samples keeps the grid from locking onto a codec's blocks.
    x = stride >> across | 1
    y = stride >> down | 1
    left = 0
    top = 0
    if turn is not None:
        left = int((0.5 + _GRID_STEP_ACROSS * turn) % 1 * min(x << across, columns))
        top = int((0.5 + _GRID_STEP_DOWN * turn) % 1 * min(y << down, rows))
    parts = [np.s_[:, top :: y << down, left :: x << across]] * 4
    for array, _ in layout.places[1:3]:
        parts[array] = np.s_[:, top >> down :: y, left >> across :: x]
    return layout._replace(shifts=(0, 0)), parts


_DTYPES = {np.dtype(code): code for code in ("u1", "u2", "f2", "f4", "f8")}


def storage_of(dtype: np.dtype[np.generic], model: str, bit_depth: int | None = None) -> Encoding:
    """Return the encoding of samples of this dtype and colour model, with default tags."""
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
    return Encoding(dtype=_DTYPES[dtype], depth=bit_depth or bits, model=model)


def to_host(array: Buffer) -> Buffer:
    """Return a NumPy array as it is, and a CuPy array as a NumPy copy."""
    return array if isinstance(array, np.ndarray) else array.get()


def beside(array: Buffer, other: Buffer) -> Buffer:
    """Return `array` on the device that `other` is on, copying it if need be."""
    if isinstance(other, np.ndarray):
        return to_host(array)
    with other.device:
        return sys.modules["cupy"].asarray(array)
