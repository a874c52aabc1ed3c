"""Colour statistics of a sparse grid of 8-bit sRGB pixels, from which the flags are decided.

kernels/cpu/color_statistics.h is the C++ twin. A white or black background that reaches the frame's
edge is
left out. All levels are 8-bit codes.
"""

from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array

_MIN_SUBJECT_PIXELS = 16
_BLACK_LEVEL = 6
_WHITE_LEVEL = 249
_SHADOW_LUMA = 90
_STRONG_RANGE = 64
_VIVID_RANGE = 192
_FLAT_LUMA_STEP = 6


class ColorStatistics(NamedTuple):
    """Percentiles, counts and sums over the subject's pixels, in the order of the C++ twin.

    A pixel's low and high are its extreme channels, and its range is their difference. Its u and
    v are its blue and red less its luma. `_p10` marks a 10th percentile.
    """

    pixels: float
    low_p1: float
    high_p10: float
    high_p98: float
    luma_p1: float
    luma_p99: float
    range_p99: float
    white: float
    """Pixels with all three channels clipped at the top."""
    clipped: float
    """Pixels with any channel clipped at the top."""
    two_clipped: float
    """Coloured pixels with two channels clipped at the top."""
    vivid: float
    """Pixels with a very large range."""
    vivid_at_floor: float
    """Vivid pixels with a channel near 0."""
    shadow: float
    """Pixels of low luma."""
    shadow_at_rim: float
    """Shadow pixels at the rim: coloured, and on the surface of the RGB cube."""
    hues_at_rim: float
    """The variety of hue among pixels at the rim; see `_hue_variety`."""
    strong_hues: float
    """The variety of hue among strongly coloured pixels."""
    chroma_squares: float
    """The sum of u^2 + v^2."""
    rest_roots: float
    rest_squares: float
    """Sums of the root and square of the residual chroma; see `_chroma_residuals`."""
    turns: float
    turn_squares: float
    """Sums of the hue deviation, and of its square; see `_chroma_residuals`."""
    pairs: float
    """Pairs of horizontal neighbours."""
    root_luma_steps: float
    """The sum of the root of each pair's difference in luma."""
    flat_pairs: float
    """Pairs of nearly equal luma."""
    flat_chroma_steps: float
    """The sum of those pairs' differences in chroma."""
    color_edges: float
    """Pairs that differ far more in chroma than in luma."""


def _runs_from_edges(mask: Array) -> Array:
    """Return where `mask` is true all the way to an edge, along a row or a column."""
    run = np.logical_and.accumulate
    from_top = run(mask, 0)
    from_left = run(mask, 1)
    from_bottom = run(mask[::-1], 0)[::-1]
    from_right = run(mask[:, ::-1], 1)[:, ::-1]
    return np.asarray(from_top | from_left | from_bottom | from_right)


def _subject_mask(high: Array, low: Array, is_absent: Array) -> Array:
    """Return which pixels are not background, or all that are present if that leaves too few.

    The background's neighbours are left out too, since a codec's ringing is there.
    """
    black = _runs_from_edges(high <= _BLACK_LEVEL)
    white = _runs_from_edges(low >= _WHITE_LEVEL)
    background = np.pad(black | white | is_absent, 1)
    near_background = (
        background[1:-1, 1:-1]
        | background[:-2, 1:-1]
        | background[2:, 1:-1]
        | background[1:-1, :-2]
        | background[1:-1, 2:]
    )
    subject: Array = ~near_background
    if subject.sum() < _MIN_SUBJECT_PIXELS:
        return ~is_absent
    return subject


def _percentile(values: Array, percent: int) -> float:
    return float(np.sort(values)[len(values) * percent // 100])


def _total(values: Array) -> float:
    return float(values.sum())


def _hue_variety(sectors: Array, pixels: int) -> float:
    """Return the sum, over six hue sectors, of the fourth root of their share of `pixels`."""
    return _total((np.bincount(sectors) / pixels) ** 0.25)


def _chroma_residuals(luma: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """Return how far each pixel's (u, v) is from the mean at its level of luma, of 64 levels.

    The first array is the residual, |du| + |dv|. The second is the hue deviation: the part of the
    difference that lies across the mean's hue.
    """
    levels = luma >> 2
    sizes = np.maximum(np.bincount(levels), 1)
    mean_u = np.rint(np.bincount(levels, u) / sizes)[levels]
    mean_v = np.rint(np.bincount(levels, v) / sizes)[levels]
    residual = np.abs(u - mean_u) + np.abs(v - mean_v)
    hue_deviation = np.abs(u * mean_v - v * mean_u) / (np.hypot(mean_u, mean_v) + 1)
    return residual, hue_deviation


def _neighbor_steps(plane: Array, subject: Array) -> Array:
    """Return the absolute difference within each horizontal pair of the subject's pixels."""
    is_pair = subject[:, 1:] & subject[:, :-1]
    return np.asarray(np.abs(np.diff(plane))[is_pair])


def color_statistics(grid: Array) -> ColorStatistics | None:
    """Return the statistics of a grid of pixels, or None if it has none.

    `grid` is (3, rows, columns) in [0, 1], and negative where a pixel is left out.
    """
    codes = np.rint(255 * np.maximum(grid, 0)).astype(np.int64)
    subject = _subject_mask(codes.max(0), codes.min(0), grid[0] < 0)
    pixels = int(subject.sum())
    if not pixels:
        return None

    red, green, blue = codes
    luma = (77 * red + 150 * green + 29 * blue + 128) >> 8  # BT.601's weights, in 256ths
    luma_steps = _neighbor_steps(luma, subject)
    chroma_steps = _neighbor_steps(blue - luma, subject) + _neighbor_steps(red - luma, subject)
    is_flat = luma_steps <= _FLAT_LUMA_STEP

    r, g, b = codes[:, subject]
    y = luma[subject]
    u = b - y
    v = r - y
    low, middle, high = np.sort([r, g, b], axis=0)
    spread = high - low
    is_vivid = spread >= _VIVID_RANGE
    is_shadow = y < _SHADOW_LUMA
    is_at_rim = ((low <= 4) | (high >= 251)) & (spread >= 32)
    # The order of the channels gives the hue sector, with one bit for each comparison.
    sectors = np.where(r >= g, 4, 0) | np.where(g >= b, 2, 0) | np.where(b > r, 1, 0)
    residual, hue_deviation = _chroma_residuals(y, u, v)

    return ColorStatistics(
        pixels=float(pixels),
        low_p1=_percentile(low, 1),
        high_p10=_percentile(high, 10),
        high_p98=_percentile(high, 98),
        luma_p1=_percentile(y, 1),
        luma_p99=_percentile(y, 99),
        range_p99=_percentile(spread, 99),
        white=_total(low >= _WHITE_LEVEL),
        clipped=_total(high >= _WHITE_LEVEL),
        two_clipped=_total((middle >= 248) & (spread >= 24)),
        vivid=_total(is_vivid),
        vivid_at_floor=_total(is_vivid & (low <= 5)),
        shadow=_total(is_shadow),
        shadow_at_rim=_total(is_shadow & is_at_rim),
        hues_at_rim=_hue_variety(sectors[is_at_rim], pixels),
        strong_hues=_hue_variety(sectors[spread >= _STRONG_RANGE], pixels),
        chroma_squares=float(u @ u + v @ v),
        rest_roots=_total(np.sqrt(residual)),
        rest_squares=float(residual @ residual),
        turns=_total(hue_deviation),
        turn_squares=float(hue_deviation @ hue_deviation),
        pairs=float(len(luma_steps)),
        root_luma_steps=_total(np.sqrt(luma_steps)),
        flat_pairs=_total(is_flat),
        flat_chroma_steps=_total(chroma_steps[is_flat]),
        color_edges=_total(chroma_steps > 4 * luma_steps + 24),
    )
