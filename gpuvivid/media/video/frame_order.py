"""Follows frames out of a decoder: when each is shown, and whether any is missing."""

from typing import Any

_SMALLEST_PICTURE = 64
"""Bytes. A smaller packet may hold only headers."""


class Clock:
    def __init__(self, period: float) -> None:
        self._period, self._offset = period, 0.0
        self.time, self.started = 0.0, False

    def advance(self, stamp: float | None) -> float:
        """The next frame's time. Where stamps start again, as in joined streams, time goes on."""
        expected = self.time + self._period * self.started
        if (
            stamp is not None
            and self.started
            and stamp + self._offset < self.time - 4 * self._period
        ):
            self._offset = expected - stamp
        self.time, self.started = expected if stamp is None else stamp + self._offset, True
        return self.time


class FrameLedger:
    """PyAV drops a decoder's error if frames came before it in the same call, as when flushing.

    In H.264 and HEVC each packet is one frame, so the loss shows as a packet with no frame.
    """

    def __init__(self, codec: str) -> None:
        self._applies = codec in ("h264", "hevc")
        self._awaited: set[int] = set()
        self._first: int | None = None

    def sent(self, packet: Any) -> None:
        is_picture = packet.size >= _SMALLEST_PICTURE and not packet.is_discard
        if self._applies and is_picture and packet.pts is not None:
            self._awaited.add(packet.pts)

    def received(self, frame: Any) -> None:
        self._applies &= not frame.interlaced_frame  # each field may have a packet
        self._first = frame.pts if self._first is None else self._first
        self._awaited.discard(frame.pts)

    @property
    def lost(self) -> int:
        """Pictures before the first frame only lead into it, and are never shown."""
        if not self._applies or self._first is None:
            return 0
        return sum(stamp > self._first for stamp in self._awaited)
