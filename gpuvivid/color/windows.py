"""Restrepo and Junco's characterisation, on 16-bit codes as in kernels/windows.h."""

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
LARGEST_WINDOW = 31
HUE_LOCATIONS = (None, "mean", "median")

# The counts: four plots (luminance, saturation, triangle, hue), the regions of the first three
# (left, right, centre, top), and the hue groups.
REGION_COUNTS = 4 * CELLS * CELLS
GROUP_COUNTS = REGION_COUNTS + 3 * 4
WINDOW_COUNTS = GROUP_COUNTS + 8
GROUP_STARTS = (0, 30, 60, 90, 120, 180, 240, 300)


def hue_code(turns: Array) -> Array:
    return np.asarray(np.minimum(np.rint(turns * HUE_CODES), NO_VALUE - 1))


@step
def window_codes(signal: Color) -> Color:
    rgb = each(lambda x: np.rint(x.astype(np.float32) * (TOP / 2)), signal)
    high, low = max_of(rgb), min_of(rgb)
    return high + low, 2 * (high - low), np.where(high > low, hue_code(hexagon_hue(rgb)), NO_VALUE)


def _fold(plane: Array, window: int, fold: np.ufunc) -> Array:
    for _ in range(2):
        size = len(plane) - window + 1
        result = plane[:size].copy(order="K")
        for i in range(1, window):
            fold(result, plane[i : i + size], out=result)
        plane = result.T
    return plane


def _members(hues: Array, window: int) -> Array:
    views = sliding_window_view(hues, (window, window))
    return views.reshape(*views.shape[:2], -1)


def locate_hues(hues: Array, window: int, location: str) -> Array:
    """The circular mean or median of each whole window. Greys are left out."""
    if location == "mean":
        angles, present = hues * (2 * np.pi / HUE_CODES), hues != NO_VALUE
        x, y = (_fold(f(angles) * present, window, np.add) for f in (np.cos, np.sin))
        means = np.where(x * x + y * y > 1e-4, hue_code(angle_in_turns(x, y)), NO_VALUE)
        return means.astype(np.uint16)
    members = _members(hues, window)
    present = members != NO_VALUE
    best = np.full(members.shape[:2], np.iinfo(np.int64).max)
    for i in range(window * window):
        arcs = members - members[..., i, None]
        total = np.sum(np.minimum(arcs, -arcs) * present, axis=-1, dtype=np.int64)
        best = np.where(present[..., i], np.minimum(best, total << 16 | members[..., i]), best)
    return np.asarray(best & 0xFFFF, np.uint16)


def hue_ranges(hues: Array, window: int) -> Array:
    """A turn less the largest gap between a window's hues."""
    members = np.sort(_members(hues, window), axis=-1)
    last = np.where(members == NO_VALUE, 0, members).max(axis=-1)
    members = np.minimum(members, last[..., None])
    return np.asarray(-np.maximum(np.diff(members).max(axis=-1), members[..., 0] - last))


def _count_pairs(low: Array, high: Array, plot: int, counts: Array) -> None:
    present = high != NO_VALUE
    low, high = low[present].astype(np.int32), high[present].astype(np.int32)
    row, column = (
        np.minimum(x // (TOP // CELLS), CELLS - 1) for x in (high - low, (high + low) // 2)
    )
    counts += np.bincount((plot * CELLS + row) * CELLS + column, minlength=WINDOW_COUNTS)
    regions = np.select([high - low > TOP // 2, high < TOP // 2, low > TOP // 2], [3, 0, 1], 2)
    counts += np.bincount(REGION_COUNTS + 4 * plot + regions, minlength=WINDOW_COUNTS)


def count_windows(codes: Array, own_rows: int, window: int, location: str | None) -> Array:
    """Count the first `own_rows` rows of pixels, and the windows whose corners are there."""
    counts = np.zeros(WINDOW_COUNTS, np.int64)
    mu, rho, hue = codes[:, :own_rows]
    _count_pairs(mu - rho // 2, np.where(mu == NO_VALUE, mu, mu + rho // 2), 2, counts)
    starts = np.rint(np.array(GROUP_STARTS) * (HUE_CODES / 360))
    groups = np.searchsorted(starts, hue[hue != NO_VALUE], side="right") - 1
    counts[GROUP_COUNTS:] = np.bincount(groups, minlength=8)

    codes = codes[:, : own_rows + window - 1]
    if min(codes.shape[1:]) < window:
        return counts
    for plot in range(2):
        high = _fold(codes[plot], window, np.maximum)
        _count_pairs(_fold(codes[plot], window, np.minimum), high, plot, counts)
    if location:
        located = locate_hues(codes[2], window, location)
        present = (high != NO_VALUE) & (located != NO_VALUE)
        cells = (3 * CELLS + (hue_ranges(codes[2], window) >> 10)) * CELLS + (located >> 10)
        counts += np.bincount(cells[present], minlength=WINDOW_COUNTS)
    return counts
