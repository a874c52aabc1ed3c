"""The score of one picture on one measure."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.display import Displayed
from gpuvivid.engine.program import Readout, bin_numbers
from gpuvivid.measures.comparison import colorfulness


class Score(Displayed):
    """A measure's distribution over the pixels that count."""

    __slots__ = ("_bin_total", "_readout", "_slots", "_sums")

    def __init__(
        self, readout: Readout, slots: Array, sums: list[float], bin_total: int | None = None
    ) -> None:
        """Wrap the totals that a back end counted for one image.

        `slots` is this measure's histogram, with one more slot at each end for what lies outside.
        `sums` is the pixel count, then the sum and sum of squares of each accumulator.
        `bin_total` is the sum of every pixel's bin number, if that is already known.
        """
        self._readout = readout
        self._slots = slots
        self._sums = sums
        self._bin_total = bin_total

    @property
    def measure(self) -> str:
        return self._readout.measure

    @property
    def pixels(self) -> int:
        return int(self._sums[0])

    @property
    def _uses_chen_bins(self) -> bool:
        return self.measure == "vividness" and self._readout.bins > 0

    def _mean_and_variance(self, accumulator: int = 0) -> tuple[float, float]:
        first = self._readout.first_sum + 2 * accumulator
        mean = self._sums[first] / self._sums[0]
        return mean, max(self._sums[first + 1] / self._sums[0] - mean * mean, 0.0)

    def _binned_mean(self) -> float:
        bins = self._readout.bins
        total = self._bin_total or int(self._slots.dot(bin_numbers(bins)))
        return total / (bins * self.pixels)

    @property
    def overall(self) -> float:
        """Chen's binned mean (equation 4) for `vividness`, and otherwise the exact mean."""
        return self._binned_mean() if self._uses_chen_bins else self.mean

    @property
    def mean(self) -> float:
        """The exact mean. For `colorfulness`, the whole image's figure."""
        if self.measure != "colorfulness":
            return self._sums[self._readout.first_sum] / self._sums[0]
        rg, rg_variance = self._mean_and_variance(0)
        yb, yb_variance = self._mean_and_variance(1)
        return float(colorfulness(rg_variance + yb_variance, rg, yb))

    @property
    def variance(self) -> float | None:
        """Chen's equation 5 for `vividness`, and otherwise exact. None for `colorfulness`."""
        if not self._uses_chen_bins:
            return None if self.measure == "colorfulness" else self._mean_and_variance()[1]
        deviations = bin_numbers(self._readout.bins) / self._readout.bins - self._binned_mean()
        return float((self._slots * deviations**2).sum() / self.pixels)

    @property
    def counts(self) -> Array | None:
        """Pixels in each bin, or None where there is no histogram."""
        if not self._readout.bins:
            return None
        counts = self._slots[1:-1].copy()
        if self._uses_chen_bins:  # Chen's first bin includes exact greys
            counts[0] += self._slots[0]
        return counts

    @property
    def edges(self) -> Array | None:
        """The bins' edges: one more than `counts`."""
        if not self._readout.bins:
            return None
        return np.linspace(*self._readout.limits, self._readout.bins + 1)

    @property
    def below(self) -> int:
        """Pixels under the first edge. They are in `mean`, but not in `counts`."""
        return int(self._slots[0]) if self._readout.bins and not self._uses_chen_bins else 0

    @property
    def above(self) -> int:
        """Pixels over the last edge."""
        return int(self._slots[-1]) if self._readout.bins else 0

    def _quantiles(self, shares: Iterable[float]) -> list[float | None]:
        """Return each quantile, or None for one that lies outside the histogram."""
        bins = self._readout.bins
        low, high = self._readout.limits
        ranks = [max(math.ceil(q * self.pixels - 1e-9), 1) for q in shares]
        slots = self._slots.cumsum().searchsorted(ranks).tolist() if bins else [0] * len(ranks)
        if self._uses_chen_bins:
            return [max(slot, 1) / bins for slot in slots]
        return [
            low + (slot - 0.5) * (high - low) / bins if 0 < slot <= bins else None for slot in slots
        ]

    def quantile(self, q: float) -> float:
        """Return the value that a share `q` of the pixels do not exceed, to within one bin."""
        if not self._readout.bins:
            raise ValueError(f"this {self.measure} score has no histogram, which a quantile needs")
        if not 0 <= q <= 1:
            raise ValueError(f"q is {q}; it must lie in [0, 1]")
        (value,) = self._quantiles([q])
        if value is None:
            low, high = self._readout.limits
            raise ValueError(
                f"quantile {q} of {self.measure} lies outside its histogram, {low:g} to "
                f"{high:g}. Score again with wider limits=."
            )
        return value

    def __float__(self) -> float:
        return self.overall

    def to_dict(self) -> dict[str, Any]:
        """Return the score's figures and histogram, ready for JSON."""
        names = "measure", "overall", "mean", "variance", "pixels", "below", "above"
        arrays = {"counts": self.counts, "edges": self.edges}
        lists = {name: None if a is None else a.tolist() for name, a in arrays.items()}
        return {name: getattr(self, name) for name in names} | lists

    def __repr__(self) -> str:
        return f"Score({self.measure}, overall={self.overall:.6g}, pixels={self.pixels})"


def scores_of(readout: Readout, slots: Array, sums: list[list[float]]) -> list[Score]:
    """Return one measure's score for each image. A batch's bins are summed in one call."""
    if len(sums) == 1:
        return [Score(readout, slots[0, readout.slots], sums[0])]
    own_slots = slots[:, readout.slots]
    totals = [None] * len(sums)
    if readout.measure == "vividness" and readout.bins:
        totals = np.einsum("ij,j", own_slots, bin_numbers(readout.bins)).tolist()
    return list(map(partial(Score, readout), own_slots, sums, totals))
