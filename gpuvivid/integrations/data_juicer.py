"""Data-Juicer filters. It finds them through the `data_juicer.ops` entry point."""

import itertools
import math
from typing import Any

import numpy as np
from data_juicer.ops.base_op import OPERATORS, Filter
from data_juicer.utils.constant import Fields

from gpuvivid.errors import unknown, warn
from gpuvivid.files.score_file import score_file
from gpuvivid.measures.table import select_measures
from gpuvivid.media.sampling import Sampling


class _MeasureFilter(Filter):  # type: ignore[misc]
    """The base of both filters. `_kind` is "image" or "video"."""

    _kind = ""

    def __init__(
        self,
        measure: str = "vividness",
        min_score: float = -1e9,
        max_score: float = 1e9,
        any_or_all: str = "any",
        frames: int = 8,
        *args: object,
        **kwargs: object,
    ) -> None:
        """
        :param measure: the name of any one measure.
        :param min_score: the lowest score to keep.
        :param max_score: the highest score to keep.
        :param any_or_all: whether a sample needs any of its files in that range, or all of them.
        :param frames: how many frames of a video to score, or 0 for all.
        """
        super().__init__(*args, **kwargs)
        if len(names := select_measures(measure)) > 1:
            raise ValueError("a filter has one measure; add a filter for each")
        if any_or_all not in ("any", "all"):
            raise unknown("any_or_all", any_or_all, ("any", "all"))
        self.measure = names[0]
        self.frames = Sampling(frames=frames or None).checked().frames
        self.min_score = min_score
        self.max_score = max_score
        self.any_or_all = any_or_all

    def _score(self, file: str | bytes) -> float:
        """Score a file. An unreadable one gives NaN, since an error would fail its whole batch."""
        try:
            return score_file(file, self.measure, frames=self.frames, threads=1).overall
        except (OSError, ValueError) as error:
            warn(str(error))
            return math.nan

    def compute_stats_single(self, sample: dict[str, Any], context: bool = False) -> dict[str, Any]:
        """Add the score of each of the sample's files to its statistics."""
        paths = sample.get(getattr(self, f"{self._kind}_key")) or []
        contents = sample.get(getattr(self, f"{self._kind}_bytes_key", "")) or []
        files = [data or path for path, data in itertools.zip_longest(paths, contents)]
        scores = np.array([self._score(file) for file in files], float)
        sample[Fields.stats][f"{self._kind}_{self.measure}"] = scores
        return sample

    def process_single(self, sample: dict[str, Any]) -> bool:
        """Return whether to keep the sample."""
        kept = [
            score is not None
            and not math.isnan(score)
            and self.get_keep_boolean(score, self.min_score, self.max_score)
            for score in sample[Fields.stats][f"{self._kind}_{self.measure}"]
        ]
        if not kept:  # the sample has no file of this kind
            return True
        return any(kept) if self.any_or_all == "any" else all(kept)


@OPERATORS.register_module("image_vividness_filter")
class ImageVividnessFilter(_MeasureFilter):
    """Keeps samples whose images score within a range on a measure of colour."""

    _kind = "image"


@OPERATORS.register_module("video_vividness_filter")
class VideoVividnessFilter(_MeasureFilter):
    """Keeps samples whose videos score within a range on a measure of colour."""

    _kind = "video"
