"""Which frames of a video are scored."""

import math
from collections.abc import Callable, MutableSequence, Sequence
from typing import NamedTuple

Times = MutableSequence[float]
TIME_TOLERANCE = 1e-6
"""Timestamps this close count as equal."""
_MAX_ROUNDING_SECONDS = 0.001
"""How far rounded timestamps may move the frames that a held frame stands for."""


class Sampling(NamedTuple):
    """The frames that the user asked for. With no field set, it is every frame."""

    frames: int | None = None
    fps: float | None = None
    keyframes: bool = False
    start: float | None = None
    end: float | None = None

    def checked(self) -> "Sampling":
        """Return this sampling, or raise ValueError if its fields are invalid."""
        modes = [self.frames is not None, self.fps is not None, bool(self.keyframes)]
        if modes.count(True) > 1:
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
        """The start in seconds, which is 0 if none was given."""
        return self.start or 0.0

    @property
    def last(self) -> float:
        """The end in seconds, which is infinity if none was given."""
        return math.inf if self.end is None else self.end

    @property
    def takes_instants(self) -> bool:
        """Whether it samples at evenly spaced times."""
        return self.frames is not None or self.fps is not None

    def selection(
        self, duration: Callable[[], float], period: Callable[[], float] | None = None
    ) -> "Selection":
        """Fit it to a clip. `duration` and `period` are called only if they matter."""
        if self.frames is None:
            step = 1 / self.fps if self.fps else 0.0
            return Selection(
                first=self.first, last=self.last, step=step, keyframes=self.keyframes, period=period
            )
        last = min(self.last, duration())
        step = max(last - self.first, TIME_TOLERANCE) / self.frames
        return Selection(first=self.first, last=last, step=step, phase=0.5, period=period)


class Selection(NamedTuple):
    """A sampling, fitted to one clip."""

    first: float
    last: float
    step: float = 0.0
    """Seconds between the instants at which the frame on screen is taken. 0 takes every frame."""
    phase: float = 0.0
    """How far into each step its instant lies, from 0 to 1."""
    keyframes: bool = False
    period: Callable[[], float] | None = None
    """Returns the length of a frame that is not held. None if no frame is ever held."""

    @property
    def is_everything(self) -> bool:
        """Whether it selects every frame of the clip."""
        return self.first == 0 and self.last == math.inf and not (self.step or self.keyframes)

    def next_instant(self, time: float) -> float:
        """Return the first time from `time` on at which a frame may be selected, or infinity."""
        if self.step:
            number = self._instants_before(time - TIME_TOLERANCE)
            instant = self.first + (number + self.phase) * self.step
            return instant if instant < self.last else math.inf
        instant = max(time, self.first)
        return instant if instant < self.last - TIME_TOLERANCE else math.inf

    def wants(self, time: float, until: float, is_keyframe: bool) -> bool:
        """Return whether it selects the frame that is on screen from `time` until `until`."""
        if self.step:
            return self.next_instant(time) + TIME_TOLERANCE < until
        if self.keyframes and not is_keyframe:
            return False
        if time < self.first - TIME_TOLERANCE:
            return until > self.first + TIME_TOLERANCE and self.length_of(time, until) > 0
        return time < self.last - TIME_TOLERANCE

    def length_of(self, time: float, until: float) -> float:
        """Return the weight of a selected frame: seconds or, with a step, instants.

        A held frame counts as the run of equal frames that it stands for would.
        """
        if self.step:
            instants = self._instants_before(min(until - TIME_TOLERANCE, self.last))
            instants -= self._instants_before(time - TIME_TOLERANCE)
            return min(instants, self._repeats(until - time)) if instants > 1 else 1
        if self.first - TIME_TOLERANCE <= time and until <= self.last + TIME_TOLERANCE:
            return until - time
        return self._length_inside(time, until)

    def _length_inside(self, time: float, until: float) -> float:
        """Return the seconds that count of a frame that crosses the start or the end.

        A held frame is split into its repeats, and those that begin inside the span count.
        """
        repeats = self._repeats(until - time)
        period = (until - time) / repeats
        slack = TIME_TOLERANCE if repeats == 1 else min(_MAX_ROUNDING_SECONDS, period / 4)
        before_start = max(math.ceil((self.first - slack - time) / period), 0)
        before_end = repeats
        if self.last < until:
            before_end = max(math.ceil((self.last - slack - time) / period), 1)
        if repeats > 1 and before_start < repeats:
            return period * max(before_end - before_start, 1)
        return period * max(before_end - before_start, 0)

    def _instants_before(self, time: float) -> int:
        return max(math.ceil((time - self.first) / self.step - self.phase), 0)

    def _repeats(self, length: float) -> int:
        """Return how many equal frames a frame of this length stands for."""
        return max(round(length / self.period() - 0.25), 1) if self.period else 1


def selection_mask(
    selections: Sequence[Selection], time: float, until: float, is_keyframe: bool = True
) -> int:
    """Return a bit mask in which bit n is set if selection n wants the frame."""
    mask = 0
    for bit, selection in enumerate(selections):
        if selection.wants(time, until, is_keyframe):
            mask |= 1 << bit
    return mask


def parse_time(text: str) -> float:
    """Parse `90`, `1.5` or `hh:mm:ss.s` into seconds."""
    parts = text.strip().split(":")
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        numbers = []
    is_valid = all(0 <= n < math.inf for n in numbers) and all(n < 60 for n in numbers[1:])
    if not (0 < len(numbers) <= 3 and is_valid):
        raise ValueError(f"{text!r} is not a time; write seconds, as in 12.5, or hh:mm:ss")
    return float(sum(n * 60**place for place, n in enumerate(reversed(numbers))))
