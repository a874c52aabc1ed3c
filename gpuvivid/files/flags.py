"""The looks that curators filter on, judged on a sparse grid of pixels."""

import math
from itertools import accumulate

from gpuvivid.arrays.scoring import Scores
from gpuvivid.engine.program import Request

FLAGS = ("grayscale", "single_tint", "washed_out", "oversaturated")
GRID_PIXELS = 2048
REQUEST = Request(("rgb_range", "lightness", "vividness", "colorfulness"), bins=50)


def flags_of(scores: Scores) -> dict[str, bool]:
    """docs/datasets.md states the rules. Range is a pixel's largest less its smallest channel."""
    pixels, ranges, lightness = (
        scores["rgb_range"].pixels,
        scores["rgb_range"].counts,
        scores["lightness"].counts,
    )
    assert ranges is not None and lightness is not None
    # under[i]: the share with a range under (i + 1) / 50
    under = [count / pixels for count in accumulate(ranges.tolist())]
    grayscale = under[1] >= 0.99
    # Vividness is the length of (sqrt(3)/2 rg, yb), so this ratio is 1 when every hue is the same.
    rg, yb = scores["colorfulness"]._opponent_means()
    agreement = math.hypot(0.75**0.5 * rg, yb) / 255 / max(scores["vividness"].mean, 1e-9)
    return {
        "grayscale": grayscale,
        "single_tint": not grayscale
        and agreement >= 0.985
        and under[0] <= 0.5
        and under[19] >= 0.99,
        "washed_out": not grayscale
        and under[12] >= 0.95
        and sum(lightness.tolist()[:13]) <= 0.01 * pixels,
        "oversaturated": under[29] <= 0.7,
    }
