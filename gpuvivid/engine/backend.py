"""The contract that the three back ends meet."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType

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


class Backend:
    """Runs chains of steps on pictures: with NumPy, the C++ extension or CUDA."""

    name = ""
    xp: ModuleType = np
    """The array library whose memory the back end works in."""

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


def in_parts(work: Callable[[Picture], Sequence[Buffer]], picture: Picture) -> Sequence[Buffer]:
    """Return `work(picture)`, halving a host batch until its parts fit in GPU memory."""
    try:
        return work(picture)
    except MemoryError as error:
        if not (is_device_full(error) and picture.on_host and picture.shape[0] > 1):
            raise
    parts = [[to_host(array) for array in in_parts(work, half)] for half in picture.halves()]
    return [np.concatenate(arrays) for arrays in zip(*parts)]
