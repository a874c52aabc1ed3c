"""Copies a video's other tracks beside it, on the video's own clock."""

import io
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import av

from gpuvivid.media.video.timeline import Timeline

DEFAULT_FLAG = 1
_LEAP_SECONDS, _MOST_HELD = 10.0, 500
_STALE = re.compile(
    "duration|bps|number_of_|_statistics|encoder|software|alpha_mode|vendor_id|variant_bitrate"
    "|major_brand|minor_version|compatible_brands",
    re.IGNORECASE,
)


def lasting_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Without those that describe how the old file was coded."""
    return {key: value for key, value in metadata.items() if not _STALE.match(key)}


def add_copy(output: Any, stream: Any) -> Any:
    copy = output.add_stream_from_template(stream, opaque=True)
    copy.metadata.update(stream.metadata)
    # Players are to show the edited video, so no other stays a default.
    copy.disposition = int(stream.disposition) & ~(DEFAULT_FLAG * (stream.type == "video"))
    return copy


def can_copy(stream: Any, muxer: str) -> bool:
    """Some muxers say no only as they write their header."""
    # Elsewhere, nothing tells a player which of two videos to show.
    has_defaults = muxer in ("matroska", "webm", "mp4", "mov") or (
        muxer == "avif" and is_alpha_track(stream)
    )
    if stream.type == "data" or (stream.type == "video" and not has_defaults):
        return False
    try:
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            add_copy(trial, stream)
            trial.start_encoding()
            trial.mux([])
    except (ValueError, OSError, av.error.FFmpegError):
        return stream.type == "attachment" and muxer == "matroska"
    return True


def is_alpha_track(stream: Any) -> bool:
    """Of an animated AVIF."""
    codec = stream.type == "video" and stream.frames > 1 and stream.codec_context
    return bool(codec and (codec.pix_fmt or "").startswith("gray"))


class Copier:
    """After a break in the timestamps, a track waits until the video has passed the same break."""

    def __init__(self, timeline: Timeline, start: float) -> None:
        self._timeline, self._start = timeline, start
        self.copies: dict[int, Any] = {}
        self._held: dict[int, deque[Any]] = defaultdict(deque)
        self._breaks: dict[int, int] = defaultdict(int)
        self._last: dict[int, tuple[int, int]] = {}
        """Each track's last stamp, as it was read and as it was written."""

    def take(self, packet: Any) -> None:
        self._held[packet.stream_index].append(packet)

    def await_sound(self) -> None:
        """Reads on to a packet of each sound track, since a muxer drops a track that has none."""
        silent = {n for n, copy in self.copies.items() if copy.type == "audio"} - self._held.keys()

        def take_first(packet: Any) -> None:
            if packet.stream_index in silent:
                silent.remove(packet.stream_index)
                self.take(packet)

        packets = self._timeline.packets(take_first)
        while silent and next(packets, None) is not None:
            pass

    def ready(self, is_last: bool = False) -> Iterator[Any]:
        shifts = [0.0, *self._timeline.shifts]
        for index, held in self._held.items():
            if index not in self.copies:
                held.clear()
            while held:
                packet = held[0]
                stamp, tick = packet.dts, packet.time_base
                read, written = self._last.get(index, (stamp, -(1 << 62)))
                gap = 0 if stamp is None else (stamp - read) * tick
                has_passed = self._breaks[index] + 1 < len(shifts)
                if gap < 0 or (
                    gap > _LEAP_SECONDS and (has_passed or packet.stream.type == "audio")
                ):
                    if not (has_passed or is_last or len(held) > _MOST_HELD):
                        break
                    self._breaks[index] += has_passed
                move = round((shifts[self._breaks[index]] - self._start) / tick)
                if stamp is not None:
                    move = max(move, written + (gap != 0) - stamp)
                    self._last[index], packet.dts = (stamp, stamp + move), stamp + move
                packet.pts = None if packet.pts is None else packet.pts + move
                packet.stream = self.copies[index]
                yield held.popleft()
