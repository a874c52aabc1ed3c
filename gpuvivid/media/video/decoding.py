"""Decodes a container's best video stream, seeks in it, and notes what is damaged."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import av

from gpuvivid.media.sampling import TICK
from gpuvivid.media.source import MOST_FRAME_PIXELS, SourceFile, check_size
from gpuvivid.media.video.container import DECODER_OPTIONS, best_video, open_container
from gpuvivid.media.video.damage import cut_short
from gpuvivid.media.video.frame_order import Clock, FrameLedger

COLOR_TAGS = ("colorspace", "color_range", "color_trc", "color_primaries")
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
# These decoders hide a broken slice unless they are told to fail (H.264's does when it has
# threads). The others flag the frame.
_STRICT_DECODERS = ("h264", "hevc", "mjpeg", "prores")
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
        self._stamps_stuck, self._strict = False, True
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
            for tag in COLOR_TAGS:
                setattr(codec, tag, getattr(stream.codec_context, tag))
        self._strict &= codec.name in _STRICT_DECODERS
        codec.options = DECODER_OPTIONS | ({"err_detect": "explode"} if self._strict else {})
        codec.thread_type = "AUTO"
        # Two spare threads keep frames decoding while one is being scored.
        codec.thread_count = min(self._threads + 2, 16) if self._threads > 1 else 1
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

    def described_frame(self) -> Any:
        """The first frame from the stream's own decoder, which alone gets its side data."""
        with open_container(self._file, self._kind) as container:
            return next(container.decode(best_video(container)))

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

    def _decode(self, packet: Any) -> tuple[list[Any], str]:
        """The frames that come out, or why none does."""
        try:
            return self.codec.decode(packet), ""
        except av.error.EOFError:
            return [], ""
        except av.error.FFmpegError as error:
            return [], error.strerror or "an unknown fault"

    def frames(
        self,
        keyframes: bool = False,
        sought: bool = False,
        others: Callable[[Any], None] | None = None,
    ) -> Iterator[Decoded]:
        """From where the container stands. Packets of other streams go to `others`."""
        skips = keyframes and self.has_timestamps
        packets = (p for p in self._packets(others) if p.is_keyframe or not skips)
        ledger, clock = FrameLedger(self.codec.name), Clock(self.period)
        for number, packet in enumerate(itertools.chain(packets, [None])):
            if packet is not None:
                packet.pts = packet.pts if self.has_timestamps else number
                ledger.sent(packet)
                if packet.is_corrupt:
                    self.note(f"a packet is truncated or damaged near {clock.time:.2f} s")
            frames, fault = self._decode(packet)
            if skips and packet is not None:  # with no frames between, a decoder reorders wrongly
                frames += self._decode(None)[0]
                self.codec.flush_buffers()
            if fault and self._strict and not (clock.started or sought or others):
                self._strict = False  # the stream has a quirk from its start, as some cameras' do
                self.rewind()
                yield from self.frames(keyframes)
                return
            if fault and (clock.started or not sought):  # a seek may land on frames that look back
                self.note(f"decoding failed near {clock.time:.2f} s ({fault})")
            for frame in frames:
                ledger.received(frame)
                stamped = self.has_timestamps and frame.pts is not None
                time = clock.advance((frame.pts - self._origin) * self._tick if stamped else None)
                if frame.is_corrupt:
                    self.note(f"a frame is damaged near {time:.2f} s")
                if skips or not keyframes or frame.key_frame:
                    yield Decoded(frame, time)
        if ledger.lost:
            self.note(f"{ledger.lost} of its frames are damaged or truncated")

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
