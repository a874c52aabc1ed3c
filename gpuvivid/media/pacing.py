"""Tells a constant frame rate from a variable one, by the seconds that frames are shown for."""

import numpy as np

from gpuvivid.color.step import Array

LENGTH_TOLERANCE = 0.0021
"""Lengths this close are equal. Matroska and FLV round their timestamps to milliseconds."""
_GIF_ROUNDING = 0.0101
"""A GIF's frame lengths are whole hundredths of a second."""
_NTSC_FIELD_SECONDS = 0.017
"""Film on NTSC video shows its frames for two fields and three in turn."""
_SHORTEST_PERIOD = 1 / 240


def is_constant_rate(lengths: Array) -> bool:
    """Return whether rounding the timestamps of evenly spaced frames could give these lengths."""
    shortest = lengths.min()
    longest = lengths.max()
    spread = longest - shortest
    if spread <= LENGTH_TOLERANCE:
        return True
    may_be_pulldown = longest < 1.6 * shortest
    if spread > (_NTSC_FIELD_SECONDS if may_be_pulldown else _GIF_ROUNDING):
        return False
    # Rounding errors never add up, as a change of rate does.
    drift = np.cumsum(lengths - lengths.mean())
    return bool(np.abs(drift).max() <= spread)


def frame_period(lengths: Array) -> float:
    """Estimate the length of one frame before equal frames were merged."""
    if is_constant_rate(lengths):
        return float(lengths.max())
    median = np.median(lengths)
    usual = lengths[np.abs(lengths - median) < median / 4]
    if len(usual) >= 10 and usual.sum() >= 0.9 * lengths.sum():
        return float(usual.mean())  # a stray short frame does not set the rate
    lengths = np.maximum(lengths, _SHORTEST_PERIOD)
    period = float(lengths[lengths < 1.45 * lengths.min()].mean())
    # If some frames last one and a half times the shortest, those are held for two periods.
    is_twos_and_threes = (np.abs(lengths / period - 1.5) < 0.05).any()
    return period / 2 if is_twos_and_threes else period


def with_usual_ending(lengths: Array) -> Array:
    """Give a constant-rate video's last frame the others' length, unless it is clearly held.

    No later timestamp fixes that length, and muxers often guess it or cut it short.
    """
    others = lengths[:-1]
    if not len(others) or not is_constant_rate(others):
        return lengths
    usual = others.mean()
    has_rate = len(others) > 2 or usual <= 0.1
    is_held = lengths[-1] >= 1.75 * usual
    return np.append(others, usual) if has_rate and not is_held else lengths
