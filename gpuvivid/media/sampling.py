"""Which frames of a video are scored."""

import math
from collections.abc import Callable, MutableSequence, Sequence
from typing import NamedTuple

Times = MutableSequence[float]
TICK = 1e-6
"""Timestamps this close count as equal."""
_ROUNDING = 0.001
"""How far rounded timestamps may move the frames that a held frame stands for."""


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

    @property
    def takes_instants(self) -> bool:
        return self.frames is not None or self.fps is not None

    def selection(
        self, duration: Callable[[], float], period: Callable[[], float] | None = None
    ) -> "Selection":
        """Fit it to a clip, whose duration and frame period are asked for only if they matter."""
        if self.frames is None:
            step = 1 / self.fps if self.fps else 0.0
            return Selection(self.first, self.last, step, keyframes=self.keyframes, period=period)
        last = min(self.last, duration())
        step = max(last - self.first, TICK) / self.frames
        return Selection(self.first, last, step, phase=0.5, period=period)


class Selection(NamedTuple):
    """A sampling, fitted to one clip."""

    first: float
    last: float
    step: float = 0.0
    """Between the instants at which the frame on screen is taken. 0 takes every frame."""
    phase: float = 0.0
    keyframes: bool = False
    period: Callable[[], float] | None = None
    """Gives the length of a frame that is not held. None where no frame is."""

    @property
    def is_everything(self) -> bool:
        return self.first == 0 and self.last == math.inf and not (self.step or self.keyframes)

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
        if self.keyframes and not is_key:
            return False
        if time < self.first - TICK:
            return until > self.first + TICK and self.length_of(time, until) > 0
        return time < self.last - TICK

    def length_of(self, time: float, until: float) -> float:
        """Return what a frame that it takes counts for: seconds or, with a step, instants.

        A held frame counts as the run of equal frames that it stands for would.
        """
        if self.step:
            hits = self._instants_before(min(until - TICK, self.last))
            hits -= self._instants_before(time - TICK)
            return min(hits, self._repeats(until - time)) if hits > 1 else 1
        if self.first - TICK <= time and until <= self.last + TICK:
            return until - time
        repeats = self._repeats(until - time)
        each = (until - time) / repeats
        slack = TICK if repeats == 1 else min(_ROUNDING, each / 4)
        before_start = max(math.ceil((self.first - slack - time) / each), 0)
        before_end = repeats
        if self.last < until:
            before_end = max(math.ceil((self.last - slack - time) / each), 1)
        if repeats > 1 and before_start < repeats:
            return each * max(before_end - before_start, 1)
        return each * max(before_end - before_start, 0)

    def _instants_before(self, time: float) -> int:
        return max(math.ceil((time - self.first) / self.step - self.phase), 0)

    def _repeats(self, length: float) -> int:
        return max(round(length / self.period() - 0.25), 1) if self.period else 1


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
