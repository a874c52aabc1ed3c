"""Explicit crops, and the search for letterbox and pillarbox bars."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpuvivid.arrays.values import map_picture
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture, to_host
from gpuvivid.engine.program import Request
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame, as_shown

FRAMES_SEARCHED = 12
_LIT = 1.5
"""The L* above which a pixel is not a bar's black: about 5 codes of 255."""


class Box(NamedTuple):
    """In the picture as shown."""

    left: int
    top: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height}+{self.left}+{self.top}"


def parse_crop(crop: str | Sequence[int] | None) -> Box | str | None:
    """`auto`, `WxH+X+Y`, FFmpeg's `W:H:X:Y`, or (left, top, width, height)."""
    if crop is None or (isinstance(crop, str) and crop.lower() in ("auto", "none")):
        return "auto" if crop and crop.lower() == "auto" else None
    if not isinstance(crop, str):
        numbers = list(crop)
    elif match := re.fullmatch(r"(\d{1,9})[x:](\d{1,9})[+:](\d{1,9})[+:](\d{1,9})", crop.strip()):
        numbers = [int(match[i]) for i in (3, 4, 1, 2)]
    else:
        numbers = []
    if len(numbers) != 4 or min(numbers) < 0 or 0 in numbers[2:] or any(n % 1 for n in numbers):
        raise ValueError(
            f"crop is {crop!r}; write auto or WIDTHxHEIGHT+LEFT+TOP, as in 1920x800+0+140"
        )
    return Box(*map(int, numbers))


def cropped(frame: Frame, box: Box | None) -> Picture:
    if box is None:
        return frame.picture
    width, height = frame.size
    if box.left + box.width > width or box.top + box.height > height:
        raise MediaError(f"the crop {box} does not fit in its {width}x{height} picture")
    across = width - box.left - box.width if frame.orientation in (2, 3, 6, 7) else box.left
    down = height - box.top - box.height if frame.orientation in (3, 4, 7, 8) else box.top
    spans = (down, down + box.height), (across, across + box.width)
    rows, columns = spans[::-1] if frame.orientation > 4 else spans
    return frame.picture.crop(*rows, *columns)


def find_bars(frames: Iterable[Frame], backend: Backend) -> dict[tuple[int, int], Box]:
    """The picture inside the bars, for each frame size that has any."""
    sums: dict[tuple[int, int], tuple[Array | float, int]] = {}
    for frame in frames:
        values = to_host(map_picture(frame.picture, Request(("lightness",)), backend)[0])
        if np.isnan(lightest := values.max()):
            values[np.isnan(values)] = lightest = 100  # what is transparent is no bar
        if lightest > _LIT:  # a black frame says nothing
            lightness = as_shown(values, frame.orientation)
            total, count = sums.get(frame.size, (0, 0))
            lightness += total
            sums[frame.size] = lightness, count + 1
    boxes = {}
    for (width, height), (total, count) in sums.items():
        mean = np.divide(total, count)
        (top, bottom), (left, right) = _bars(mean), _bars(mean.T)
        if top or left:
            boxes[width, height] = Box(left, top, width - left - right, height - top - bottom)
    return boxes


def _bars(lightness: Array) -> tuple[int, int]:
    """The depth of the bar at the top and at the bottom.

    Bars come in near-equal pairs and end in a straight edge, which a dark scene does not have.
    """
    lit, level = (lightness > _LIT).mean(axis=1), lightness.mean(axis=1)  # of each line
    if not lit.any():
        return 0, 0
    lit = lit / lit.max()
    ends = lit, lit[::-1]
    depths = _edge(lit, level), _edge(lit[::-1], level[::-1])
    if min(depths) and abs(depths[0] - depths[1]) <= max(0.03 * len(lit), 4):
        return depths[0] + depths[0] % 2, depths[1] + depths[1] % 2  # even, as chroma is
    for depth in sorted(filter(None, depths)):
        if all(_is_bar(end, depth) for end in ends):  # the scene is dark along the other edge
            return depth + depth % 2, depth + depth % 2
    return 0, 0


def _edge(lit: Array, level: Array) -> int:
    depth = int(np.argmax(lit >= 0.4))
    starts_dark = (lit[max(depth - 8, 0) : depth] < 0.03).any()
    levels_off = all(
        x[depth : depth + 4].max() >= part * x[depth : depth + 16].max()
        for x, part in ((lit, 0.8), (level, 0.6))
    )
    is_sharp = starts_dark and levels_off and level[depth : depth + 4].max() > 2 * _LIT
    return depth if 2 <= depth <= 0.375 * len(lit) and is_sharp and _is_bar(lit, depth) else 0


def _is_bar(lit: Array, depth: int) -> bool:
    """A logo or a subtitle may lie in a bar."""
    return bool(np.median(lit[:depth]) < 0.03 and lit[:depth].mean() < 0.15)
