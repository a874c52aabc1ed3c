"""Decodes a container's best video stream, seeks in it, and notes what is damaged."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import av

from gpuvivid.media.container import DECODER_OPTIONS, best_video, open_container
from gpuvivid.media.damage import cut_short
from gpuvivid.media.sampling import TICK
from gpuvivid.media.source import MOST_FRAME_PIXELS, SourceFile, check_size

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
# These decoders hide a broken slice unless they are told to fail. The others flag the frame.
_STRICT_DECODERS = ("hevc", "mjpeg", "prores")
_UNINDEXED_SEEK = 10.0
"""With no index to consult, a gap of this many seconds is worth a seek."""


class Decoded(NamedTuple):
    frame: Any
    time: float


class Decoder:
    def __init__(
        self,
        file: SourceFile,
        kind: str,
        threads: int,
        progress: Callable[[], None],
        hwaccel: Any = None,
    ) -> None:
        self._file, self._kind, self._threads, self._hwaccel = file, kind, threads, hwaccel
        self._progress = progress
        self.damage = ""
        self._stamps_stuck = False
        self._open()
        if self.has_timestamps and not self.stream.average_rate:
            stamps = [packet.pts for packet in itertools.islice(self._packets(), 4)]
            self._stamps_stuck = len(stamps) > 1 and len(set(stamps)) == 1
            self.rewind()

    def _open(self) -> None:
        self.container = open_container(self._file, self._kind, self._hwaccel)
        self.stream = stream = best_video(self.container)
        codec = stream.codec_context
        check_size(codec.width or 1, codec.height or 1, MOST_FRAME_PIXELS)
        has_alpha = {key.lower(): value for key, value in stream.metadata.items()}.get("alpha_mode")
        if has_alpha == "1" and codec.name in _ALPHA_DECODERS:
            codec = av.CodecContext.create(_ALPHA_DECODERS[codec.name], "r")
            for tag in ("colorspace", "color_range", "color_trc", "color_primaries"):
                setattr(codec, tag, getattr(stream.codec_context, tag))
        strict = {"err_detect": "explode"} if codec.name in _STRICT_DECODERS else {}
        codec.options = {**DECODER_OPTIONS, **strict}
        codec.thread_type = "AUTO"
        codec.thread_count = min(self._threads + (self._threads > 1), 16)
        self.codec = codec
        self._tick = float(stream.time_base)
        rates = (float(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate)
        self.period = 1 / next((rate for rate in rates if rate < 1000), 25)  # 1000 is a time base
        flags = av.format.Flags(self.container.format.flags)
        self.has_timestamps = (
            stream.start_time is not None and av.format.Flags.no_timestamps not in flags
        )
        # AVI stamps packets in decoding order, so frames are counted there instead.
        reordered = self.container.format.name == "avi" and codec.has_b_frames
        self.has_timestamps &= not (reordered or self._stamps_stuck)
        self._origin = stream.start_time or 0

    def close(self) -> None:
        self.container.close()

    def rewind(self) -> None:
        self.close()
        self._open()

    def note(self, fault: str) -> None:
        self.damage = self.damage or fault

    def _packets(self, others: Callable[[Any], None] | None = None) -> Iterator[Any]:
        end = 0
        try:
            for packet in self.container.demux() if others else self.container.demux(self.stream):
                self._progress()
                if not packet.size:
                    continue
                if packet.stream_index == self.stream.index:
                    end = (packet.pos or 0) + packet.size
                    yield packet
                elif others:
                    others(packet)
        except (av.error.FFmpegError, IndexError) as error:
            self.note(f"the container is damaged ({getattr(error, 'strerror', error)})")
        if self.container.format.name in ("yuv4mpegpipe", "ivf") and 0 < end < self._file.size - 12:
            self.note("the file is truncated: it ends inside a frame")

    def _decode(self, packet: Any, time: float, forgiving: bool) -> list[Any]:
        try:
            if packet is not None and packet.is_corrupt:
                self.note(f"a packet is truncated or damaged near {time:.2f} s")
            frames: list[Any] = self.codec.decode(packet)
        except av.error.EOFError:
            return []
        except av.error.FFmpegError as error:
            if not forgiving:
                self.note(f"decoding failed near {time:.2f} s ({error.strerror})")
            return self._drain() if packet is None else []
        return frames

    def _drain(self) -> list[Any]:
        """The frames still held behind one that failed."""
        for _ in range(32):
            try:
                return list(self.codec.decode(None))
            except av.error.FFmpegError:
                continue
        return []

    def frames(
        self,
        keyframes: bool = False,
        sought: bool = False,
        others: Callable[[Any], None] | None = None,
    ) -> Iterator[Decoded]:
        """From where the container stands. Packets of other streams go to `others`."""
        skips = keyframes and self.has_timestamps
        packets = (p for p in self._packets(others) if p.is_keyframe or not skips)
        time, offset, started = 0.0, 0.0, False
        for packet in _then_none(packets):
            # Frames just after a seek may refer to frames before it.
            frames = self._decode(packet, time, forgiving=sought and not started)
            if skips and packet is not None:  # with no frames between, a decoder reorders wrongly
                frames += self._decode(None, time, forgiving=False)
                self.codec.flush_buffers()
            for frame in frames:
                expected = time + self.period * started
                if self.has_timestamps and frame.pts is not None:
                    stamp = (frame.pts - self._origin) * self._tick + offset
                    restarts = started and stamp < time - 4 * self.period  # as in joined streams
                    offset += expected - stamp if restarts else 0.0
                    expected = expected if restarts else stamp
                time, started = expected, True
                if frame.is_corrupt:
                    self.note(f"a frame is damaged near {time:.2f} s")
                if skips or not keyframes or frame.key_frame:
                    yield Decoded(frame, time)

    def frames_from(self, time: float, keyframes: bool = False) -> Iterator[Decoded]:
        """Frames that start at or before the one on screen at `time`."""
        back = 0.0
        while self.has_timestamps and back < time and self._seek(time - back):
            frames = self.frames(keyframes, sought=True)
            first = next(frames, None)
            if first and first.time <= time + TICK and first.frame.key_frame:
                yield first
                yield from frames
                return
            back = 4 * back or 1.0
        self.rewind()
        yield from self.frames(keyframes)

    def _seek(self, time: float) -> bool:
        try:
            self.container.seek(self._origin + int((time + TICK) / self._tick), stream=self.stream)
        except av.error.FFmpegError:
            return False
        self.codec.flush_buffers()
        return True

    def worth_seeking(self, now: float, time: float) -> bool:
        if not self.has_timestamps or time - now < 8 * self.period:
            return False
        index, stamp = self.stream.index_entries, self._origin + int(time / self._tick)
        entry = index.search_timestamp(stamp) if len(index) else -1
        if (
            entry >= 0
            and (index[entry].timestamp - self._origin) * self._tick > now + 8 * self.period
        ):
            return True
        return (
            entry < 0 or index[len(index) - 1].timestamp < stamp
        ) and time - now > _UNINDEXED_SEEK

    def duration(self) -> float:
        """From the packets, since headers lie. Afterwards the decoder must seek or rewind."""
        claimed = (self.container.duration or 0) / av.time_base
        for guess in (claimed - 1, claimed / 2) if self.has_timestamps else ():
            if guess > 0 and self._seek(guess) and (end := self._last_instant()) > 0:
                return end
        self.rewind()
        return self._last_instant()

    def _last_instant(self) -> float:
        end = -math.inf if self.has_timestamps else 0.0
        for packet in self._packets():
            if not self.has_timestamps:
                end += self.period
            elif packet.pts is not None and not packet.is_discard:
                length = (packet.duration or 0) * self._tick or self.period
                end = max(end, (packet.pts - self._origin) * self._tick + length)
        return end

    def index_damage(self) -> str:
        index = self.stream.index_entries
        if not (len(index) and self.container.format.name.startswith("mov")):
            return ""
        last = index[len(index) - 1]
        return cut_short(self._file, last.pos + last.size)


def _then_none(packets: Iterator[Any]) -> Iterator[Any]:
    yield from packets
    yield None
