"""Notices frames that a decoder never gives back."""

from typing import Any

_SMALLEST_PICTURE = 64
"""Bytes. A smaller packet may hold only headers."""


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
