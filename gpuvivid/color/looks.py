"""What the flags are judged by: counts over a sparse grid of 8-bit sRGB pixels.

kernels/cpu/looks.h is the twin. White or black that reaches the frame's edge is left out.
"""

from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array

_LEAST_PIXELS = 16


class Looks(NamedTuple):
    """Low and high are a pixel's extreme channels, and u and v its blue and red less its luma."""

    pixels: float
    low_p1: float
    high_p10: float
    high_p98: float
    luma_p1: float
    luma_p99: float
    range_p99: float
    white: float
    clipped: float
    two_clipped: float
    vivid: float
    vivid_at_floor: float
    shadow: float
    shadow_at_rim: float
    hues_at_rim: float
    """The sum over six hue sectors of the fourth root of their share, so variety counts most."""
    strong_hues: float
    chroma_squares: float
    rest_roots: float
    rest_squares: float
    """Of |u| + |v|, once the mean (u, v) at each of 64 levels of luma is taken off."""
    turns: float
    turn_squares: float
    """Of the part of what is left that lies across that mean's hue."""
    pairs: float
    """Of neighbours across."""
    root_luma_steps: float
    flat_pairs: float
    flat_chroma_steps: float
    color_edges: float


def _from_edges(plain: Array) -> Array:
    run = np.logical_and.accumulate
    return np.asarray(
        run(plain, 0) | run(plain, 1) | run(plain[::-1], 0)[::-1] | run(plain[:, ::-1], 1)[:, ::-1]
    )


def _subject(high: Array, low: Array, is_absent: Array) -> Array:
    """Pixels next to the ground go too, since a codec's ringing is there."""
    ground = np.pad(_from_edges(high <= 6) | _from_edges(low >= 249) | is_absent, 1)
    near = (
        ground[1:-1, 1:-1]
        | ground[:-2, 1:-1]
        | ground[2:, 1:-1]
        | ground[1:-1, :-2]
        | ground[1:-1, 2:]
    )
    return np.asarray(~near if (~near).sum() >= _LEAST_PIXELS else ~is_absent)


def count_looks(grid: Array) -> Looks | None:
    """`grid` is (3, rows, columns) in [0, 1], and negative where a pixel is left out."""
    codes = np.rint(255 * np.maximum(grid, 0)).astype(np.int64)
    kept = _subject(codes.max(0), codes.min(0), grid[0] < 0)
    if not (pixels := int(kept.sum())):
        return None
    luma = (77 * codes[0] + 150 * codes[1] + 29 * codes[2] + 128) >> 8
    paired = kept[:, 1:] & kept[:, :-1]
    dy, du, dv = (np.abs(np.diff(x))[paired] for x in (luma, codes[2] - luma, codes[0] - luma))
    (r, g, b), y, dc = codes[:, kept], luma[kept], du + dv
    low, middle, high = np.sort([r, g, b], axis=0)
    spread, u, v = high - low, b - y, r - y
    at_rim = ((low <= 4) | (high >= 251)) & (spread >= 32)
    sectors, levels = 4 * (r >= g) + 2 * (g >= b) + (b > r), y >> 2
    ranks = (low, 1), (high, 10), (high, 98), (y, 1), (y, 99), (spread, 99)
    tests = (
        *(low >= 249, high >= 249, (middle >= 248) & (spread >= 24)),
        *(spread >= 192, (spread >= 192) & (low <= 5), y < 90, (y < 90) & at_rim),
    )
    sizes = np.maximum(np.bincount(levels), 1)
    usual_u, usual_v = (np.rint(np.bincount(levels, x) / sizes)[levels] for x in (u, v))
    rest = np.abs(u - usual_u) + np.abs(v - usual_v)
    turn = np.abs(u * usual_v - v * usual_u) / (np.hypot(usual_u, usual_v) + 1)
    return Looks._make(
        map(
            float,
            (
                pixels,
                *(np.sort(values)[pixels * rank // 100] for values, rank in ranks),
                *(test.sum() for test in tests),
                *(
                    ((np.bincount(sectors[which]) / pixels) ** 0.25).sum()
                    for which in (at_rim, spread >= 64)
                ),
                u @ u + v @ v,
                *(np.sqrt(rest).sum(), rest @ rest, turn.sum(), turn @ turn),
                *(len(dy), np.sqrt(dy).sum()),
                *((dy <= 6).sum(), dc[dy <= 6].sum(), (dc > 4 * dy + 24).sum()),
            ),
        )
    )
