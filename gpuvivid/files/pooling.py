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
_MAX_REPEATS = 1_000_000
# Columns of `Pooled.frames`.
_PIXEL_COUNT = 0
_BIN_NUMBER_SUM = -1


def _average(values: Array, weights: Weights | None) -> float:
    if weights is None:
        return float(values.sum()) / len(values)
    return float(np.average(values, weights=weights.lengths))


class ClipScore(Score):
    """One measure's score for an image or a video file.

    `overall` and `mean` are means over the frames, and the histogram pools all their pixels.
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
        self._mean = mean
        self._times = times
        self._weights = weights

    def _at_constant_rate(self) -> tuple[Array, Array]:
        """Return the frames' times and scores, with each held frame repeated to fill its time."""
        if self._weights is None:
            return self._times, self.per_frame
        held_lengths = self._weights.lengths
        period = max(self._weights.period, held_lengths.sum() / _MAX_REPEATS)
        repeats = np.maximum(np.rint(held_lengths / period), 1).astype(int)
        lengths = np.repeat(held_lengths / repeats, repeats)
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
        times, scores = self._at_constant_rate()
        times = times - times.mean()
        if not times.any():
            return None
        slope = times @ scores / (times @ times)
        return float(slope * (times[-1] - times[0]))

    @property
    def flicker(self) -> float | None:
        """The mean change from one frame to the next, less the drift's share of it."""
        if (drift := self.drift) is None:
            return None
        times, scores = self._at_constant_rate()
        trend = drift * np.diff(times) / (times[-1] - times[0])
        return float(np.abs(np.diff(scores) - trend).mean())

    def to_dict(self) -> dict[str, Any]:
        """Return the score as a dict, with its spread, drift and flicker."""
        return super().to_dict() | self.spread | {"drift": self.drift, "flicker": self.flicker}

    @property
    def spread(self) -> dict[str, float]:
        """The std, min, p10, p90 and max of the frames' scores."""
        if len(self.per_frame) == 1:
            return {**dict.fromkeys(SPREADS, self.overall), "std": 0.0}
        _, scores = self._at_constant_rate()
        ranked = np.sort(scores)
        last = len(ranked) - 1
        quantiles = np.interp(
            [0, 0.1 * last, 0.9 * last, last], np.arange(last + 1), ranked
        ).tolist()
        variance = _average((self.per_frame - self.overall) ** 2, self._weights)
        return dict(zip(SPREADS, (float(np.sqrt(variance)), *quantiles)))


def _per_frame_scores(readout: Readout, frames: Array) -> tuple[Array, Array]:
    """Return each frame's overall score and each frame's exact mean.

    They differ only for Chen's vividness, whose overall score is taken from its histogram.
    """
    means = mean_of(readout, frames)
    if readout.measure == "vividness" and readout.bins:
        return frames[:, _BIN_NUMBER_SUM] / (readout.bins * frames[:, _PIXEL_COUNT]), means
    return means, means


def with_weighted_pixels(pooled: Pooled, slots: Array, sums: Array) -> Pooled:
    """Return `pooled` with time-weighted totals, scaled to the number of pixels scored."""
    pixels = pooled.sums[_PIXEL_COUNT]
    if not pixels:
        return pooled
    counts = np.zeros_like(pooled.slots)
    for readout in pooled.program.readouts.values():
        counts[readout.slots] = whole_counts(slots[readout.slots], pixels)
    scaled = sums * (pixels / sums[_PIXEL_COUNT])
    scaled[_PIXEL_COUNT] = pixels
    return pooled._replace(slots=counts, sums=scaled)


def clip_scores(
    pooled: Pooled, times: Array, skipped: Array | None = None, weights: Weights | None = None
) -> tuple[dict[str, ClipScore], Array]:
    """Return each measure's score, and the times of the frames in it.

    Frames at the `skipped` times get interpolated scores, and cannot be combined with `weights`.
    Wholly transparent frames are left out.
    """
    if not pooled.sums[_PIXEL_COUNT]:
        return {}, np.empty(0)
    frames = pooled.frames
    if len(frames) > 1 and not frames[:, _PIXEL_COUNT].all():
        is_visible = frames[:, _PIXEL_COUNT] > 0
        frames = frames[is_visible]
        times = times[is_visible]
        if weights is not None:
            weights = weights._replace(lengths=weights.lengths[is_visible])
    all_times = times
    if skipped is not None and len(skipped):
        all_times = np.union1d(times, skipped)
    sums = pooled.sums.tolist()
    scores = {}
    for name, readout in pooled.program.readouts.items():
        overall, means = _per_frame_scores(readout, frames)
        if all_times is not times:
            overall = np.interp(all_times, times, overall)
            means = np.interp(all_times, times, means)
        scores[name] = ClipScore(
            readout=readout,
            slots=pooled.slots,
            sums=sums,
            frames=overall,
            mean=_average(means, weights),
            times=all_times,
            weights=weights,
        )
    return scores, all_times
