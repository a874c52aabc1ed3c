"""A video's packets on one clock, which starts at the first frame shown and runs on over breaks."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import av
import numpy as np

from gpuvivid.media.pacing import frame_period, is_constant_rate
from gpuvivid.media.sampling import TICK
from gpuvivid.media.source import SourceFile
from gpuvivid.media.video.container import best_video, open_container
from gpuvivid.media.video.damage import is_joined, is_padding
from gpuvivid.media.video.transport import in_file_order

_INDEXED = ("mov", "matroska", "avi", "mxf", "asf", "nut")
_MAY_LEAP = ("mpegts", "mpeg", "flv", "ogg", "wtv")
"""Broadcast formats. Elsewhere a gap in the timestamps is always a held frame."""
_WHOLE_FRAMES = ("prores", "dnxhd", "dvvideo", "ffv1", "rawvideo")
_LEAP_SECONDS, _LONGEST_SLIDE = 10.0, 600.0
_SEEK_FRAMES = 64
"""Reading past fewer packets costs less than a seek."""
DEEPEST_REORDERING = 16


class Timeline:
    """Stamps count ticks from the first frame shown.

    `order` says what gives a frame its time: its `pts`; the `dts` of the packet that brings it out,
    where the container stamps in decoding order; or its `count`, where there are no stamps.
    """

    def __init__(
        self,
        file: SourceFile,
        kind: str,
        progress: Callable[[], None],
        all_streams: bool = False,
    ) -> None:
        self._file, self._kind, self._progress = file, kind, progress
        self._all_streams = all_streams
        self.damage = ""
        self._duration: float | None = None
        self._end = 0.0
        self._open()
        stream = self.stream
        self.tick = float(stream.time_base)
        rates = (float(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate)
        self.period = 1 / next((rate for rate in rates if rate < 1000), 25)  # 1000 is a time base
        self.pace = self.period
        """The seconds between frames that have no stamp."""
        self._step = max(round(self.period / self.tick), 1)
        self.head = self._peek(2 if stream.codec_context.codec.intra_only else DEEPEST_REORDERING)
        """The first packets' pts, dts, and whether each is a keyframe and is shown."""
        self.order = self._order()
        self.has_fields = (
            stream.codec_context.field_order > 1 and stream.codec_context.name not in _WHOLE_FRAMES
        )
        """Whether a packet may hold only one field of a frame."""
        self.origin = self._origin()
        """The container's own stamp of the first frame shown."""
        joined = is_joined(file, self.demuxer)
        self.is_indexed = self.order == "pts" and self.demuxer in _INDEXED and not joined
        self.has_wild_stamps = joined
        """Whether files were joined, or frames came out of order or further apart than slides."""

    def _open(self) -> None:
        self.container = open_container(self._file, self._kind, self._all_streams)
        self.stream = best_video(self.container)
        self.demuxer: str = self.container.format.name.partition(",")[0]
        if not self._all_streams and self.demuxer in _INDEXED:
            for other in self.container.streams:
                if other.index != self.stream.index:
                    other.discard = av.stream.Discard.all
        self._start_reading()

    def _start_reading(self, whole: bool = True) -> None:
        self._unread, self._is_whole, self.is_fresh = self._demux(), whole, whole
        self.shifts: list[float] = []
        """The seconds that are added to the container's stamps after each break so far."""

    def close(self) -> None:
        self.container.close()

    def note(self, fault: str) -> None:
        self.damage = self.damage or fault

    @cached_property
    def unheld_length(self) -> float:
        """The seconds for which a frame shows unless it is held, judged by the first few."""
        stamps = {pts if self.order == "pts" else dts for pts, dts, _, _ in self.head}
        lengths = np.diff(sorted(stamp for stamp in stamps if stamp is not None)) * self.tick
        if len(self.head) == DEEPEST_REORDERING:  # frames between the last ones are still to come
            lengths = lengths[: DEEPEST_REORDERING // 2]
        if self.order == "count" or not len(lengths):
            return self.period
        if len(lengths) > 2 and is_constant_rate(lengths):
            return float(lengths.max())
        return self.period if lengths.min() > 0.75 * self.period else frame_period(lengths)

    def note_gap(self, seconds: float) -> None:
        """Note the time from one frame to the next."""
        if not -self.tick / 2 < seconds <= _LONGEST_SLIDE:
            self.has_wild_stamps = True

    def _demux(self) -> Iterator[Any]:
        packet, fault = None, ""
        packets = self.container.demux()
        if self.demuxer == "mpegts":
            packets = in_file_order(packets, self._file, self.stream.index)
        try:
            for found in packets:
                self._progress()
                if found.size:
                    yield (packet := found)
        except IndexError:
            pass  # PyAV's way of ending when a track has started midway
        except av.error.FFmpegError as error:
            fault = f"the container is damaged ({error.strerror})"
        end = (packet.pos or 0) + packet.size if packet else 0
        if self.demuxer in ("yuv4mpegpipe", "ivf") and 0 < end < self._file.size - 12:
            fault = "the file is truncated: it ends inside a frame"
        if fault and not is_padding(self._file, end + 16):
            self.note(fault)

    def _peek(self, count: int) -> list[tuple[int | None, int | None, bool, bool]]:
        read, own = [], []
        for packet in self._unread:
            read.append(packet)
            if packet.stream_index == self.stream.index:
                own.append((packet.pts, packet.dts, packet.is_keyframe, not packet.is_discard))
                if len(own) == count:
                    break
        self._unread = itertools.chain(read, self._unread)
        return own

    def _order(self) -> str:
        flags = av.format.Flags(self.container.format.flags)
        stamps = {dts if pts is None else pts for pts, dts, _, _ in self.head}
        is_stuck = len(stamps) == 1 and len(self.head) > 1 + bool(self.stream.average_rate)
        if av.format.Flags.no_timestamps in flags or stamps <= {None} or is_stuck:
            return "count"
        codec = self.stream.codec_context  # DivX packs a B-frame with another, in any container
        is_reordered = codec.has_b_frames and (
            self.demuxer in ("avi", "asf") or codec.name == "mpeg4"
        )
        return "dts" if is_reordered else "pts"

    def _origin(self) -> int:
        if self.order == "count":
            return 0
        first, _, is_key, is_shown = self.head[0]
        if (
            self.order == "pts"
            and first is not None
            and is_key
            and is_shown
            and all(pts is None or pts >= first for pts, _, _, _ in self.head)
        ):
            return first
        # Only the decoder knows which of the first pictures can be shown.
        with (
            open_container(self._file, self._kind) as container,
            suppress(av.error.FFmpegError, IndexError),
        ):
            for packet in container.demux(best_video(container)):
                self._progress()
                with suppress(av.error.FFmpegError):
                    for frame in packet.decode():
                        if (stamp := getattr(frame, self.order)) is not None:
                            return int(stamp)
        return self.stream.start_time or 0

    def packets(self, others: Callable[[Any], None] | None = None) -> Iterator[Any]:
        """From where the container stands. Packets of other streams go to `others` as they are."""
        self.is_fresh = False
        own, shift, end, may_leap = self.stream.index, -self.origin, 0, self.demuxer in _MAY_LEAP
        last, pace, heard = None, 0, -math.inf
        doubt = None  # the packets since one that the demuxer marked
        for packet in self._unread:
            pts, dts = packet.pts, packet.dts
            if packet.stream_index != own:
                if may_leap and dts is not None:
                    now = float(dts * packet.time_base) / self.tick
                    heard = (
                        now if heard < 0 or abs(now - heard) * self.tick < _LEAP_SECONDS else heard
                    )
                if others:
                    others(packet)
                continue
            gap = 0
            if self.order == "count":
                pts, dts = end, None
            elif dts is not None:
                gap = 0 if last is None else dts - last
                if last is not None and self._is_break(gap, pace, heard - last, packet.is_keyframe):
                    shift = max(
                        end - (dts if pts is None else pts), last + shift + self._step - dts
                    )
                    self.shifts.append((shift + self.origin) * self.tick)
                    gap, heard = 0, -math.inf
                last, pace = dts, gap or pace
            packet.pts = pts = None if pts is None else pts + shift
            packet.dts = dts = None if dts is None else dts + shift
            if self.order == "dts" and dts is not None:
                self.pace = (pace or self._step) * self.tick
                end = (
                    dts
                    + self._step
                    + (pace or self._step) * self.stream.codec_context.reorder_depth
                )
            elif pts is not None and not packet.is_discard:
                end = max(end, pts + ((self.order == "pts" and packet.duration) or self._step))
            if doubt is not None or packet.is_corrupt:
                doubt = self._weigh(doubt, packet, gap, end)
            yield packet
        if doubt is not None:
            self.note("its last packet is truncated or damaged")
        if self._is_whole:
            self._duration = end * self.tick
        self._end = end * self.tick

    def _is_break(self, gap: int, pace: int, sounded: float, is_key: bool) -> bool:
        """A held frame follows other slow ones, or has sound that plays on `sounded` ticks."""
        if self.demuxer not in _MAY_LEAP:
            return gap < -2 * DEEPEST_REORDERING * self._step or (is_key and gap < -4 * self._step)
        if gap < -4 * self._step or (is_key and gap <= 0):
            return True
        was_moving = 0 < pace * self.tick < 0.5
        return (
            gap * self.tick > (_LEAP_SECONDS if was_moving else _LONGEST_SLIDE)
            and sounded < gap / 2
        )

    def _weigh(self, doubt: int | None, packet: Any, gap: int, end: int) -> int | None:
        """Joining transport streams upsets their counters, just before a keyframe, at no cost."""
        if self.demuxer == "mpegts" and gap < 2.5 * self._step and (doubt or 0) < 3:
            return None if packet.is_keyframe and doubt is not None else (doubt or 0) + 1
        self.note(f"a packet is truncated or damaged near {end * self.tick:.2f} s")
        return None

    def rewind(self) -> None:
        if self.is_fresh:
            return
        if self.is_indexed and not self._all_streams:
            pts, dts, _, _ = self.head[0]
            if self._seek(min(pts or 0, dts or 0)) and [p for p, *_ in self._peek(1)] == [pts]:
                self._is_whole = self.is_fresh = True
                return
        self.reopen()

    def reopen(self) -> None:
        self.close()
        self._open()

    def _seek(self, stamp: int) -> bool:
        try:
            self.container.seek(stamp, stream=self.stream)
        except av.error.FFmpegError:
            return False
        self._start_reading(whole=False)
        return True

    def go_to(self, time: float) -> None:
        """Stand at a keyframe that is shown no later than `time`, or at the start."""
        back = 0.0
        while self.is_indexed and back < time:
            stamp = self.origin + int((time + TICK) / self.tick)
            if not self._seek(stamp - int(back / self.tick)):
                break
            if any(
                is_key and pts is not None and pts <= stamp for pts, _, is_key, _ in self._peek(1)
            ):
                return
            back = 4 * back or 1.0
        self.rewind()

    def worth_seeking(self, now: float, time: float) -> bool:
        reach = now + _SEEK_FRAMES * self.period / (16 if len(self.head) < 3 else 1)
        if not self.is_indexed or time < reach:
            return False
        index, stamp = self.stream.index_entries, self.origin + int(time / self.tick)
        if not len(index) or index[len(index) - 1].timestamp < stamp:  # it is read on demand
            return time - now > _LEAP_SECONDS
        entry = index.search_timestamp(stamp)
        return bool(entry >= 0 and (index[entry].timestamp - self.origin) * self.tick > reach)

    def duration(self) -> float:
        """From the packets, since headers lie: the last few if there is an index, or else all."""
        if self._duration is None:
            claimed = (self.stream.duration or 0) * self.tick or (
                self.container.duration or 0
            ) / av.time_base
            self.go_to(claimed - self.period)
            deque(self.packets(), 0)
            self._duration = self._end
        return self._duration
