"""Pools the frames of a file into its scores."""

from typing import Any

import numpy as np

from gpuvivid.arrays.results import Score
from gpuvivid.arrays.values import mean_of
from gpuvivid.color.step import Array
from gpuvivid.engine.program import Readout
from gpuvivid.engine.series import Pooled
from gpuvivid.files.weighting import Weights, whole_counts

SPREADS = ("std", "min", "p10", "p90", "max")
_MOST_REPEATS = 1_000_000


def _average(values: Array, weights: Weights | None) -> float:
    if weights is None:
        return float(values.sum()) / len(values)
    return float(np.average(values, weights=weights.lengths))


class ClipScore(Score):
    """`overall` and `mean` are means over the frames. The histogram pools all their pixels.

    Each frame counts for the time that it is shown.
    """

    __slots__ = ("_mean", "_times", "_weights", "per_frame")

    def __init__(
        self,
        readout: Readout,
        slots: Array,
        sums: list[float],
        frames: Array,
        mean: float,
        times: Array,
        weights: Weights | None = None,
    ) -> None:
        super().__init__(readout, slots[readout.slots], sums)
        self.per_frame = frames
        """Each frame's overall score."""
        self._mean, self._times = mean, times
        self._weights = weights

    def _unmerged(self) -> tuple[Array, Array]:
        """Return the frames' times and scores, with each held frame repeated to fill its time."""
        if self._weights is None:
            return self._times, self.per_frame
        whole = self._weights.lengths
        period = max(self._weights.period, whole.sum() / _MOST_REPEATS)
        repeats = np.maximum(np.rint(whole / period), 1).astype(int)
        lengths = np.repeat(whole / repeats, repeats)
        return np.cumsum(lengths) - lengths, np.repeat(self.per_frame, repeats)

    @property
    def overall(self) -> float:
        frames = self.per_frame
        return float(frames[0]) if len(frames) == 1 else _average(frames, self._weights)

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def drift(self) -> float | None:
        """The change from the first frame to the last, along a line fitted to them all."""
        if len(self._times) < 2:
            return None
        times, scores = self._unmerged()
        times = times - times.mean()
        if not times.any():
            return None
        return float(times @ scores / (times @ times) * (times[-1] - times[0]))

    @property
    def flicker(self) -> float | None:
        """The mean change from one frame to the next, less the drift's share of it."""
        if (drift := self.drift) is None:
            return None
        times, scores = self._unmerged()
        trend = drift * np.diff(times) / (times[-1] - times[0])
        return float(np.abs(np.diff(scores) - trend).mean())

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | self.spread | {"drift": self.drift, "flicker": self.flicker}

    @property
    def spread(self) -> dict[str, float]:
        """The std, min, p10, p90 and max of the frames' scores."""
        if len(self.per_frame) == 1:
            return {**dict.fromkeys(SPREADS, self.overall), "std": 0.0}
        ranked = np.sort(self._unmerged()[1])
        last = len(ranked) - 1
        quantiles = np.interp(
            [0, 0.1 * last, 0.9 * last, last], np.arange(last + 1), ranked
        ).tolist()
        variance = _average((self.per_frame - self.overall) ** 2, self._weights)
        return dict(zip(SPREADS, (float(np.sqrt(variance)), *quantiles)))


def _per_frame(readout: Readout, frames: Array) -> tuple[Array, Array]:
    """Each frame's overall score and exact mean."""
    pixels, means = frames[:, 0], mean_of(readout, frames)
    is_binned = readout.measure == "vividness" and readout.bins
    return frames[:, -1] / (readout.bins * pixels) if is_binned else means, means


def with_weighted_pixels(pooled: Pooled, slots: Array, sums: Array) -> Pooled:
    """Put in totals that are weighted by time, scaled to the number of pixels that were scored."""
    pixels = pooled.sums[0]
    if not pixels:
        return pooled
    counts = np.zeros_like(pooled.slots)
    for readout in pooled.program.readouts.values():
        counts[readout.slots] = whole_counts(slots[readout.slots], pixels)
    scaled = sums * (pixels / sums[0])
    scaled[0] = pixels
    return pooled._replace(slots=counts, sums=scaled)


def clip_scores(
    pooled: Pooled, times: Array, skipped: Array | None = None, weights: Weights | None = None
) -> tuple[dict[str, ClipScore], Array]:
    """The scores, and their frames' times. Frames at the `skipped` times are interpolated.

    A wholly transparent frame has no score. `weights` do not go with `skipped`.
    """
    program, slots, sums, frames = pooled
    if not sums[0]:
        return {}, np.empty(0)
    if len(frames) > 1 and not frames[:, 0].all():
        is_visible = frames[:, 0] > 0
        frames, times = frames[is_visible], times[is_visible]
        weights = weights and weights._replace(lengths=weights.lengths[is_visible])
    every = times if skipped is None or not len(skipped) else np.union1d(times, skipped)
    scores, row = {}, sums.tolist()
    for name, readout in program.readouts.items():
        overall, means = _per_frame(readout, frames)
        if every is not times:
            overall, means = np.interp(every, times, overall), np.interp(every, times, means)
        mean = _average(means, weights)
        scores[name] = ClipScore(readout, slots, row, overall, mean, every, weights)
    return scores, every
