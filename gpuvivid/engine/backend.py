"""The contract that the three back ends meet."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.looks import Looks, count_looks
from gpuvivid.color.step import Array, Chain
from gpuvivid.engine.devices import is_device_full
from gpuvivid.engine.picture import Buffer, Picture, beside, to_host
from gpuvivid.engine.program import Program, Request, Totals
from gpuvivid.engine.series import Series
from gpuvivid.engine.validity import invalid_samples

Outputs = Sequence[Buffer | None]
"""Three (images, rows, columns) arrays, all uint8, uint16 or float32. None is not stored."""


class Backend:
    name = ""
    xp: Any = np
    """The array library whose memory the back end works in."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def describe(self) -> str:
        raise NotImplementedError

    def suited_to(
        self, picture: Picture, steps: int, repeats: float = 1, returned_bytes: int = 0
    ) -> "Backend":
        """The back end that is to do this work. Only `auto` gives another than itself."""
        return self

    def device_of(self, picture: Picture) -> AbstractContextManager[Any]:
        """The context in which to allocate and work for this picture."""
        return nullcontext()

    def adopt(self, picture: Picture) -> Picture:
        """The picture in this back end's memory. The methods below need that, except `score`."""
        if picture.on_host:
            return picture
        mask = None if picture.mask is None else picture.mask.get()
        return picture._replace(arrays=tuple(array.get() for array in picture.arrays), mask=mask)

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        """Start scoring. The result waits until the totals are ready."""
        raise NotImplementedError

    def sums(self, picture: Picture, program: Program) -> Buffer:
        """The sums of `Totals`, on the picture's device."""
        _, sums, valid = self.score(picture, program)()
        if not valid:
            raise invalid_samples(picture)
        return beside(sums, picture.arrays[0])

    def series(self, request: Request, is_video: bool) -> Series:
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

    def count_looks(self, grid: Array) -> Looks | None:
        """See `color.looks.count_looks`. `grid` is contiguous float32 on the host."""
        return count_looks(grid)

    def locate_hues(self, hues: Buffer, window: int, location: str) -> Buffer:
        """See `color.windows.locate_hues`. `hues` is contiguous."""
        raise NotImplementedError


def in_parts(work: Callable[[Picture], Sequence[Buffer]], picture: Picture) -> Sequence[Buffer]:
    """The arrays that `work` gives. A host batch that is too large for the GPU goes by halves."""
    try:
        return work(picture)
    except MemoryError as error:
        if not (is_device_full(error) and picture.on_host and picture.shape[0] > 1):
            raise
    parts = [[to_host(array) for array in in_parts(work, half)] for half in picture.halves()]
    return [np.concatenate(arrays) for arrays in zip(*parts)]
