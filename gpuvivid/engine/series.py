"""Scores the frames of one file in turn, keeping each frame's sums and the pooled histograms."""

from array import array
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Program, Request, Totals, bin_numbers, program_for
from gpuvivid.engine.validity import invalid_samples_error


class Pooled(NamedTuple):
    """The totals of all of a file's frames, and each frame's own sums."""

    program: Program
    slots: Array
    sums: Array
    frames: Array
    """A row for each frame: its sums as in `Totals`, then the sum of Chen's bin numbers."""


class RunningTotals(NamedTuple):
    """The slots and sums of the frames so far. The arrays are added to in place."""

    program: Program
    slots: Array
    sums: Array


class Series:
    """Scores frames one after another, and pools their totals.

    A frame's totals are fetched only after the next frame has started, so that a GPU never idles.
    """

    def __init__(
        self, request: Request, score: Callable[[Picture, Program], Callable[[], Totals]]
    ) -> None:
        self._request = request
        self._score = score
        self._pending: tuple[Callable[[], Totals], Picture, Program] | None = None
        self._totals: RunningTotals | None = None
        self._rows = array("d")  # `Pooled.frames`, flattened

    def add(self, picture: Picture) -> None:
        """Start scoring a frame. An invalid sample in it may raise only in the next call."""
        program = program_for(self._request, picture.encoding)
        wait_for_totals = self._score(picture, program)
        self._collect()
        self._pending = wait_for_totals, picture, program

    def _collect(self) -> None:
        """Wait for the frame that is being scored, if there is one, and record its totals."""
        if self._pending is None:
            return
        wait_for_totals, picture, program = self._pending
        self._pending = None
        slots, sums, valid = wait_for_totals()
        if not valid:
            raise invalid_samples_error(picture)
        self._rows.frombytes(sums.tobytes())
        vividness = program.readouts.get("vividness")
        if vividness and vividness.bins:
            self._rows.append(slots[0, vividness.slots].dot(bin_numbers(vividness.bins)))
        else:
            self._rows.append(0)
        self._pool(program, slots[0], sums[0])

    def _pool(self, program: Program, slots: Array, sums: Array) -> None:
        if self._totals is None:
            self._totals = RunningTotals(program=program, slots=slots, sums=sums)
        else:
            _, all_slots, all_sums = self._totals
            all_slots += slots
            all_sums += sums

    def totals(self) -> tuple[Array, Array]:
        """Return the slots and sums of the frames so far, of which there must be one."""
        self._collect()
        assert self._totals is not None
        return self._totals.slots, self._totals.sums

    def finish(self) -> Pooled | None:
        """Return the pooled totals, or None if no frame was added."""
        self._collect()
        totals = self._totals
        if totals is None:
            return None
        frames = np.frombuffer(self._rows).reshape(-1, len(totals.sums) + 1)
        return Pooled(program=totals.program, slots=totals.slots, sums=totals.sums, frames=frames)
