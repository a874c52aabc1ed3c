"""Which frames of a video are scored."""

import math
from collections.abc import Callable, MutableSequence, Sequence
from typing import NamedTuple

Times = MutableSequence[float]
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

    def selection(self, duration: Callable[[], float]) -> "Selection":
        if self.frames is None:
            step = 1 / self.fps if self.fps else 0.0
            return Selection(self.first, self.last, step, 0.0, self.keyframes)
        last = min(self.last, duration())
        return Selection(self.first, last, max(last - self.first, TICK) / self.frames, 0.5)


class Selection(NamedTuple):
    """A sampling, fitted to one clip."""

    first: float
    last: float
    step: float = 0.0
    """Between the instants at which the frame on screen is taken. 0 takes every frame."""
    phase: float = 0.0
    keyframes: bool = False

    def next_instant(self, time: float) -> float:
        """The first time from this one on at which a frame may be wanted, or infinity."""
        instant = max(time, self.first)
        if self.step:
            number = max(math.ceil((time - TICK - self.first) / self.step - self.phase), 0)
            instant = self.first + (number + self.phase) * self.step
        return instant if instant < self.last - (0 if self.step else TICK) else math.inf

    def wants(self, time: float, until: float, is_key: bool) -> bool:
        """Whether it takes the frame that is on screen from `time` until `until`."""
        if self.step:
            return self.next_instant(time) + TICK < until
        return self.first - TICK <= time < self.last - TICK and (is_key or not self.keyframes)


def takers(selections: Sequence[Selection], time: float, until: float, is_key: bool = True) -> int:
    """A bit for each selection that wants the frame."""
    return sum(s.wants(time, until, is_key) << bit for bit, s in enumerate(selections))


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
