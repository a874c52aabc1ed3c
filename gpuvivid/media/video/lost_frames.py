"""Notices frames that a decoder never gives back."""

from __future__ import annotations

import av

from gpuvivid.media.video.container import Packet

_MIN_PICTURE_BYTES = 64
"""A smaller packet may hold only headers."""


class LostFrameCounter:
    """Counts the packets that went into a decoder and gave no frame.

    PyAV drops a decoder's error if frames came before it in the same call, as when flushing.
    In H.264 and HEVC each packet is one frame, so the loss shows as a packet with no frame.
    """

    def __init__(self, codec: str) -> None:
        self._applies = codec in ("h264", "hevc")
        self._pending_pts: set[int | None] = set()
        self._first_pts: int | None = None

    def add_packet(self, packet: Packet) -> None:
        is_picture = packet.size >= _MIN_PICTURE_BYTES and not packet.is_discard
        if self._applies and is_picture and packet.pts is not None:
            self._pending_pts.add(packet.pts)

    def add_frame(self, frame: av.VideoFrame) -> None:
        if frame.interlaced_frame:  # each field may have a packet
            self._applies = False
        if self._first_pts is None:
            self._first_pts = frame.pts
        self._pending_pts.discard(frame.pts)

    @property
    def lost(self) -> int:
        """The number of lost frames, not counting leading pictures, which are never shown."""
        if not self._applies or self._first_pts is None:
            return 0
        return len([pts for pts in self._pending_pts if pts is not None and pts > self._first_pts])
