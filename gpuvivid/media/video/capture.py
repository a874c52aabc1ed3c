"""Reads frames from a cv2.VideoCapture, from where it stands. It stays open."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuvivid.color.encoding import Tags, apply_tags
from gpuvivid.engine.picture import Picture, packed_layout, storage_of
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.sampling import TICK, Sampling, Times, takers

_USUAL_RATE = 30.0


class CaptureReader:
    is_still = False

    def __init__(self, capture: Any, overrides: Tags) -> None:
        if not capture.isOpened():
            raise MediaError("the capture is not open")
        self._cv2, self._capture, self._overrides = sys.modules["cv2"], capture, overrides
        rate = capture.get(self._cv2.CAP_PROP_FPS)
        self._period = 1 / (rate if 0 < rate <= 1000 else _USUAL_RATE)
        self._first = capture.get(self._cv2.CAP_PROP_POS_FRAMES)
        self._count = capture.get(self._cv2.CAP_PROP_FRAME_COUNT)
        self._is_live, self._has_begun = not 0 < self._count < 2**40, False

    def _duration(self) -> float:
        return math.inf if self._is_live else self.expected_frames() * self._period

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        if any(sampling.keyframes for sampling in samplings):
            raise MediaError("OpenCV does not say which are keyframes; use frames or fps")
        if self._is_live and any(sampling.end is None for sampling in samplings):
            raise MediaError("a live capture never ends; pass end, in seconds")
        if self._has_begun and (
            self._is_live or not self._capture.set(self._cv2.CAP_PROP_POS_FRAMES, self._first)
        ):
            raise MediaError("it cannot be read twice, as crop='auto' needs; give the crop's box")
        self._has_begun = True
        selections = [sampling.selection(self._duration) for sampling in samplings]
        last, origin, time = max(s.last for s in selections), None, -self._period
        while time + self._period < last - TICK and self._capture.grab():
            stamp = self._capture.get(self._cv2.CAP_PROP_POS_MSEC) / 1000
            origin = stamp if origin is None else origin
            # A frame's length is known only from the next, so each answers for the gap before it.
            since, time = (
                time + self._period,
                stamp - origin if stamp - origin > time else time + self._period,
            )
            if wanted := takers(selections, min(since, time), time + self._period):
                yield self._retrieved()._replace(time=time, takers=wanted)

    def _retrieved(self) -> Frame:
        found, pixels = self._capture.retrieve()
        if not found:
            raise MediaError("the capture gave no picture")
        pixels = np.atleast_3d(pixels)
        if pixels.shape[2] not in (1, 3, 4) or not self._capture.get(
            self._cv2.CAP_PROP_CONVERT_RGB
        ):
            raise MediaError("its frames are raw; leave CAP_PROP_CONVERT_RGB on")
        encoding, _ = apply_tags(storage_of(pixels.dtype, "rgb"), self._overrides, 0, 0, "full")
        layout = packed_layout(pixels.shape[2], True, encoding.may_be_invalid)
        assumed = (n for n in ("transfer", "primaries") if getattr(self._overrides, n) is None)
        return Frame(Picture((pixels[None],), layout, encoding), tuple(assumed))

    def expected_frames(self) -> float:
        return 0 if self._is_live else float(self._count - self._first)

    def frame_times(self, count: int) -> list[float]:
        raise MediaError("a capture's span must be given in seconds")

    def facts(self) -> Facts:
        return Facts("", None if self._is_live else self._count * self._period, 1 / self._period)

    def damage(self, thorough: bool = True) -> str:
        return ""

    def close(self) -> None:
        pass
