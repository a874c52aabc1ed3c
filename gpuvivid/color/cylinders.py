"""HSV, HSL, HSI and Restrepo and Junco's rho-mu. Hues are in turns, and 0 for greys."""

from typing import cast

import numpy as np

from gpuvivid.color.step import Array, Color, angle_in_turns, each, max_of, min_of, ratio, step


def hexagon_hue(rgb: Color) -> Array:
    """Return the hue that HSV, HSL and rho-mu share, in [0, 1)."""
    r, g, b = rgb
    high = max_of(rgb)
    rise = np.where(high == r, g - b, np.where(high == g, b - r, r - g))
    # The hue of the largest channel's primary, in sixths of a turn. Red is at both 0 and 6.
    red_hue = np.where(rise < 0, 6, 0)
    primary_hue = np.where(high == r, red_hue, np.where(high == g, 2, 4)).astype(r.dtype)
    hue = (primary_hue + ratio(rise, high - min_of(rgb))) / 6
    return np.where(hue < 1, hue, 0.0)


def _from_hexagon(hue: Array, high: Array, spread: Array) -> Color:
    """Return the RGB of this hue whose largest channel is `high`, and whose range is `spread`."""
    h = 6 * (hue - np.floor(hue))
    falls = 2 - np.abs(h - 3), np.abs(h - 2) - 1, np.abs(h - 4) - 1
    return each(lambda fall: high - spread * np.clip(fall, 0, 1), falls)


@step
def rgb_range(rgb: Color) -> Array:
    """Return max - min of R'G'B', Restrepo and Junco's rho: 0 for greys, at most 1."""
    return max_of(rgb) - min_of(rgb)


def midrange(rgb: Color) -> Array:
    """Return (max + min) / 2, which is HSL's lightness and Restrepo and Junco's mu."""
    return cast(Array, 0.5 * (max_of(rgb) + min_of(rgb)))


@step
def hsv_saturation(rgb: Color) -> Array:
    """Return HSV's (max - min) / max, as in Restrepo and Junco: 0 for greys, at most 1."""
    return ratio(rgb_range(rgb), max_of(rgb))


@step
def hsl_saturation(rgb: Color) -> Array:
    """Return HSL's (max - min) / (1 - |max + min - 1|), as in Restrepo and Junco: 0 to 1."""
    high = max_of(rgb)
    low = min_of(rgb)
    return ratio(high - low, np.minimum(high + low, (1 - high) + (1 - low)))


@step
def hsi_saturation(rgb: Color) -> Array:
    """Return HSI's 1 - min / mean, as in Restrepo and Junco: 0 for greys, at most 1."""
    r, g, b = rgb
    low = min_of(rgb)
    return ratio((r - low) + (g - low) + (b - low), r + g + b)


@step
def srgb_to_hsv(rgb: Color) -> Color:
    return hexagon_hue(rgb), hsv_saturation(rgb), max_of(rgb)


@step
def hsv_to_srgb(hsv: Color) -> Color:
    h, s, v = hsv
    return _from_hexagon(h, v, s * v)


@step
def srgb_to_rho_mu(rgb: Color) -> Color:
    """Convert R'G'B' to hue, range rho and midrange mu."""
    return hexagon_hue(rgb), rgb_range(rgb), midrange(rgb)


@step
def rho_mu_to_srgb(color: Color) -> Color:
    hue, rho, mu = color
    return _from_hexagon(hue, mu + 0.5 * rho, rho)


@step
def srgb_to_hsl(rgb: Color) -> Color:
    return hexagon_hue(rgb), hsl_saturation(rgb), midrange(rgb)


@step
def hsl_to_srgb(hsl: Color) -> Color:
    h, s, mu = hsl
    return rho_mu_to_srgb((h, 2 * s * np.minimum(mu, 1 - mu), mu))


@step
def srgb_to_hsi(rgb: Color) -> Color:
    """Convert R'G'B' to hue, saturation and intensity. This hue is the true angle about grey."""
    r, g, b = rgb
    hue = angle_in_turns((r - g) + (r - b), 3**0.5 * (g - b))
    return hue, hsi_saturation(rgb), (r + g + b) / 3


@step
def hsi_to_srgb(hsi: Color) -> Color:
    h, s, i = hsi
    direction = each(lambda turns: np.cos(2 * np.pi * turns), (h, h - 1 / 3, h + 1 / 3))
    gain = s * i / -min_of(direction)
    return each(lambda x: i + x * gain, direction)
