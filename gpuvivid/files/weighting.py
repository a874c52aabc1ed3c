"""Weights a clip's frames, and the counts that pool their pixels, by the time that they show."""

from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.media.frame import Facts
from gpuvivid.media.pacing import JITTER, frame_period, is_constant_rate, with_usual_ending
from gpuvivid.media.sampling import Sampling

_MOST_UNEVEN_SHARE = 0.005


class TimedTotals:
    """Multiplies what each frame adds to some running totals by the frame's length.

    It reads the totals only where the length changes, so a constant rate costs nothing.
    """

    def __init__(self, read_totals: Callable[[], Sequence[Array]]) -> None:
        self._read_totals = read_totals
        self._run = array("d")
        self._before: list[Array] = []
        self._weighted: list[Array] = []

    def next_frame(self, length: float) -> None:
        """Note a frame's length, before the frame is added to the totals."""
        if self._run and abs(length - self._run[0]) > JITTER:
            self._end_run()
        self._run.append(length)

    def _end_run(self) -> None:
        totals = [total.copy() for total in self._read_totals()]
        if not self._before:
            self._before = [np.zeros_like(total) for total in totals]
            self._weighted = [np.zeros(total.shape) for total in totals]
        length = sum(self._run) / len(self._run)
        for weighted, total, before in zip(self._weighted, totals, self._before):
            weighted += length * (total - before)
        self._before = totals
        self._run = array("d")

    def finish(self) -> list[Array]:
        """Return the weighted totals."""
        self._end_run()
        return self._weighted


class Weights(NamedTuple):
    lengths: Array
    """What each frame counts for."""
    period: float
    """What a frame that is not held counts for."""


def frame_weights(
    lengths: Array, last_time: float, sampling: Sampling, facts: Facts
) -> Weights | None:
    """Return the weights of the frames that were read, or None if they all count alike."""
    if len(lengths) < 2 or not facts.has_sound_timing:
        return None
    if sampling.takes_instants:
        return Weights(lengths, period=1.0) if lengths.max() > 1 else None
    reaches_end = max(sampling.last, last_time + lengths[-1] + JITTER) >= (facts.duration or 0)
    if facts.has_guessed_ending and reaches_end:
        lengths = with_usual_ending(lengths)
    return None if is_constant_rate(lengths) else Weights(lengths, frame_period(lengths))


def is_nearly_even(weights: Array) -> bool:
    """Return whether an estimate may take the frames as equal: jitter and rare drops allow it."""
    median = np.median(weights)
    excess = np.abs(weights - median)
    return bool(excess[excess > median / 4].sum() <= _MOST_UNEVEN_SHARE * weights.sum())


def whole_counts(weighted: Array, total: float) -> Array:
    """Scale weighted counts to whole numbers that add up to `total`."""
    running = np.cumsum(weighted)
    if not len(running) or not running[-1]:
        return np.zeros(len(weighted), np.int64)
    rounded: Array = np.rint(running * (total / running[-1])).astype(np.int64)
    return np.diff(rounded, prepend=0)
