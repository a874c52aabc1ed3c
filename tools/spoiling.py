"""Ways to spoil a picture, for fitting and testing the flags. Pictures are floats in [0, 1]."""

import io

import cv2
import numpy as np
from PIL import Image

from gpuvivid.color.transfer import srgb_decode, srgb_encode

Random = np.random.Generator


def _grey(image: np.ndarray) -> np.ndarray:
    return (image @ np.float32([0.299, 0.587, 0.114]))[..., None]


def _in_space(image: np.ndarray, space: str, change) -> np.ndarray:
    there = cv2.cvtColor(image.astype(np.float32), getattr(cv2, f"COLOR_RGB2{space}"))
    return cv2.cvtColor(change(there).astype(np.float32), getattr(cv2, f"COLOR_{space}2RGB"))


def _hue(random: Random) -> np.ndarray:
    """A colour of the hexagon's rim."""
    return np.clip(np.abs((6 * random.random() + np.float32([0, 4, 2])) % 6 - 3) - 1, 0, 1)


def saturated(image: np.ndarray, gain: float, way: int, _: Random) -> np.ndarray:
    if way == 0:
        return _grey(image) + gain * (image - _grey(image))
    if way == 1:
        return _in_space(image, "HSV", lambda x: np.minimum(x * [1, gain, 1], [360, 1, 1]))
    if way == 2:
        return _in_space(image, "HLS", lambda x: np.minimum(x * [1, 1, gain], [360, 1, 1]))
    return _in_space(image, "Lab", lambda x: x * [1, gain, gain])


def faded(image: np.ndarray, contrast: float, way: int, random: Random) -> np.ndarray:
    if way == 0:  # haze
        return contrast * image + (1 - contrast) * random.uniform(0.55, 1)
    if way == 1:  # an old print
        paper = random.uniform(0.65, 0.9) + 0.08 * _hue(random)
        return (
            contrast * saturated(image, random.uniform(0.5, 1), 0, random) + (1 - contrast) * paper
        )
    if way == 2:  # flare
        return srgb_encode(
            contrast * srgb_decode(image) + (1 - contrast) * random.uniform(0.2, 0.5)
        )
    middle = np.clip(image.mean(), 0.45, 0.7)
    return middle + contrast * (saturated(image, contrast, 0, random) - middle)


def toned(image: np.ndarray, strength: float, way: int, random: Random) -> np.ndarray:
    grey, hue = _grey(image), _hue(random)
    offset = strength * (hue - _grey(hue))
    if way == 0:  # a filter, which may darken it or clip, as the usual sepia does
        return grey * (1 - strength * (1 - hue)) * random.uniform(0.7, 1.45)
    if way == 1:
        return grey + 0.6 * offset
    if way == 2:  # toning, which spares black and white
        return grey + offset * 4 * grey * (1 - grey)
    shadow, highlight = (
        0.3 * strength * (hue if random.random() < 0.85 else _hue(random)),
        1 - 0.5 * strength * (1 - hue),
    )
    return shadow + grey * (highlight - shadow)


def exposed(image: np.ndarray, stops: float, way: int, random: Random) -> np.ndarray:
    if way == 0:
        return image * 2 ** (stops / 2.2)
    light = srgb_decode(image) * 2**stops
    if way == 1 and stops > 0:  # a camera's shoulder
        light = light / (1 + light**4) ** 0.25 * 1.03
    noise = random.normal(0, 0.008, image.shape) if way == 2 else 0
    return srgb_encode(light) + noise


def framed(image: np.ndarray, random: Random) -> np.ndarray:
    """Between bars, or cut out on a plain ground. Either is white or black, and may have a rule."""
    (rows, columns), level = image.shape[:2], float(random.integers(2))
    down, across = (int(side * random.uniform(0.1, 0.45)) for side in (rows, columns))
    kind = random.integers(3)
    if kind == 2:
        y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
        image = np.where((x * x + y * y < 1.3)[..., None], image, level)
    margins = (down * (kind != 0),) * 2, (across * (kind != 1),) * 2, (0, 0)
    image = np.pad(image, margins, constant_values=level)
    has_rule = kind == 2 and level and random.random() < 0.5
    return np.pad(image, [(9, 9), (9, 9), (0, 0)], constant_values=0.3) if has_rule else image


def compressed(image: np.ndarray, random: Random) -> bytes:
    file = io.BytesIO()
    codes = np.rint(255 * image.clip(0, 1)).astype(np.uint8)
    Image.fromarray(codes).save(file, "JPEG", quality=int(random.integers(65, 96)))
    return file.getvalue()


# Each flag's way of spoiling, the strengths that it is fitted on, and those that it is tested on.
SPOILERS = {
    "oversaturated": (saturated, (2.5, 4), (3, 3)),
    "washed_out": (faded, (0.3, 0.65), (0.35, 0.6)),
    "single_tint": (toned, (0.15, 0.8), (0.2, 0.7)),
    "dark": (exposed, (-4.5, -2.5), (-3, -3)),
    "overexposed": (exposed, (2, 3.5), (2.5, 2.5)),
}
WAYS = 4
