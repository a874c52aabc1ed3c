"""Decodes the frames of a video that are wanted, and notes what is damaged."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import av

from gpuvivid.media.sampling import Selection, Times, takers
from gpuvivid.media.source import MOST_FRAME_PIXELS, check_size
from gpuvivid.media.video.container import DECODER_OPTIONS
from gpuvivid.media.video.decode_plan import Order, Planner, UnplannableError
from gpuvivid.media.video.frame_planes import COLOR_TAGS
from gpuvivid.media.video.ledger import FrameLedger
from gpuvivid.media.video.timeline import Timeline

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
# These decoders hide a broken slice unless they are told to fail (H.264's does when it has
# threads). The others flag the frame.
_STRICT_DECODERS = ("h264", "hevc", "mjpeg", "prores")
_SKIPPING_DECODERS = ("h264", "hevc", "mpeg1video", "mpeg2video")
_RUN_PACKETS, _RUN_BYTES = 64, 1 << 20
_EVERYTHING = Selection(0.0, math.inf)


class Decoded(NamedTuple):
    frame: Any
    time: float
    takers: int = 1
    until: float = 0.0
    """When the next frame takes its place. Only frames that were chosen have it."""


class Decoder:
    def __init__(self, timeline: Timeline, threads: int, hardware: Any = None) -> None:
        """`hardware` is a codec to use in place of the stream's own."""
        self.timeline, self._threads, self.hardware = timeline, threads, hardware
        self._strict, self._stream = hardware is None, None
        self.codec = self._ready()

    def _ready(self) -> Any:
        """The codec of the timeline's present container."""
        stream = self.timeline.stream
        if stream is self._stream:
            return self.codec
        codec = stream.codec_context
        check_size(codec.width or 1, codec.height or 1, MOST_FRAME_PIXELS)
        has_alpha = {key.lower(): value for key, value in stream.metadata.items()}.get("alpha_mode")
        if has_alpha == "1" and codec.name in _ALPHA_DECODERS:
            codec = av.CodecContext.create(_ALPHA_DECODERS[codec.name], "r")
        elif self.hardware is not None:
            if self.hardware.is_open:
                return self.hardware
            codec = self.hardware
        if codec is not stream.codec_context:
            for tag in COLOR_TAGS:
                setattr(codec, tag, getattr(stream.codec_context, tag))
        self._strict &= codec.name in _STRICT_DECODERS
        codec.options = DECODER_OPTIONS | ({"err_detect": "explode"} if self._strict else {})
        codec.thread_type = "AUTO"
        # Two spare threads keep frames decoding while one is being scored.
        codec.thread_count = min(self._threads + 2, 16) if self._threads > 1 else 1
        self._stream, self.codec, self._is_skipping = stream, codec, False
        return codec

    def _decode(self, packet: Any, is_needed: bool = True) -> tuple[list[Any], str]:
        """The frames that come out, or why none does. With no packet it drains, and starts anew."""
        codec = self._ready()
        if is_needed == self._is_skipping and codec.name in _SKIPPING_DECODERS:
            codec.skip_frame, self._is_skipping = (
                "DEFAULT" if is_needed else "NONREF",
                not is_needed,
            )
        try:
            return codec.decode(packet), ""
        except av.error.EOFError:
            return [], ""
        except av.error.FFmpegError as error:
            if codec is self.hardware:
                raise
            return [], error.strerror or "an unknown fault"
        finally:
            if packet is None and codec.is_open:
                codec.flush_buffers()

    def every_frame(self, others: Callable[[Any], None] | None = None) -> Iterator[Decoded]:
        """Here `takers` says whether it is a keyframe. Other streams' packets go to `others`."""
        timeline = self.timeline
        timeline.rewind()
        if self._ready().is_open:
            self.codec.flush_buffers()
        ledger, keys, time = FrameLedger(self.codec.name), set(), None
        for packet in itertools.chain(
            timeline.packets(others) if others else _in_runs(timeline.packets()), [None]
        ):
            if packet is not None:
                ledger.sent(packet)
                if packet.is_keyframe and packet.pts is not None:
                    keys.add(packet.pts)
            frames, fault = self._decode(packet)
            if fault and time is None and self._strict and not others:
                self._strict = False
                timeline.reopen()
                yield from self.every_frame()
                return
            # What comes before the first keyframe was never a picture.
            if fault and (time is not None or keys):
                timeline.note(f"decoding failed near {time or 0:.2f} s ({fault})")
            for frame in frames:
                ledger.received(frame)
                time = self._time_of(frame, time)
                if frame.is_corrupt:
                    timeline.note(f"a frame is damaged near {time:.2f} s")
                # With intra refresh, only the container marks keyframes.
                is_key = frame.key_frame or (self.codec.name == "h264" and frame.pts in keys)
                keys.discard(frame.pts)
                yield Decoded(frame, time, is_key)
        if ledger.lost:
            timeline.note(f"{ledger.lost} of its frames are damaged or truncated")

    def reference_frames(self, skipped: Times) -> Iterator[Decoded]:
        """Leaves out the frames that no other refers to, and puts their times in `skipped`."""
        if (
            self.timeline.order != "pts"
            or self.timeline.has_fields
            or self.codec.name not in _SKIPPING_DECODERS
        ):
            return self.frames([_EVERYTHING])

        def quickly() -> Iterator[Decoded]:
            self.timeline.rewind()
            unseen: set[int] = set()

            def orders() -> Iterator[Order]:
                for packet in _in_runs(self.timeline.packets()):
                    if packet.pts is None:
                        raise UnplannableError
                    if not packet.is_discard and packet.pts >= 0:
                        unseen.add(packet.pts)
                    yield Order(packet, False)
                yield Order()

            for decoded in filter(None, self._follow(orders())):
                unseen.discard(decoded.frame.pts)
                passed = [stamp for stamp in unseen if stamp < decoded.frame.pts]
                unseen.difference_update(passed)
                skipped.extend(stamp * self.timeline.tick for stamp in passed)
                yield decoded._replace(takers=1)
            if len(unseen) > 2:
                raise UnplannableError
            skipped.extend(stamp * self.timeline.tick for stamp in unseen)

        return _first_that_works([self._timed(quickly()), self.frames([_EVERYTHING])])

    def _time_of(self, frame: Any, previous: float | None) -> float:
        order = self.timeline.order
        if order != "count" and (stamp := frame.pts if order == "pts" else frame.dts) is not None:
            time: float = stamp * self.timeline.tick
            if previous is not None and time < previous:
                self.timeline.note_gap(time - previous)
            return time if previous is None or time > previous else previous + self.timeline.tick
        return 0.0 if previous is None else previous + self.timeline.pace

    def _follow(self, orders: Iterator[Order]) -> Iterator[Decoded | None]:
        """The frames, with None wherever decoding starts anew."""
        time, is_running, entry = None, False, b""
        if self._ready().is_open:
            self.codec.flush_buffers()
        for packet, is_needed in orders:
            if packet is None and not is_running:
                continue
            frames, fault = self._decode(packet, is_needed)
            for frame in frames:
                # With intra refresh, a container's keyframe is no whole picture.
                is_partial = time is None and not frame.key_frame and frame.pts != 0
                if frame.is_corrupt or (is_partial and self.codec.name in _SKIPPING_DECODERS):
                    raise UnplannableError
                time = self._time_of(frame, time)
                yield Decoded(frame, time, frame.key_frame)
            if not is_running:
                entry = packet
            if fault:
                # Past a keyframe that is no IDR, H.264 tidies away frames that were never decoded.
                if self._strict and self.codec.name == "h264" and not _is_idr(bytes(entry)):
                    self._strict = False
                    self.timeline.reopen()
                raise UnplannableError
            if not (is_running := packet is not None):
                time = None
                yield None

    def _by_frame(self, selections: Sequence[Selection]) -> Iterator[Decoded]:
        planner = Planner(self.timeline, selections)
        for decoded in self._follow(planner.by_frame()):
            if decoded is None:
                if planner.wanted:
                    raise UnplannableError
            elif found := planner.wanted.pop(decoded.frame.pts, None):
                if min(planner.wanted, default=math.inf) < decoded.frame.pts:
                    raise UnplannableError
                yield decoded._replace(takers=found.takers, until=found.until)

    def _by_group(self, selections: Sequence[Selection]) -> Iterator[Decoded]:
        groups = Planner(self.timeline, selections).by_group()
        return self._chosen(self._follow(groups), selections)

    def _stated_end(self, last: Decoded) -> float:
        if self.timeline.order == "pts" and last.frame.duration:
            return float(last.time + last.frame.duration * self.timeline.tick)
        return last.time + self.timeline.period

    def _timed(self, frames: Iterator[Decoded]) -> Iterator[Decoded]:
        """Yield them all, each once the next has told when it ends."""
        shown = next(frames, None)
        if shown is None:
            return
        try:
            for decoded in frames:
                yield Decoded(shown.frame, shown.time, until=decoded.time)
                shown = decoded
        except UnplannableError:  # frames that were skipped lie before this one
            yield Decoded(shown.frame, shown.time, until=self._stated_end(shown))
            raise
        yield Decoded(shown.frame, shown.time, until=self._stated_end(shown))

    def _chosen(
        self, frames: Iterable[Decoded | None], selections: Sequence[Selection]
    ) -> Iterator[Decoded]:
        """Of frames that follow each other, those that are wanted."""
        shown, last = None, max(selection.last for selection in selections)
        for decoded in itertools.chain(frames, [None]):
            if shown:
                until = decoded.time if decoded else self._stated_end(shown)
                if found := takers(selections, shown.time, until, bool(shown.takers)):
                    yield shown._replace(takers=found, until=until)
            if (shown := decoded) and shown.time >= last:
                return

    def frames(self, selections: Sequence[Selection]) -> Iterator[Decoded]:
        """The cheapest way that works. One that fails midway hands over to the next."""
        if len(selections) == 1 and selections[0].is_everything:
            return self._timed(self.every_frame())
        ways = [self._chosen(self.every_frame(), selections)]
        if self.timeline.order == "pts":
            keyframes = selections[0].keyframes
            if not keyframes:
                # The first may fail only for being strict.
                ways[:0] = self._by_group(selections), self._by_group(selections)
            if keyframes or not self.timeline.has_fields:
                ways.insert(0, self._by_frame(selections))
        return _first_that_works(ways)


def _in_runs(packets: Iterator[Any]) -> Iterator[Any]:
    """Each decoded frame pushes the demuxer out of the CPU's caches, so it reads many at a time."""
    run, size = [], 0
    for packet in packets:
        run.append(packet)
        size += packet.size
        if size > _RUN_BYTES or len(run) == _RUN_PACKETS:
            yield from run
            run, size = [], 0
    yield from run


def _is_idr(packet: bytes) -> bool:
    if packet.startswith((b"\0\0\1", b"\0\0\0\1")):
        return any(unit[:1] in (b"\x25", b"\x45", b"\x65") for unit in packet.split(b"\0\0\1"))
    at = 0
    while at + 4 < len(packet) and packet[at + 4] & 31 != 5:
        at += 4 + int.from_bytes(packet[at : at + 4])
    return at + 4 < len(packet)


def _first_that_works(ways: list[Iterator[Decoded]]) -> Iterator[Decoded]:
    reached = -math.inf
    for way in ways:
        with suppress(UnplannableError):
            done = reached
            for decoded in way:
                if decoded.time > done:
                    reached = decoded.time
                    yield decoded
            return
