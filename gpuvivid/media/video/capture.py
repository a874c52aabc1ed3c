"""Reads frames from a cv2.VideoCapture, from its current position. It stays open."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuvivid.color.encoding import Tags, apply_tags
from gpuvivid.engine.picture import Picture, packed_layout, storage_of
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.sampling import TIME_TOLERANCE, Sampling, Times, selection_mask

if TYPE_CHECKING:
    import cv2

_DEFAULT_FPS = 30.0


class CaptureReader:
    """The `Reader` for a cv2.VideoCapture, which may be a file or a live camera."""

    is_still = False

    def __init__(self, capture: Any, overrides: Tags) -> None:
        if not capture.isOpened():
            raise MediaError("the capture is not open")
        self._cv2 = sys.modules["cv2"]
        self._capture: cv2.VideoCapture = capture
        self._overrides = overrides
        rate = capture.get(self._cv2.CAP_PROP_FPS)
        self._period = 1 / (rate if 0 < rate <= 1000 else _DEFAULT_FPS)
        self._first_frame = capture.get(self._cv2.CAP_PROP_POS_FRAMES)
        self._frame_count = capture.get(self._cv2.CAP_PROP_FRAME_COUNT)
        self._is_live = not 0 < self._frame_count < 2**40
        self._has_begun = False

    def _duration(self) -> float:
        return math.inf if self._is_live else self.expected_frames() * self._period

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        if any(sampling.keyframes for sampling in samplings):
            raise MediaError("OpenCV does not say which are keyframes; use frames or fps")
        if self._is_live and any(sampling.end is None for sampling in samplings):
            raise MediaError("a live capture never ends; pass end, in seconds")
        if self._has_begun and (
            self._is_live or not self._capture.set(self._cv2.CAP_PROP_POS_FRAMES, self._first_frame)
        ):
            raise MediaError("it cannot be read twice, as crop='auto' needs; give the crop's box")
        self._has_begun = True
        selections = [sampling.selection(self._duration) for sampling in samplings]
        end_time = max(selection.last for selection in selections)
        origin = None
        time = -self._period
        while time + self._period < end_time - TIME_TOLERANCE and self._capture.grab():
            stamp = self._capture.get(self._cv2.CAP_PROP_POS_MSEC) / 1000
            if origin is None:
                origin = stamp
            expected_time = time + self._period
            time = stamp - origin if stamp - origin > time else expected_time
            # A frame's length is known only from the next, so each covers the gap before it.
            if mask := selection_mask(selections, min(expected_time, time), time + self._period):
                yield self._retrieve_frame()._replace(time=time, selection_mask=mask)

    def _retrieve_frame(self) -> Frame:
        found, retrieved = self._capture.retrieve()
        if not found:
            raise MediaError("the capture gave no picture")
        pixels = np.atleast_3d(retrieved)
        is_converted = self._capture.get(self._cv2.CAP_PROP_CONVERT_RGB)
        if pixels.shape[2] not in (1, 3, 4) or not is_converted:
            raise MediaError("its frames are raw; leave CAP_PROP_CONVERT_RGB on")
        encoding, _ = apply_tags(storage_of(pixels.dtype, "rgb"), self._overrides, 0, 0, "full")
        layout = packed_layout(pixels.shape[2], True, encoding.may_be_invalid)
        assumed = (n for n in ("transfer", "primaries") if getattr(self._overrides, n) is None)
        return Frame(picture=Picture((pixels[None],), layout, encoding), assumed=tuple(assumed))

    def expected_frames(self) -> float:
        return 0 if self._is_live else float(self._frame_count - self._first_frame)

    def frame_times(self, count: int) -> list[float]:
        raise MediaError("a capture's span must be given in seconds")

    def facts(self) -> Facts:
        duration = None if self._is_live else self._frame_count * self._period
        return Facts(codec="", duration=duration, fps=1 / self._period)

    def damage(self, thorough: bool = True) -> str:
        return ""

    def close(self) -> None:
        pass
