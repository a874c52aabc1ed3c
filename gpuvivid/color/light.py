"""Steps between the encoded signal R'G'B' and linear light, where 1 is reference white."""

import numpy as np

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Color, each, max_of, multiply, power, ratio, step, weighted_mean
from gpuvivid.color.transfer import srgb_decode, srgb_encode


@step
def codes_to_light(codes: Color, k: Constants) -> Color:
    """Look up the linear light of integer RGB codes."""
    table = k.light_of_codes
    r, g, b = (table[c % len(table)][x.astype(np.intp)] for c, x in enumerate(codes))
    return r, g, b


@step
def signal_to_light(signal: Color, k: Constants) -> Color:
    """Decode R'G'B' with the picture's transfer curve."""
    r, g, b = (k.transfer.decode(c, x) for c, x in enumerate(signal))
    return r, g, b


@step
def light_to_signal(light: Color, k: Constants) -> Color:
    """Encode linear light with the picture's transfer curve."""
    r, g, b = (k.transfer.encode(c, x) for c, x in enumerate(light))
    return r, g, b


@step
def hlg_ootf(scene: Color, k: Constants) -> Color:
    """Convert HLG scene light to display light: BT.2100's gamma of 1.2, on luminance."""
    gain = power(weighted_mean(k.luminance, scene) / k.peak, 0.2)
    return each(lambda x: x * gain, scene)


@step
def hlg_inverse_ootf(light: Color, k: Constants) -> Color:
    """Convert HLG display light back to scene light."""
    gain = ratio(1.0, power(weighted_mean(k.luminance, light) / k.peak, 1 / 6))
    return each(lambda x: x * gain, light)


@step
def light_to_cube(light: Color, k: Constants) -> Color:
    """Convert linear light to encoded sRGB in [0, 1], which measures of the RGB cube take.

    A colour brighter than white is dimmed rather than clipped, so that it keeps its saturation.
    """
    rgb = each(lambda x: np.maximum(x, 0.0), multiply(k.to_srgb, light))
    level = np.maximum(max_of(rgb), 1.0)
    return each(lambda x: srgb_encode(x / level), rgb)


@step
def srgb_to_light(rgb: Color) -> Color:
    """Decode with the sRGB curve, whatever the picture's own, without clipping."""
    return each(srgb_decode, rgb)


@step
def light_to_srgb(light: Color) -> Color:
    """Encode with the sRGB curve, whatever the picture's own, without clipping."""
    return each(srgb_encode, light)


@step
def light_to_srgb8(light: Color) -> Color:
    """Encode to the codes of 8-bit sRGB, for which the kernels need no table."""
    return each(lambda x: 255 * srgb_encode(np.clip(x, 0.0, 1.0)), light)
