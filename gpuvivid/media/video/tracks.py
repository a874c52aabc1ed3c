"""Copies a video's other tracks beside it, on the video's own clock."""

from __future__ import annotations

import io
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import av

from gpuvivid.media.video.container import Packet
from gpuvivid.media.video.timeline import MAX_GAP_SECONDS, Timeline

_MAX_QUEUED_PACKETS = 500
_ENCODING_TAGS = re.compile(
    "duration|bps|number_of_|_statistics|encoder|software|alpha_mode|vendor_id|variant_bitrate"
    "|major_brand|minor_version|compatible_brands",
    re.IGNORECASE,
)


def without_encoder_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Return the metadata without the tags that describe how the old file was encoded."""
    return {key: value for key, value in metadata.items() if not _ENCODING_TAGS.match(key)}


def add_copy(output: av.container.OutputContainer, stream: av.stream.Stream) -> av.stream.Stream:
    """Add a stream to `output` that takes the packets of `stream` without re-encoding."""
    copy = output.add_stream_from_template(stream, opaque=True)
    copy.metadata.update(stream.metadata)
    disposition = int(stream.disposition)
    if stream.type == "video":  # players are to show the edited video, so no other is a default
        disposition &= ~int(av.stream.Disposition.default)
    copy.disposition = av.stream.Disposition(disposition)
    return copy


def can_copy(stream: av.stream.Stream, muxer: str) -> bool:
    """Return whether a muxer takes this stream, by having it write a header in memory."""
    # Without a default flag, nothing tells a player which of two videos to show.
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


def is_alpha_track(stream: av.stream.Stream) -> bool:
    """Return whether a stream of an animated AVIF holds its alpha channel."""
    if not isinstance(stream, av.VideoStream) or stream.frames <= 1 or not stream.codec_context:
        return False
    return (stream.codec_context.pix_fmt or "").startswith("gray")


class _LastDts(NamedTuple):
    """The decoding time of a track's latest packet, in the input and in the output."""

    read: int
    written: int


class TrackCopier:
    """Queues the packets of the copied tracks, and moves their timestamps as the video's move.

    After a discontinuity, a track waits until the video has passed the same one.
    """

    def __init__(self, timeline: Timeline, start: float) -> None:
        self._timeline = timeline
        self._start = start
        self.copies: dict[int, av.stream.Stream] = {}
        """The output stream for each input stream's index."""
        self._queues: dict[int, deque[Packet]] = defaultdict(deque)
        self._discontinuities: dict[int, int] = defaultdict(int)
        self._last_dts: dict[int, _LastDts] = {}

    def add_packet(self, packet: Packet) -> None:
        self._queues[packet.stream_index].append(packet)

    def read_until_audio(self) -> None:
        """Read on to a packet of each sound track, since a muxer drops a track that has none."""
        audio = {index for index, copy in self.copies.items() if copy.type == "audio"}
        missing = audio - self._queues.keys()

        def keep_first(packet: Packet) -> None:
            if packet.stream_index in missing:
                missing.remove(packet.stream_index)
                self.add_packet(packet)

        packets = self._timeline.packets(keep_first)
        while missing and next(packets, None) is not None:
            pass

    def ready_packets(self, is_last: bool = False) -> Iterator[Packet]:
        """Yield the queued packets whose output time is known, or all of them if `is_last`."""
        offsets = [0.0, *self._timeline.offsets]
        for index, queue in self._queues.items():
            if index not in self.copies:
                queue.clear()
            while queue:
                packet = queue[0]
                last = self._last_dts.get(index)
                gap = 0 if last is None or packet.dts is None else packet.dts - last.read
                is_video_ahead = self._discontinuities[index] + 1 < len(offsets)
                is_long_gap = gap * packet.time_base > MAX_GAP_SECONDS
                if gap < 0 or (is_long_gap and (is_video_ahead or packet.stream.type == "audio")):
                    if is_video_ahead:
                        self._discontinuities[index] += 1
                    elif not is_last and len(queue) <= _MAX_QUEUED_PACKETS:
                        break
                self._shift(packet, offsets[self._discontinuities[index]] - self._start)
                packet.stream = self.copies[index]
                yield queue.popleft()

    def _shift(self, packet: Packet, seconds: float) -> None:
        """Move a packet by `seconds`, or by more if its track's decoding times would not rise."""
        ticks = round(seconds / packet.time_base)
        dts = packet.dts
        if dts is not None:
            last = self._last_dts.get(packet.stream_index)
            if last is not None:
                earliest = last.written if dts == last.read else last.written + 1
                ticks = max(ticks, earliest - dts)
            self._last_dts[packet.stream_index] = _LastDts(read=dts, written=dts + ticks)
            packet.dts = dts + ticks
        if packet.pts is not None:
            packet.pts += ticks
