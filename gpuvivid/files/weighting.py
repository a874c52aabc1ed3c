"""Weights a clip's frames, and the counts that pool their pixels, by the time that they show."""

from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.media.frame import Facts
from gpuvivid.media.pacing import (
    LENGTH_TOLERANCE,
    frame_period,
    is_constant_rate,
    with_usual_ending,
)
from gpuvivid.media.sampling import Sampling

_MAX_UNEVEN_SHARE = 0.005


class TimedTotals:
    """Multiplies what each frame adds to some running totals by the frame's length.

    It reads the totals only where the length changes, so a constant rate costs nothing.
    """

    def __init__(self, read_totals: Callable[[], Sequence[Array]]) -> None:
        self._read_totals = read_totals
        self._run_lengths = array("d")
        self._totals_before_run: list[Array] = []
        self._weighted: list[Array] = []

    def next_frame(self, length: float) -> None:
        """Note a frame's length, before the frame is added to the totals."""
        if self._run_lengths and abs(length - self._run_lengths[0]) > LENGTH_TOLERANCE:
            self._end_run()
        self._run_lengths.append(length)

    def _end_run(self) -> None:
        """Weight what a run of equally long frames has added to the totals."""
        totals = [total.copy() for total in self._read_totals()]
        if not self._totals_before_run:
            self._totals_before_run = [np.zeros_like(total) for total in totals]
            self._weighted = [np.zeros(total.shape) for total in totals]
        length = sum(self._run_lengths) / len(self._run_lengths)
        for weighted, total, before in zip(self._weighted, totals, self._totals_before_run):
            weighted += length * (total - before)
        self._totals_before_run = totals
        self._run_lengths = array("d")

    def finish(self) -> list[Array]:
        """Return the weighted totals."""
        self._end_run()
        return self._weighted


class Weights(NamedTuple):
    """The weights of a clip's frames, where they are not all shown for the same time."""

    lengths: Array
    """Each frame's weight: its seconds on screen, or how many sampled instants show it."""
    period: float
    """The weight of an ordinary frame, which is not held on screen."""


def frame_weights(
    lengths: Array, last_time: float, sampling: Sampling, facts: Facts
) -> Weights | None:
    """Return the weights of the frames that were read, or None if they all count alike."""
    if len(lengths) < 2 or not facts.has_reliable_timing:
        return None
    if sampling.takes_instants:
        return Weights(lengths=lengths, period=1.0) if lengths.max() > 1 else None
    reaches_end = max(sampling.last, last_time + lengths[-1] + LENGTH_TOLERANCE) >= (
        facts.duration or 0
    )
    if facts.has_guessed_ending and reaches_end:
        lengths = with_usual_ending(lengths)
    if is_constant_rate(lengths):
        return None
    return Weights(lengths=lengths, period=frame_period(lengths))


def is_nearly_even(weights: Array) -> bool:
    """Return whether an estimate may take the frames as equal: jitter and rare drops allow it."""
    median = np.median(weights)
    excess = np.abs(weights - median)
    return bool(excess[excess > median / 4].sum() <= _MAX_UNEVEN_SHARE * weights.sum())


def whole_counts(weighted: Array, total: float) -> Array:
    """Scale weighted counts to whole numbers that add up to `total`."""
    running = np.cumsum(weighted)
    if not len(running) or not running[-1]:
        return np.zeros(len(weighted), np.int64)
    rounded: Array = np.rint(running * (total / running[-1])).astype(np.int64)
    return np.diff(rounded, prepend=0)
