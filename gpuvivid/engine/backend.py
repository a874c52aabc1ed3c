"""The contract that the three back ends meet."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gpuvivid.color.color_statistics import ColorStatistics, color_statistics
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Chain
from gpuvivid.engine.devices import is_device_full
from gpuvivid.engine.picture import Buffer, Picture, beside, to_host
from gpuvivid.engine.program import Program, Request, Totals
from gpuvivid.engine.series import Series
from gpuvivid.engine.validity import invalid_samples_error

Outputs = Sequence[Buffer | None]
"""Three (images, rows, columns) arrays, all uint8, uint16 or float32. None is not stored."""


class Upstream(NamedTuple):
    """The gradient that reaches a value v: per_pixel * (per_image + per_value * v).

    Each is a float32 buffer on the picture's device, with any strides.
    """

    per_image: Buffer
    """(images,)."""
    per_pixel: Buffer | None = None
    """Broadcastable to the picture's shape. None stands for 1."""
    per_value: Buffer | None = None
    """(images,), for variances. None stands for 0."""


class Backend:
    """Runs chains of steps on pictures: with NumPy, the C++ extension or CUDA."""

    name = ""
    xp: ModuleType = np
    """The array library whose memory the back end works in."""
    has_gradients = False
    """Whether it has the fused kernels behind `gradient`."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def describe(self) -> str:
        """Return a line on the hardware or library in use."""
        raise NotImplementedError

    def suited_to(
        self, picture: Picture, steps: int, repeats: float = 1, returned_bytes: int = 0
    ) -> "Backend":
        """Return the back end that should do this work. Only `auto` returns another one.

        The work is `steps` steps on each pixel of `repeats` pictures like this one, with
        `returned_bytes` of output for each pixel.
        """
        return self

    def device_of(self, picture: Picture) -> AbstractContextManager[object]:
        """Return the context in which to allocate and work for this picture."""
        return nullcontext()

    def adopt(self, picture: Picture) -> Picture:
        """Return the picture in this back end's memory, copying it if need be.

        `transform` needs an adopted picture. `score` and `sums` adopt it themselves.
        """
        if picture.on_host:
            return picture
        mask = None if picture.mask is None else picture.mask.get()
        return picture._replace(arrays=tuple(array.get() for array in picture.arrays), mask=mask)

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        """Start scoring, and return a function that waits for the totals."""
        raise NotImplementedError

    def sums(self, picture: Picture, program: Program) -> Buffer:
        """Return `Totals.sums` on the picture's device, or raise if a sample is invalid."""
        _, sums, valid = self.score(picture, program)()
        if not valid:
            raise invalid_samples_error(picture)
        return beside(sums, picture.arrays[0])

    def slots(self, picture: Picture, program: Program) -> tuple[Buffer, Buffer]:
        """Return `Totals.slots` on the picture's device, and which images are invalid.

        A back end that has waited for the totals raises instead, if any image is.
        """
        slots, _, valid = self.score(picture, program)()
        if not valid:
            raise invalid_samples_error(picture)
        samples = picture.arrays[0]
        return beside(slots, samples), beside(np.zeros(len(slots), bool), samples)

    def series(self, request: Request, is_video: bool) -> Series:
        """Return an accumulator for the frames of one file."""
        return Series(request, self.score)

    def transform(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Outputs,
        guide: Buffer | None = None,
        fill: float | None = None,
    ) -> bool:
        """Run the chain on each pixel, and return whether every sample was valid.

        With `fill`, the pixels that the mask or alpha leave out get that value instead.
        """
        raise NotImplementedError

    def gradient(
        self,
        picture: Picture,
        chain: Chain,
        constants: Constants,
        outputs: Sequence[Buffer],
        upstream: Upstream,
        accumulate: bool = False,
        straight_through: bool = False,
    ) -> None:
        """Write the gradient of the chain's one value with respect to each sample, or add it.

        The picture is adopted, and its samples are floats. `outputs` are three float32 arrays of
        its shape; if they are all one array, as a grey picture's channels are, that gets the sum.

        These get 0: a pixel that the mask or alpha leaves out, an invalid sample, a slope that is
        infinite or undefined, and a clipped sample, unless `straight_through` gives it the slope at
        the clipped value. Nothing waits for a GPU, and invalid samples raise no error.
        """
        raise NotImplementedError

    def count_windows(
        self,
        codes: Buffer,
        own_rows: int,
        window: int,
        location: str | None,
        plots: bool,
        counts: Array,
    ) -> None:
        """Add to `counts` as `color.windows.count_windows` says. `codes` is contiguous."""
        raise NotImplementedError

    def color_statistics(self, grid: Array) -> ColorStatistics | None:
        """Return the colour statistics of `grid`, which is contiguous float32 on the host."""
        return color_statistics(grid)

    def locate_hues(self, hues: Buffer, window: int, location: str) -> Buffer:
        """Return each window's hue, as `color.windows.locate_hues` does. `hues` is contiguous."""
        raise NotImplementedError


def upstream_planes(
    picture: Picture, outputs: Sequence[Buffer], upstream: Upstream, xp: ModuleType
) -> Upstream:
    """Return `upstream` with each buffer as a view of the picture's shape, which kernels take.

    Raise a ValueError for buffers that a gradient kernel would overrun.
    """
    given = [array for array in (*outputs, *upstream) if array is not None]
    if any(array.dtype != np.float32 for array in given):
        raise ValueError("a gradient's outputs and upstream buffers must be float32")
    if [out.shape for out in outputs] != [picture.shape] * 3:
        raise ValueError(f"a gradient needs three outputs of the shape {picture.shape}")
    per_image, per_pixel, per_value = upstream
    if per_pixel is not None:
        per_pixel = xp.broadcast_to(per_pixel, picture.shape)
    if per_value is not None:
        per_value = xp.broadcast_to(per_value[:, None, None], picture.shape)
    per_image = xp.broadcast_to(per_image[:, None, None], picture.shape)
    return Upstream(per_image=per_image, per_pixel=per_pixel, per_value=per_value)


def in_parts(work: Callable[[Picture], Sequence[Buffer]], picture: Picture) -> Sequence[Buffer]:
    """Return `work(picture)`, halving a host batch until its parts fit in GPU memory."""
    try:
        return work(picture)
    except MemoryError as error:
        if not (is_device_full(error) and picture.on_host and picture.shape[0] > 1):
            raise
    parts = [[to_host(array) for array in in_parts(work, half)] for half in picture.halves()]
    return [np.concatenate(arrays) for arrays in zip(*parts)]
