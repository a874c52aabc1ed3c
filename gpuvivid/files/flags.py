"""The looks that curators filter on. Each flag is a logistic rule on a few features.

tools/fit_flags.py writes the rules' weights to flag_rules.json.
"""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate
from math import exp, log, sqrt
from pathlib import Path
from typing import cast

import numpy as np

from gpuvivid.color.constants import constants_for
from gpuvivid.color.looks import Looks
from gpuvivid.color.routes import to_space
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import Auto, get_backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.validity import invalid_samples

FLAGS = ("grayscale", "single_tint", "washed_out", "oversaturated", "dark", "overexposed")
RULES_PATH = Path(__file__).with_name("flag_rules.json")
_RULES: dict[str, dict[str, float]] = json.loads(RULES_PATH.read_text())
_GRID_PIXELS = 2500


def features_of(x: Looks) -> dict[str, float]:
    """Shares are under a root, and sizes under a log, so that a straight line suits them."""
    n, pairs = x.pixels, x.pairs + 1
    return {
        "constant": 1.0,
        "floor": x.low_p1 / 255,
        "log_floor": log(x.low_p1 + 8),
        "shadows": x.high_p10 / 255,
        "log_highlights": log(x.high_p98 + 8),
        "top_luma": x.luma_p99 / 255,
        "white": sqrt(x.white / n),
        "clipped_color": sqrt((x.clipped - x.white) / n),
        "white_with_clipped_color": (x.white * (x.clipped - x.white) / n / n) ** 0.25,
        "two_clipped": sqrt(x.two_clipped / n),
        "vivid_at_floor": sqrt(x.vivid_at_floor / (x.vivid + n / 200)),
        "shadow_at_rim": sqrt(x.shadow_at_rim / (x.shadow + n / 200)),
        "hues_at_rim": x.hues_at_rim,
        "strong_hues": x.strong_hues,
        "log_chroma": log(sqrt(x.chroma_squares / n) + 0.5),
        "log_chroma_beside_luma": log(sqrt(x.rest_squares / n) + 0.5),
        "log_usual_chroma_beside_luma": log(x.rest_roots / n + 0.5),
        "log_hue_beside_luma": log(sqrt(x.turn_squares / n) + 0.2),
        "log_usual_hue_beside_luma": log(x.turns / n + 0.2),
        "luma_steps": x.root_luma_steps / pairs,
        "log_chroma_steps_on_flats": log((x.flat_chroma_steps + 1) / (x.flat_pairs + 1) + 0.5),
        "color_edges": sqrt(x.color_edges / pairs),
    }


def greyness(x: Looks) -> float:
    """Positive if 99% of pixels are within 10 codes of grey, or fewer in a flat or dark picture."""
    return min(max((x.luma_p99 - x.luma_p1) // 18, 3), 10) + 0.5 - x.range_p99


def look_at(picture: Picture, backend: Backend) -> Looks | None:
    """None if every pixel of its grid is transparent."""
    if backend.name not in ("native", "numpy"):
        backend = cast(Auto, get_backend("auto")).cpu
    looks, share = _on_grid(picture, _GRID_PIXELS, backend)
    if looks and share < 0.6:  # a subject on a ground gets as fine a grid as it would alone
        return _on_grid(picture, int(_GRID_PIXELS / max(share, 0.2)), backend)[0]
    return looks


def _on_grid(picture: Picture, pixels: int, backend: Backend) -> tuple[Looks | None, float]:
    """With the share of the grid that the subject has."""
    sparse = backend.adopt(picture.thinned(pixels))
    grid, e = np.empty((3, *sparse.shape), np.float32), picture.encoding
    if not backend.transform(sparse, to_space(e, "cube"), constants_for(e), tuple(grid), fill=-1):
        raise invalid_samples(picture)
    looks = backend.count_looks(grid[:, 0])
    return looks, looks.pixels / grid[0].size if looks else 0.0


class Verdicts:
    """A clip is grey if it is so nearly all the time. Its other flags go by its median frame."""

    def __init__(self) -> None:
        self._odds: list[dict[str, float]] = []

    def add(self, looks: Looks | None) -> None:
        """Judge one frame. None stands for a transparent one."""
        odds = {}
        if looks is not None:
            features = features_of(looks)
            odds["grayscale"] = greyness(looks)
            for flag, weights in _RULES.items():
                if flag != "single_tint" or odds["grayscale"] < 0:
                    odds[flag] = sum([w * features[name] for name, w in weights.items()])
        self._odds.append(odds)

    def scores(self, weights: Sequence[float] | None = None) -> dict[str, float]:
        """Return each flag's score from 0 to 1, given each frame's weight. It is set from 0.5."""
        frames = [(o, w) for o, w in zip(self._odds, weights or [1] * len(self._odds)) if o and w]
        if not frames:
            return {}
        if len(frames) == 1:
            odds = dict.fromkeys(FLAGS, -99.0) | frames[0][0]
        else:
            odds = {flag: _pooled_odds(flag, frames) for flag in FLAGS}
        if odds["grayscale"] > 0:
            odds["single_tint"] = -99.0
        return {flag: round(1 / (1 + exp(-max(x, -99))), 4) for flag, x in odds.items()}


def _pooled_odds(flag: str, frames: list[tuple[dict[str, float], float]]) -> float:
    ranked = sorted((odds[flag], weight) for odds, weight in frames if flag in odds)
    if not ranked:
        return -99.0
    running = list(accumulate(weight for _, weight in ranked))
    if flag == "grayscale":
        return ranked[bisect_right(running, running[-1] / 20)][0]
    return ranked[bisect_left(running, running[-1] / 2)][0]
