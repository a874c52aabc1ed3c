"""Scores the frames of one file in turn, keeping each frame's sums and the pooled histograms."""

from array import array
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Program, Request, Totals, bin_numbers, program_for
from gpuvivid.engine.validity import invalid_samples


class Pooled(NamedTuple):
    program: Program
    slots: Array
    sums: Array
    frames: Array
    """A row for each frame: its sums as in `Totals`, then the sum of Chen's bin numbers."""


class Series:
    """A frame's totals are fetched after the next frame starts, so that a GPU never waits."""

    def __init__(
        self, request: Request, score: Callable[[Picture, Program], Callable[[], Totals]]
    ) -> None:
        self._request, self._score = request, score
        self._pending: tuple[Callable[[], Totals], Picture, Program] | None = None
        self._totals: tuple[Program, Array, Array] | None = None
        self._rows = array("d")

    def add(self, picture: Picture) -> None:
        program = program_for(self._request, picture.encoding)
        started = self._score(picture, program), picture, program
        self._collect()
        self._pending = started

    def _collect(self) -> None:
        if self._pending is None:
            return
        (result, picture, program), self._pending = self._pending, None
        slots, sums, valid = result()
        if not valid:
            raise invalid_samples(picture)
        chen = program.readouts.get("vividness")
        self._rows.frombytes(sums.tobytes())
        self._rows.append(
            slots[0, chen.slots].dot(bin_numbers(chen.bins)) if chen and chen.bins else 0
        )
        self._pool(program, slots[0], sums[0])

    def _pool(self, program: Program, slots: Array, sums: Array) -> None:
        if self._totals is None:
            self._totals = program, slots, sums
        else:
            _, all_slots, all_sums = self._totals
            all_slots += slots
            all_sums += sums

    def totals(self) -> tuple[Array, Array]:
        """Return the slots and sums of the frames so far, of which there must be one."""
        self._collect()
        assert self._totals is not None
        return self._totals[1:]

    def finish(self) -> Pooled | None:
        """None if it has had no frame."""
        self._collect()
        if self._totals is None:
            return None
        return Pooled(
            *self._totals, np.frombuffer(self._rows).reshape(-1, len(self._totals[2]) + 1)
        )
