"""Restrepo and Junco's characterisation: counts over sliding windows, as in kernels/windows.h.

Pixels are three 16-bit codes: luminance mu, saturation rho and hue. A plot is a two-dimensional
histogram of range against midrange, or for hue against the window's mean or median.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuvivid.color.cylinders import hexagon_hue
from gpuvivid.color.step import Array, Color, angle_in_turns, each, max_of, min_of, step

TOP = 65280
"""Luminance and saturation run to 255 * 256, so that 8-bit input is held exactly."""
HUE_CODES = 65536
NO_VALUE = 65535
"""A grey's hue, and every code of a pixel that is left out."""
CELLS = 64
"""The cells along each side of a plot."""
LARGEST_WINDOW = 31
HUE_LOCATIONS = (None, "mean", "median")

# The counts are one array: the four plots, the four regions of each of the first three, and then
# the hue groups.
_LUMINANCE_PLOT = 0
_SATURATION_PLOT = 1
_TRIANGLE_PLOT = 2
_HUE_PLOT = 3
_LEFT_REGION = 0
_RIGHT_REGION = 1
_CENTER_REGION = 2
_TOP_REGION = 3
GROUP_STARTS = (0, 30, 60, 90, 120, 180, 240, 300)
"""The hue at which each group starts, in degrees."""
REGION_COUNTS = 4 * CELLS * CELLS
"""The index of the first region's count."""
GROUP_COUNTS = REGION_COUNTS + 3 * 4
"""The index of the first hue group's count."""
WINDOW_COUNTS = GROUP_COUNTS + len(GROUP_STARTS)
"""The length of the array."""
_HUE_CODES_PER_CELL = HUE_CODES // CELLS


def hue_code(turns: Array) -> Array:
    """Return the 16-bit code of a hue in turns, which is never `NO_VALUE`."""
    return np.asarray(np.minimum(np.rint(turns * HUE_CODES), NO_VALUE - 1))


@step
def window_codes(signal: Color) -> Color:
    """Convert R'G'B' to the codes of luminance, saturation and hue."""
    rgb = each(lambda x: np.rint(x.astype(np.float32) * (TOP / 2)), signal)
    high = max_of(rgb)
    low = min_of(rgb)
    return high + low, 2 * (high - low), np.where(high > low, hue_code(hexagon_hue(rgb)), NO_VALUE)


def _reduce_windows(plane: Array, window: int, combine: np.ufunc) -> Array:
    """Reduce each whole window with `combine`, first down the rows and then across."""
    for _ in range(2):
        size = len(plane) - window + 1
        result = plane[:size].copy(order="K")
        for i in range(1, window):
            combine(result, plane[i : i + size], out=result)
        plane = result.T
    return plane


def _window_members(hues: Array, window: int) -> Array:
    """Return the hues of each whole window, along a third axis."""
    views = sliding_window_view(hues, (window, window))
    return views.reshape(*views.shape[:2], -1)


def locate_hues(hues: Array, window: int, location: str) -> Array:
    """Return the circular "mean" or "median" hue of each whole window, leaving out greys."""
    if location == "mean":
        return _circular_means(hues, window)
    return _circular_medians(hues, window)


def _circular_means(hues: Array, window: int) -> Array:
    """Return the direction of the hues' summed unit vectors, or `NO_VALUE` where they cancel."""
    angles = hues * (2 * np.pi / HUE_CODES)
    present = hues != NO_VALUE
    x = _reduce_windows(np.where(present, np.cos(angles), 0), window, np.add)
    y = _reduce_windows(np.where(present, np.sin(angles), 0), window, np.add)
    means = np.where(x * x + y * y > 1e-4, hue_code(angle_in_turns(x, y)), NO_VALUE)
    return means.astype(np.uint16)


def _circular_medians(hues: Array, window: int) -> Array:
    """Return the hue with the least total arc to the others. A tie goes to the lowest code."""
    members = _window_members(hues, window)
    present = members != NO_VALUE
    # The total arc lies above the 16 bits of the hue, so that one minimum finds both.
    best = np.full(members.shape[:2], np.iinfo(np.int64).max)
    for i in range(window * window):
        arcs = members - members[..., i, None]  # uint16 wraps round, as hue does
        total = np.sum(np.minimum(arcs, -arcs) * present, axis=-1, dtype=np.int64)
        best = np.where(present[..., i], np.minimum(best, total << 16 | members[..., i]), best)
    return np.asarray(best & 0xFFFF, np.uint16)


def hue_ranges(hues: Array, window: int) -> Array:
    """Return each window's circular range: a full turn less the largest gap between its hues."""
    members = np.sort(_window_members(hues, window), axis=-1)
    last = np.where(members == NO_VALUE, 0, members).max(axis=-1)
    members = np.minimum(members, last[..., None])
    largest_inner_gap = np.diff(members).max(axis=-1)
    # uint16 wraps round, so subtracting and negating are both modulo a turn.
    gap_through_zero = members[..., 0] - last
    return np.asarray(-np.maximum(largest_inner_gap, gap_through_zero))


def _count_pairs(low: Array, high: Array, plot: int, counts: Array) -> None:
    """Add each (low, high) pair to its cell of `plot`, and to its region of that plot."""
    present = high != NO_VALUE
    low = low[present].astype(np.int32)
    high = high[present].astype(np.int32)
    codes_per_cell = TOP // CELLS
    row = np.minimum((high - low) // codes_per_cell, CELLS - 1)
    column = np.minimum((high + low) // 2 // codes_per_cell, CELLS - 1)
    counts += np.bincount((plot * CELLS + row) * CELLS + column, minlength=WINDOW_COUNTS)
    half = TOP // 2
    regions = np.select(
        [high - low > half, high < half, low > half],
        [_TOP_REGION, _LEFT_REGION, _RIGHT_REGION],
        default=_CENTER_REGION,
    )
    counts += np.bincount(REGION_COUNTS + 4 * plot + regions, minlength=WINDOW_COUNTS)


def count_windows(codes: Array, own_rows: int, window: int, location: str | None) -> Array:
    """Count the first `own_rows` rows of pixels, and the windows whose corners are there."""
    counts = np.zeros(WINDOW_COUNTS, np.int64)
    mu, rho, hue = codes[:, :own_rows]
    _count_pairs(mu - rho // 2, np.where(mu == NO_VALUE, mu, mu + rho // 2), _TRIANGLE_PLOT, counts)
    starts = np.rint(np.array(GROUP_STARTS) * (HUE_CODES / 360))
    groups = np.searchsorted(starts, hue[hue != NO_VALUE], side="right") - 1
    counts[GROUP_COUNTS:] = np.bincount(groups, minlength=len(GROUP_STARTS))

    codes = codes[:, : own_rows + window - 1]
    if min(codes.shape[1:]) < window:
        return counts
    for plot in (_LUMINANCE_PLOT, _SATURATION_PLOT):
        high = _reduce_windows(codes[plot], window, np.maximum)
        _count_pairs(_reduce_windows(codes[plot], window, np.minimum), high, plot, counts)
    if location:
        located = locate_hues(codes[2], window, location)
        present = (high != NO_VALUE) & (located != NO_VALUE)
        row = hue_ranges(codes[2], window) // _HUE_CODES_PER_CELL
        column = located // _HUE_CODES_PER_CELL
        cells = (_HUE_PLOT * CELLS + row) * CELLS + column
        counts += np.bincount(cells[present], minlength=WINDOW_COUNTS)
    return counts
