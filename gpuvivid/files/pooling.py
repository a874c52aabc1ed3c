"""Pools the frames of a file into its scores."""

from typing import Any

import numpy as np

from gpuvivid.arrays.results import Score
from gpuvivid.arrays.values import mean_of
from gpuvivid.color.step import Array
from gpuvivid.engine.program import Readout
from gpuvivid.engine.series import Pooled

SPREADS = ("std", "min", "p10", "p90", "max")


class ClipScore(Score):
    """`overall` and `mean` are means over the frames. The histogram pools all their pixels."""

    __slots__ = ("_mean", "_times", "per_frame")

    def __init__(
        self,
        readout: Readout,
        slots: Array,
        sums: list[float],
        frames: Array,
        mean: float,
        times: Array,
    ) -> None:
        super().__init__(readout, slots[readout.slots], sums)
        self.per_frame = frames
        """Each frame's overall score."""
        self._mean, self._times = mean, times

    @property
    def overall(self) -> float:
        frames = self.per_frame
        return float(frames[0] if len(frames) == 1 else frames.sum() / len(frames))

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def drift(self) -> float | None:
        """The change from the first frame to the last, along a line fitted to them all."""
        times = self._times - self._times.mean() if len(self._times) > 1 else None
        if times is None or not times.any():
            return None
        return float(times @ self.per_frame / (times @ times) * (times[-1] - times[0]))

    @property
    def flicker(self) -> float | None:
        """The mean change from one frame to the next, less the drift's share of it."""
        if (drift := self.drift) is None:
            return None
        trend = drift * np.diff(self._times) / (self._times[-1] - self._times[0])
        return float(np.abs(np.diff(self.per_frame) - trend).mean())

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | self.spread | {"drift": self.drift, "flicker": self.flicker}

    @property
    def spread(self) -> dict[str, float]:
        """The std, min, p10, p90 and max of the frames' scores."""
        if len(self.per_frame) == 1:
            return {**dict.fromkeys(SPREADS, self.overall), "std": 0.0}
        ranked, last = np.sort(self.per_frame), len(self.per_frame) - 1
        quantiles = np.interp(
            [0, 0.1 * last, 0.9 * last, last], np.arange(last + 1), ranked
        ).tolist()
        return dict(zip(SPREADS, (float(self.per_frame.std()), *quantiles)))


def _per_frame(readout: Readout, frames: Array) -> tuple[Array, Array]:
    """Each frame's overall score and exact mean."""
    pixels, means = frames[:, 0], mean_of(readout, frames)
    is_binned = readout.measure == "vividness" and readout.bins
    return frames[:, -1] / (readout.bins * pixels) if is_binned else means, means


def clip_scores(
    pooled: Pooled, times: Array, skipped: Array | None = None
) -> tuple[dict[str, ClipScore], Array]:
    """The scores, and their frames' times. Frames at the `skipped` times are interpolated.

    A wholly transparent frame has no score.
    """
    program, slots, sums, frames = pooled
    if not sums[0]:
        return {}, np.empty(0)
    if len(frames) > 1 and not frames[:, 0].all():
        frames, times = frames[frames[:, 0] > 0], times[frames[:, 0] > 0]
    every = times if skipped is None or not len(skipped) else np.union1d(times, skipped)
    scores, row = {}, sums.tolist()
    for name, readout in program.readouts.items():
        overall, means = _per_frame(readout, frames)
        if every is not times:
            overall, means = np.interp(every, times, overall), np.interp(every, times, means)
        scores[name] = ClipScore(
            readout, slots, row, overall, float(means.sum()) / len(means), every
        )
    return scores, every
