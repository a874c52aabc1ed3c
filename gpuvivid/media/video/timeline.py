"""A video's packets on one clock, which starts at the first frame shown and runs on over breaks."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Literal, NamedTuple

import av
import numpy as np

from gpuvivid.media.pacing import frame_period, is_constant_rate
from gpuvivid.media.sampling import TIME_TOLERANCE
from gpuvivid.media.source import SourceFile
from gpuvivid.media.video.container import Packet, best_video, open_container
from gpuvivid.media.video.damage import is_concatenated, is_padding
from gpuvivid.media.video.transport import in_file_order

MAX_REORDER_DEPTH = 16
"""The most frames that a decoder may hold back to put them in presentation order."""
MAX_GAP_SECONDS = 10.0
"""In a broadcast format, a longer gap between timestamps may be a discontinuity."""
PROGRESSIVE = 1
"""FFmpeg's AV_FIELD_PROGRESSIVE. Higher field orders are interlaced."""
_MAX_SLIDE_SECONDS = 600.0
"""The longest that a slide show is taken to hold one frame."""
_MIN_SEEK_FRAMES = 64
"""Reading past fewer packets costs less than a seek."""
_DEFAULT_FPS = 25
_INDEXED_DEMUXERS = ("mov", "matroska", "avi", "mxf", "asf", "nut")
_BROADCAST_DEMUXERS = ("mpegts", "mpeg", "flv", "ogg", "wtv")
"""Their timestamps may jump forward. Elsewhere a gap is always a held frame."""
_WHOLE_FRAME_CODECS = ("prores", "dnxhd", "dvvideo", "ffv1", "rawvideo")
"""These store both fields of an interlaced frame in one packet."""

TimeSource = Literal["pts", "dts", "count"]


class PacketInfo(NamedTuple):
    """A packet's timestamps, as the container states them, and its flags."""

    pts: int | None
    dts: int | None
    is_keyframe: bool
    is_shown: bool


class Timeline:
    """Demuxes and seeks a video, with timestamps counted in ticks from the first frame shown.

    `time_source` says what gives a frame its time: its `pts`; the `dts` of the packet that makes
    the decoder output it, where the container has only decoding times; or its `count`, where there
    are no timestamps.
    """

    def __init__(
        self,
        file: SourceFile,
        kind: str,
        progress: Callable[[], None],
        all_streams: bool = False,
    ) -> None:
        self._file = file
        self._kind = kind
        self._progress = progress
        self._all_streams = all_streams
        self._duration: float | None = None
        self._end_time = 0.0
        self.damage = ""
        """The first fault that was found, or ""."""
        self._open()
        codec = self.stream.codec_context
        assert self.stream.time_base is not None
        self.tick = float(self.stream.time_base)
        """The seconds in one unit of the timestamps."""
        self.period = 1 / _nominal_fps(self.stream)
        """The seconds between frames at the stream's nominal rate."""
        self.recent_period = self.period
        """The seconds between the latest packets, for frames that have no timestamp."""
        self._period_ticks = max(round(self.period / self.tick), 1)
        self.first_packets = self._peek(2 if codec.codec.intra_only else MAX_REORDER_DEPTH)
        self.time_source = self._find_time_source()
        self.has_fields = codec.field_order > PROGRESSIVE and codec.name not in _WHOLE_FRAME_CODECS
        """Whether a packet may hold only one field of a frame."""
        self.origin = self._find_origin()
        """The container's own timestamp of the first frame shown."""
        concatenated = is_concatenated(file, self.demuxer)
        self.is_indexed = (
            self.time_source == "pts" and self.demuxer in _INDEXED_DEMUXERS and not concatenated
        )
        self.has_unreliable_timestamps = concatenated
        """Whether files were joined, or frames came out of order or further apart than slides."""

    def _open(self) -> None:
        self.container = open_container(self._file, self._kind, self._all_streams)
        self.stream = best_video(self.container)
        self.demuxer: str = self.container.format.name.partition(",")[0]
        if not self._all_streams and self.demuxer in _INDEXED_DEMUXERS:
            for other in self.container.streams:
                if other.index != self.stream.index:
                    other.discard = av.stream.Discard.all
        self._start_reading(from_start=True)

    def _start_reading(self, from_start: bool) -> None:
        self._unread = self._demux()
        self._reads_from_start = from_start
        self._is_at_start = from_start
        self.offsets: list[float] = []
        """The seconds added to the container's timestamps after each discontinuity so far."""

    def close(self) -> None:
        self.container.close()

    def record_damage(self, fault: str) -> None:
        """Keep `fault` as the video's damage, unless an earlier one was found."""
        self.damage = self.damage or fault

    def record_gap(self, seconds: float) -> None:
        """Mark the timestamps as unreliable if this time between two frames is implausible."""
        if not -self.tick / 2 < seconds <= _MAX_SLIDE_SECONDS:
            self.has_unreliable_timestamps = True

    @cached_property
    def unheld_length(self) -> float:
        """The seconds for which a frame shows unless it is held, judged by the first few."""
        stamps = {p.pts if self.time_source == "pts" else p.dts for p in self.first_packets}
        lengths = np.diff(sorted(stamp for stamp in stamps if stamp is not None)) * self.tick
        if len(self.first_packets) == MAX_REORDER_DEPTH:
            # Frames that are shown between the last ones have not been read yet.
            lengths = lengths[: MAX_REORDER_DEPTH // 2]
        if self.time_source == "count" or not len(lengths):
            return self.period
        if len(lengths) > 2 and is_constant_rate(lengths):
            return float(lengths.max())
        return self.period if lengths.min() > 0.75 * self.period else frame_period(lengths)

    def _demux(self) -> Iterator[Packet]:
        """Yield the non-empty packets of all streams, and record a fault that ends them early."""
        last = None
        fault = ""
        packets: Iterator[Packet] = self.container.demux()
        if self.demuxer == "mpegts":
            packets = in_file_order(packets, self._file, self.stream.index)
        try:
            for packet in packets:
                self._progress()
                if packet.size:
                    last = packet
                    yield packet
        except IndexError:
            pass  # PyAV's way of ending when a track has started midway
        except av.error.FFmpegError as error:
            fault = f"the container is damaged ({error.strerror})"
        end = (last.pos or 0) + last.size if last else 0
        if self.demuxer in ("yuv4mpegpipe", "ivf") and 0 < end < self._file.size - 12:
            fault = "the file is truncated: it ends inside a frame"
        if fault and not is_padding(self._file, end + 16):
            self.record_damage(fault)

    def _peek(self, count: int) -> list[PacketInfo]:
        """Describe the next `count` video packets without consuming them."""
        read = []
        infos = []
        for packet in self._unread:
            read.append(packet)
            if packet.stream_index == self.stream.index:
                info = PacketInfo(
                    pts=packet.pts,
                    dts=packet.dts,
                    is_keyframe=packet.is_keyframe,
                    is_shown=not packet.is_discard,
                )
                infos.append(info)
                if len(infos) == count:
                    break
        self._unread = itertools.chain(read, self._unread)
        return infos

    def _find_time_source(self) -> TimeSource:
        flags = av.format.Flags(self.container.format.flags)
        stamps = {p.dts if p.pts is None else p.pts for p in self.first_packets}
        tolerated_repeats = 2 if self.stream.average_rate else 1
        is_stuck = len(stamps) == 1 and len(self.first_packets) > tolerated_repeats
        if av.format.Flags.no_timestamps in flags or stamps <= {None} or is_stuck:
            return "count"
        codec = self.stream.codec_context
        # DivX packs a B-frame with another frame, in any container.
        if codec.has_b_frames and (self.demuxer in ("avi", "asf") or codec.name == "mpeg4"):
            return "dts"
        return "pts"

    def _find_origin(self) -> int:
        """Return the container's timestamp of the first frame shown."""
        if self.time_source == "count":
            return 0
        first = self.first_packets[0]
        if (
            self.time_source == "pts"
            and first.pts is not None
            and first.is_keyframe
            and first.is_shown
            and all(p.pts is None or p.pts >= first.pts for p in self.first_packets)
        ):
            return first.pts
        # Only the decoder knows which of the first pictures can be shown.
        with (
            open_container(self._file, self._kind) as container,
            suppress(av.error.FFmpegError, IndexError),
        ):
            for packet in container.demux(best_video(container)):
                self._progress()
                with suppress(av.error.FFmpegError):
                    for frame in packet.decode():
                        stamp = frame.pts if self.time_source == "pts" else frame.dts
                        if stamp is not None:
                            return stamp
        return self.stream.start_time or 0

    def packets(self, on_other_packet: Callable[[Packet], None] | None = None) -> Iterator[Packet]:
        """Yield the video's packets from the current position, with timestamps on this clock.

        Packets of other streams go to `on_other_packet` unchanged.
        """
        self._is_at_start = False
        video_index = self.stream.index
        is_broadcast = self.demuxer in _BROADCAST_DEMUXERS
        # These five are in ticks.
        offset = -self.origin
        end = 0
        last_dts = None
        last_gap = 0
        audio_dts = -math.inf  # how far the other streams have played without a jump
        suspect_packets = 0  # how many have come since one that the demuxer marked as corrupt
        for packet in self._unread:
            pts = packet.pts
            dts = packet.dts
            if packet.stream_index != video_index:
                if is_broadcast and dts is not None:
                    now = float(dts * packet.time_base) / self.tick
                    if audio_dts < 0 or abs(now - audio_dts) * self.tick < MAX_GAP_SECONDS:
                        audio_dts = now
                if on_other_packet:
                    on_other_packet(packet)
                continue

            gap = 0
            if self.time_source == "count":
                pts = end
                dts = None
            elif dts is not None:
                if last_dts is not None:
                    gap = dts - last_dts
                    audio_lead = audio_dts - last_dts
                    if self._is_discontinuity(gap, last_gap, audio_lead, packet.is_keyframe):
                        # Both presentation and decoding times must go on rising.
                        pts_offset = end - (dts if pts is None else pts)
                        dts_offset = last_dts + offset + self._period_ticks - dts
                        offset = max(pts_offset, dts_offset)
                        self.offsets.append((offset + self.origin) * self.tick)
                        gap = 0
                        audio_dts = -math.inf
                last_dts = dts
                last_gap = gap or last_gap
            if pts is not None:
                pts += offset
            if dts is not None:
                dts += offset
            packet.pts = pts
            packet.dts = dts

            if self.time_source == "dts" and dts is not None:
                spacing = last_gap or self._period_ticks
                self.recent_period = spacing * self.tick
                end = dts + self._period_ticks + spacing * self.stream.codec_context.reorder_depth
            elif pts is not None and not packet.is_discard:
                stated_length = packet.duration if self.time_source == "pts" else None
                end = max(end, pts + (stated_length or self._period_ticks))
            if suspect_packets or packet.is_corrupt:
                suspect_packets = self._check_suspect_packet(suspect_packets, packet, gap, end)
            yield packet
        if suspect_packets:
            self.record_damage("its last packet is truncated or damaged")
        self._end_time = end * self.tick
        if self._reads_from_start:
            self._duration = self._end_time

    def _is_discontinuity(
        self, gap: int, last_gap: int, audio_lead: float, is_keyframe: bool
    ) -> bool:
        """Return whether a gap between decoding times is a jump of the clock. All are in ticks.

        A forward gap is a held frame instead if it follows other slow frames, or if the audio
        plays on through half of it.
        """
        steps_back = gap < -4 * self._period_ticks
        if self.demuxer not in _BROADCAST_DEMUXERS:
            exceeds_reordering = gap < -2 * MAX_REORDER_DEPTH * self._period_ticks
            return exceeds_reordering or (is_keyframe and steps_back)
        if steps_back or (is_keyframe and gap <= 0):
            return True
        was_moving = 0 < last_gap * self.tick < 0.5
        longest_hold = MAX_GAP_SECONDS if was_moving else _MAX_SLIDE_SECONDS
        return gap * self.tick > longest_hold and audio_lead < gap / 2

    def _check_suspect_packet(self, count: int, packet: Packet, gap: int, end: int) -> int:
        """Record damage for a corrupt packet, unless a keyframe may soon show it to be harmless.

        Joining transport streams breaks their continuity counters just before a keyframe, and
        loses nothing. Returns the new count of suspect packets, which is 0 once that is settled.
        """
        if self.demuxer == "mpegts" and gap < 2.5 * self._period_ticks and count < 3:
            return 0 if packet.is_keyframe and count else count + 1
        self.record_damage(f"a packet is truncated or damaged near {end * self.tick:.2f} s")
        return 0

    def rewind(self) -> None:
        """Go back to the first packet, by seeking if that works and else by reopening."""
        if self._is_at_start:
            return
        if self.is_indexed and not self._all_streams:
            first = self.first_packets[0]
            has_moved = self._seek_to_stamp(min(first.pts or 0, first.dts or 0))
            if has_moved and [p.pts for p in self._peek(1)] == [first.pts]:
                self._reads_from_start = True
                self._is_at_start = True
                return
        self.reopen()

    def reopen(self) -> None:
        """Open the container again, which also gives the stream a new codec context."""
        self.close()
        self._open()

    def _seek_to_stamp(self, stamp: int) -> bool:
        try:
            self.container.seek(stamp, stream=self.stream)
        except av.error.FFmpegError:
            return False
        self._start_reading(from_start=False)
        return True

    def seek(self, time: float) -> None:
        """Go to a keyframe that is shown no later than `time`, or else to the start."""
        seconds_early = 0.0
        while self.is_indexed and seconds_early < time:
            stamp = self.origin + int((time + TIME_TOLERANCE) / self.tick)
            if not self._seek_to_stamp(stamp - int(seconds_early / self.tick)):
                break
            if any(p.is_keyframe and p.pts is not None and p.pts <= stamp for p in self._peek(1)):
                return
            seconds_early = 4 * seconds_early or 1.0
        self.rewind()

    def worth_seeking(self, now: float, time: float) -> bool:
        """Return whether seeking from `now` to `time` costs less than reading on."""
        is_intra_only = len(self.first_packets) < 3
        frames = _MIN_SEEK_FRAMES / 16 if is_intra_only else _MIN_SEEK_FRAMES
        break_even = now + frames * self.period
        if not self.is_indexed or time < break_even:
            return False
        index = self.stream.index_entries
        stamp = self.origin + int(time / self.tick)
        if not len(index) or index[len(index) - 1].timestamp < stamp:  # the index loads on demand
            return time - now > MAX_GAP_SECONDS
        entry = index.search_timestamp(stamp)
        return entry >= 0 and (index[entry].timestamp - self.origin) * self.tick > break_even

    def duration(self) -> float:
        """Return the video's length in seconds, from its packets, since headers may be wrong.

        It reads the last few packets if there is an index, and otherwise all of them.
        """
        if self._duration is None:
            stream_seconds = (self.stream.duration or 0) * self.tick
            container_seconds = (self.container.duration or 0) / av.time_base
            self.seek((stream_seconds or container_seconds) - self.period)
            deque(self.packets(), maxlen=0)
            self._duration = self._end_time
        return self._duration


def _nominal_fps(stream: av.VideoStream) -> float:
    for rate in (stream.guessed_rate, stream.average_rate):
        if rate and float(rate) < 1000:  # 1000 is a time base, and no frame rate
            return float(rate)
    return _DEFAULT_FPS
