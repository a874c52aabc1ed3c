"""Explicit crops, and the search for letterbox and pillarbox bars."""

import re
from collections import Counter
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
_BLACK_LIGHTNESS = 1.5
"""The L* above which a pixel is not a bar's black: about 5 codes of 255."""

# A row's "lit share" is the share of its pixels that are not black, relative to the fullest row.
_MAX_LIT_SHARE_OF_BAR_ROW = 0.03
_MAX_MEAN_LIT_SHARE_OF_BAR = 0.15
_MIN_LIT_SHARE_OF_PICTURE_ROW = 0.4

_MIN_BAR_ROWS = 2
_MAX_BAR_SHARE = 0.375
_MAX_ASYMMETRY_SHARE = 0.03
_ALLOWED_ASYMMETRY_ROWS = 4


class Box(NamedTuple):
    """A rectangle of pixels in the picture as shown, after any rotation."""

    left: int
    top: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height}+{self.left}+{self.top}"


def parse_crop(crop: str | Sequence[int] | None) -> Box | str | None:
    """Return the box that `crop` describes, "auto", or None for no crop.

    A box is written as `WxH+X+Y`, as FFmpeg's `W:H:X:Y`, or as (left, top, width, height).
    """
    if crop is None:
        return None
    if not isinstance(crop, str):
        numbers = list(crop)
    elif crop.lower() == "none":
        return None
    elif crop.lower() == "auto":
        return "auto"
    elif match := re.fullmatch(r"(\d{1,9})[x:](\d{1,9})[+:](\d{1,9})[+:](\d{1,9})", crop.strip()):
        width, height, left, top = map(int, match.groups())
        numbers = [left, top, width, height]
    else:
        numbers = []
    if len(numbers) == 4 and not any(number < 0 or number % 1 for number in numbers):
        left, top, width, height = map(int, numbers)
        if width and height:
            return Box(left=left, top=top, width=width, height=height)
    raise ValueError(f"crop is {crop!r}; write auto or WIDTHxHEIGHT+LEFT+TOP, as in 1920x800+0+140")


def cropped(frame: Frame, box: Box | None) -> Picture:
    """Return the part of a frame's stored picture that shows inside `box`."""
    if box is None:
        return frame.picture
    width, height = frame.size
    if box.left + box.width > width or box.top + box.height > height:
        raise MediaError(f"the crop {box} does not fit in its {width}x{height} picture")
    # Undo the EXIF orientation, which may mirror either axis and may swap the two.
    left = width - box.left - box.width if frame.orientation in (2, 3, 6, 7) else box.left
    top = height - box.top - box.height if frame.orientation in (3, 4, 7, 8) else box.top
    if frame.orientation > 4:
        return frame.picture.crop(left, left + box.width, top, top + box.height)
    return frame.picture.crop(top, top + box.height, left, left + box.width)


def find_bars(frames: Iterable[Frame], backend: Backend) -> dict[tuple[int, int], Box]:
    """Return the box inside the black bars, for each frame size that has bars."""
    totals: dict[tuple[int, int], Array] = {}
    counts: Counter[tuple[int, int]] = Counter()
    for frame in frames:
        values = to_host(map_picture(frame.picture, Request(("lightness",)), backend)[0])
        lightest = values.max()
        if np.isnan(lightest):  # transparent pixels count as white, since they are no bar
            lightest = 100
            values[np.isnan(values)] = lightest
        if lightest > _BLACK_LIGHTNESS:  # a black frame does not show where the bars end
            lightness = as_shown(values, frame.orientation)
            lightness += totals.get(frame.size, 0)
            totals[frame.size] = lightness
            counts[frame.size] += 1
    boxes = {}
    for (width, height), total in totals.items():
        mean = total / counts[width, height]
        top, bottom = _bar_heights(mean)
        left, right = _bar_heights(mean.T)
        if top or left:
            boxes[width, height] = Box(
                left=left, top=top, width=width - left - right, height=height - top - bottom
            )
    return boxes


def _bar_heights(lightness: Array) -> tuple[int, int]:
    """Return the heights of the top and bottom bars, or zeros if there are none.

    Bars come in near-equal pairs and end in a straight edge, which a dark scene does not have.
    """
    lit_shares = (lightness > _BLACK_LIGHTNESS).mean(axis=1)
    if not lit_shares.any():
        return 0, 0
    lit_shares = lit_shares / lit_shares.max()
    row_means = lightness.mean(axis=1)
    top = _top_bar_height(lit_shares, row_means)
    bottom = _top_bar_height(lit_shares[::-1], row_means[::-1])
    tolerance = max(_MAX_ASYMMETRY_SHARE * len(lit_shares), _ALLOWED_ASYMMETRY_ROWS)
    if top and bottom and abs(top - bottom) <= tolerance:
        return _round_up_to_even(top), _round_up_to_even(bottom)
    # A scene that is dark along one edge hides where that bar ends, so try the other bar's height.
    for height in sorted((top, bottom)):
        if height and _is_bar(lit_shares[:height]) and _is_bar(lit_shares[::-1][:height]):
            return _round_up_to_even(height), _round_up_to_even(height)
    return 0, 0


def _round_up_to_even(rows: int) -> int:
    """Round up so that a crop does not split subsampled chroma."""
    return rows + rows % 2


def _top_bar_height(lit_shares: Array, row_means: Array) -> int:
    """Return the height of a top bar that ends in a sharp edge, or 0."""
    height = int(np.argmax(lit_shares >= _MIN_LIT_SHARE_OF_PICTURE_ROW))
    if not _MIN_BAR_ROWS <= height <= _MAX_BAR_SHARE * len(lit_shares):
        return 0
    just_above = slice(max(height - 8, 0), height)
    just_below = slice(height, height + 4)
    further_below = slice(height, height + 16)
    # An edge rises from black to most of the picture's level within a few rows. A fade does not.
    is_sharp = (
        (lit_shares[just_above] < _MAX_LIT_SHARE_OF_BAR_ROW).any()
        and lit_shares[just_below].max() >= 0.8 * lit_shares[further_below].max()
        and row_means[just_below].max() >= 0.6 * row_means[further_below].max()
        and row_means[just_below].max() > 2 * _BLACK_LIGHTNESS
    )
    return height if is_sharp and _is_bar(lit_shares[:height]) else 0


def _is_bar(lit_shares: Array) -> bool:
    """Return whether these rows are black, apart from a logo or a subtitle."""
    is_mostly_black = np.median(lit_shares) < _MAX_LIT_SHARE_OF_BAR_ROW
    return bool(is_mostly_black and lit_shares.mean() < _MAX_MEAN_LIT_SHARE_OF_BAR)
