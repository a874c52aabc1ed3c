"""Flags for pictures that are grey, tinted, washed out, oversaturated, dark or overexposed.

Each flag but `grayscale` is a logistic regression on a few features of a sparse grid of pixels.
tools/fit_flags.py writes the weights to flag_rules.json.
"""

import json
from bisect import bisect_left, bisect_right
from itertools import accumulate
from math import exp, log, sqrt
from pathlib import Path
from typing import cast

import numpy as np

from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color.color_statistics import ColorStatistics
from gpuvivid.color.constants import constants_for
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import Auto, get_backend
from gpuvivid.engine.picture import Picture

FLAGS = ("grayscale", "single_tint", "washed_out", "oversaturated", "dark", "overexposed")
RULES_PATH = Path(__file__).with_name("flag_rules.json")
_RULES: dict[str, dict[str, float]] = json.loads(RULES_PATH.read_text())
FLAG_THRESHOLD = 0.5
"""A flag is set when its score is at least this."""
RULED_OUT = -99.0
"""The log-odds of a flag that cannot apply."""
_GRID_PIXELS = 2500
_SMALL_SUBJECT_SHARE = 0.6
_MAX_GRID_REFINEMENT = 5
_SIMILAR_LENGTH_RATIO = 1.75


def features_of(stats: ColorStatistics) -> dict[str, float]:
    """Return the inputs of the flags' regressions, by name.

    Shares go under a root and magnitudes under a log, so that a linear model suits them.
    """
    pixels = stats.pixels
    pairs = stats.pairs + 1
    return {
        "constant": 1.0,
        "floor": stats.low_p1 / 255,
        "log_floor": log(stats.low_p1 + 8),
        "shadows": stats.high_p10 / 255,
        "log_highlights": log(stats.high_p98 + 8),
        "top_luma": stats.luma_p99 / 255,
        "white": sqrt(stats.white / pixels),
        "clipped_color": sqrt((stats.clipped - stats.white) / pixels),
        "white_with_clipped_color": (stats.white * (stats.clipped - stats.white) / pixels / pixels)
        ** 0.25,
        "two_clipped": sqrt(stats.two_clipped / pixels),
        "vivid_at_floor": sqrt(stats.vivid_at_floor / (stats.vivid + pixels / 200)),
        "shadow_at_rim": sqrt(stats.shadow_at_rim / (stats.shadow + pixels / 200)),
        "hues_at_rim": stats.hues_at_rim,
        "strong_hues": stats.strong_hues,
        "log_chroma": log(sqrt(stats.chroma_squares / pixels) + 0.5),
        "log_chroma_beside_luma": log(sqrt(stats.rest_squares / pixels) + 0.5),
        "log_usual_chroma_beside_luma": log(stats.rest_roots / pixels + 0.5),
        "log_hue_beside_luma": log(sqrt(stats.turn_squares / pixels) + 0.2),
        "log_usual_hue_beside_luma": log(stats.turns / pixels + 0.2),
        "luma_steps": stats.root_luma_steps / pairs,
        "log_chroma_steps_on_flats": log(
            (stats.flat_chroma_steps + 1) / (stats.flat_pairs + 1) + 0.5
        ),
        "color_edges": sqrt(stats.color_edges / pairs),
    }


def grayscale_log_odds(stats: ColorStatistics) -> float:
    """Return a number that is positive if 99% of the pixels are close to grey.

    Close means within 10 codes, or as few as 3 in a flat or dark picture.
    """
    luma_range = stats.luma_p99 - stats.luma_p1
    tolerance = min(max(luma_range // 18, 3), 10)
    return tolerance + 0.5 - stats.range_p99


def sample_statistics(picture: Picture, backend: Backend) -> ColorStatistics | None:
    """Return the colour statistics of a sparse grid of pixels, or None if all are transparent."""
    if backend.name not in ("native", "numpy"):
        backend = cast(Auto, get_backend("auto")).cpu
    stats, subject_share = _statistics_on_grid(picture, _GRID_PIXELS, backend)
    if stats and subject_share < _SMALL_SUBJECT_SHARE:
        # A plain background is left out, so sample again until the subject has enough pixels.
        pixels = int(_GRID_PIXELS / max(subject_share, 1 / _MAX_GRID_REFINEMENT))
        stats, _ = _statistics_on_grid(picture, pixels, backend)
    return stats


def _statistics_on_grid(
    picture: Picture, pixels: int, backend: Backend
) -> tuple[ColorStatistics | None, float]:
    """Return a grid's statistics, and the share of the grid that is not plain background."""
    sparse = backend.adopt(picture.thinned(pixels))
    grid = np.empty((3, *sparse.shape), np.float32)
    chain = to_space(picture.encoding, "cube")
    constants = constants_for(picture.encoding)
    transform_or_raise(sparse, chain, constants, tuple(grid), backend, fill=-1, original=picture)
    stats = backend.color_statistics(grid[:, 0])
    return stats, stats.pixels / grid[0].size if stats else 0.0


def _log_odds(stats: ColorStatistics) -> dict[str, float]:
    """Return the log-odds of each flag for one frame. A grey frame has none for `single_tint`."""
    features = features_of(stats)
    log_odds = {"grayscale": grayscale_log_odds(stats)}
    for flag, weights in _RULES.items():
        if flag != "single_tint" or log_odds["grayscale"] < 0:
            log_odds[flag] = sum([weight * features[name] for name, weight in weights.items()])
    return log_odds


class FlagScorer:
    """Scores the flags of an image or a clip, from a sample of its frames.

    It samples one frame in every `interval`, and any frame that is shown for much longer or
    shorter than the last one sampled.
    """

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._frame_numbers: list[int] = []
        self._log_odds: list[dict[str, float]] = []
        self._last_length = 0.0

    def add(self, number: int, length: float, picture: Picture, backend: Backend) -> None:
        """Take the next frame, which is shown for `length`, and sample it if it is due."""
        last = self._last_length
        is_similar = last / _SIMILAR_LENGTH_RATIO <= length <= last * _SIMILAR_LENGTH_RATIO
        if number % self._interval == 0 or not is_similar:
            stats = sample_statistics(picture, backend)
            self._log_odds.append({} if stats is None else _log_odds(stats))
            self._frame_numbers.append(number)
            self._last_length = length

    def scores(self, lengths: Array | None) -> dict[str, float]:
        """Return each flag's score from 0 to 1, given every frame's length if they differ."""
        if lengths is None:
            weights = [0.0 if number % self._interval else 1.0 for number in self._frame_numbers]
        else:  # a sampled frame stands for the frames up to the next one
            weights = np.add.reduceat(lengths, self._frame_numbers).tolist()
        frames = [
            (odds, weight) for odds, weight in zip(self._log_odds, weights) if odds and weight
        ]
        if not frames:
            return {}
        if len(frames) == 1:
            [(only_frame, _)] = frames
            log_odds = dict.fromkeys(FLAGS, RULED_OUT) | only_frame
        else:
            log_odds = {flag: _pooled_log_odds(flag, frames) for flag in FLAGS}
        if log_odds["grayscale"] > 0:
            log_odds["single_tint"] = RULED_OUT
        return {
            flag: round(1 / (1 + exp(-max(value, RULED_OUT))), 4)
            for flag, value in log_odds.items()
        }


def _pooled_log_odds(flag: str, frames: list[tuple[dict[str, float], float]]) -> float:
    """Return the weighted median of a flag's log-odds over (log-odds, weight) pairs.

    `grayscale` takes the 5th percentile, since a clip is grey only if nearly every frame is.
    """
    ranked = sorted((log_odds[flag], weight) for log_odds, weight in frames if flag in log_odds)
    if not ranked:
        return RULED_OUT
    cumulative = list(accumulate(weight for _, weight in ranked))
    if flag == "grayscale":
        index = bisect_right(cumulative, cumulative[-1] / 20)
    else:
        index = bisect_left(cumulative, cumulative[-1] / 2)
    value, _ = ranked[index]
    return value
