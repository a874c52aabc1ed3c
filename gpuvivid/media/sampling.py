"""Which frames of a video are scored."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

TICK = 1e-6
"""Timestamps this close count as equal."""


class Sampling(NamedTuple):
    frames: int | None = None
    fps: float | None = None
    keyframes: bool = False
    start: float | None = None
    end: float | None = None

    def checked(self) -> "Sampling":
        if (self.frames is not None) + (self.fps is not None) + self.keyframes > 1:
            raise ValueError("choose one of frames, fps and keyframes")
        if self.frames is not None and not (1 <= self.frames <= 10**6 and self.frames % 1 == 0):
            raise ValueError(
                f"frames is {self.frames}; it must be a whole number from 1 to 1000000"
            )
        if self.fps is not None and not 0 < self.fps <= 1000:
            raise ValueError(f"fps is {self.fps}; it must be above 0 and at most 1000")
        if not 0 <= self.first < self.last:
            raise ValueError(
                f"start is {self.first} and end is {self.end}; they need 0 <= start < end"
            )
        return self

    @property
    def first(self) -> float:
        return self.start or 0.0

    @property
    def last(self) -> float:
        return math.inf if self.end is None else self.end

    def holds(self, time: float) -> bool:
        return self.first - TICK <= time < self.last - TICK

    def instants(self, duration: Callable[[], float]) -> Iterator[float] | None:
        """The times at which the frame on screen is taken, or None to take every frame."""
        if self.frames is None and self.fps is None:
            return None
        first, last = self.first, min(self.last, duration())
        if self.frames is not None:
            times: Iterator[float] = (
                first + (k + 0.5) * (last - first) / self.frames for k in range(int(self.frames))
            )
        else:
            times = (first + k / (self.fps or 1) for k in itertools.count())
        return itertools.takewhile(lambda time: first <= time < last, times)


def parse_time(text: str) -> float:
    """Seconds, from `90`, `1.5` or `hh:mm:ss.s`."""
    parts = text.strip().split(":")
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        numbers = []
    sound = all(0 <= n < math.inf for n in numbers) and all(n < 60 for n in numbers[1:])
    if not (0 < len(numbers) <= 3 and sound):
        raise ValueError(f"{text!r} is not a time; write seconds, as in 12.5, or hh:mm:ss")
    return float(sum(n * 60**place for place, n in enumerate(reversed(numbers))))
