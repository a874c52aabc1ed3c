"""Decodes the selected frames of a video, and records what is damaged."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import av

from gpuvivid.media.sampling import Selection, Times, selection_mask
from gpuvivid.media.source import MAX_FRAME_PIXELS, check_size
from gpuvivid.media.video.container import DECODER_OPTIONS, Packet
from gpuvivid.media.video.decode_plan import FLUSH, DecodeStep, Planner, UnplannableError
from gpuvivid.media.video.frame_planes import COLOR_TAGS
from gpuvivid.media.video.lost_frames import LostFrameCounter
from gpuvivid.media.video.timeline import Timeline

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_STRICT_DECODERS = ("h264", "hevc", "mjpeg", "prores")
"""These hide a broken slice unless they are told to fail (H.264's does when it has threads).

The others flag the frame.
"""
_SKIPPING_DECODERS = ("h264", "hevc", "mpeg1video", "mpeg2video")
"""These can skip the frames that no other frame refers to."""
_MAX_THREADS = 16
_READ_AHEAD_PACKETS = 64
_READ_AHEAD_BYTES = 1 << 20
_EVERYTHING = Selection(first=0.0, last=math.inf)
_START_CODE = b"\0\0\1"
_NAL_TYPE_MASK = 0x1F
_IDR_NAL_TYPE = 5
_IDR_NAL_HEADERS = (b"\x25", b"\x45", b"\x65")


class Decoded(NamedTuple):
    """A decoded frame, with its time in seconds from the first frame."""

    frame: av.VideoFrame
    time: float
    is_keyframe: bool = False
    selection_mask: int = 1
    """Bit n is set if selection n chose the frame."""
    until: float = 0.0
    """When the next frame takes its place. Only frames that were selected have it."""


class Decoder:
    """Decodes a timeline's packets, skipping as many as the selected frames allow."""

    def __init__(
        self, timeline: Timeline, threads: int, hardware: av.VideoCodecContext | None = None
    ) -> None:
        """`hardware` is a codec to use in place of the stream's own."""
        self.timeline = timeline
        self.hardware = hardware
        self._threads = threads
        self._is_strict = hardware is None
        self._is_skipping = False
        self._stream: av.VideoStream | None = None
        self.codec: av.VideoCodecContext = self._current_codec()

    def _current_codec(self) -> av.VideoCodecContext:
        """Return the codec, setting it up again if the timeline has reopened its container."""
        stream = self.timeline.stream
        if stream is self._stream:
            return self.codec
        codec = stream.codec_context
        check_size(codec.width or 1, codec.height or 1, MAX_FRAME_PIXELS)
        metadata = {key.lower(): value for key, value in stream.metadata.items()}
        if metadata.get("alpha_mode") == "1" and codec.name in _ALPHA_DECODERS:
            with_alpha = av.CodecContext.create(_ALPHA_DECODERS[codec.name], "r")
            assert isinstance(with_alpha, av.VideoCodecContext)
            codec = with_alpha
        elif self.hardware is not None:
            if self.hardware.is_open:
                return self.hardware
            codec = self.hardware
        if codec is not stream.codec_context:
            for tag in COLOR_TAGS:
                setattr(codec, tag, getattr(stream.codec_context, tag))
        if codec.name not in _STRICT_DECODERS:
            self._is_strict = False
        codec.options = DECODER_OPTIONS | ({"err_detect": "explode"} if self._is_strict else {})
        codec.thread_type = "AUTO"
        # Two spare threads keep frames decoding while one is being scored.
        codec.thread_count = min(self._threads + 2, _MAX_THREADS) if self._threads > 1 else 1
        self._stream = stream
        self._is_skipping = False
        self.codec = codec
        return codec

    def _reset_codec(self) -> None:
        if self._current_codec().is_open:
            self.codec.flush_buffers()

    def _stop_being_strict(self) -> None:
        self._is_strict = False
        self.timeline.reopen()

    def _decode(
        self, packet: Packet | None, is_needed: bool = True
    ) -> tuple[list[av.VideoFrame], str]:
        """Decode a packet, and return the frames that come out and the fault, or "".

        With no packet, it drains and resets the decoder.
        """
        codec = self._current_codec()
        may_skip = not is_needed
        if may_skip != self._is_skipping and codec.name in _SKIPPING_DECODERS:
            codec.skip_frame = "NONREF" if may_skip else "DEFAULT"
            self._is_skipping = may_skip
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

    def frames(self, selections: Sequence[Selection]) -> Iterator[Decoded]:
        """Yield the frames that any selection wants, by the cheapest strategy that works."""
        if len(selections) == 1 and selections[0].is_everything:
            return self._with_end_times(self.every_frame())
        strategies = []
        if self.timeline.time_source == "pts":
            keyframes_only = selections[0].keyframes
            if keyframes_only or not self.timeline.has_fields:
                strategies.append(self._by_frame(selections))
            if not keyframes_only:
                # Twice, since the first attempt may fail only because the decoder was strict.
                strategies.append(self._by_group(selections))
                strategies.append(self._by_group(selections))
        strategies.append(self._select(self.every_frame(), selections))
        return _with_fallbacks(strategies)

    def every_frame(
        self, on_other_packet: Callable[[Packet], None] | None = None
    ) -> Iterator[Decoded]:
        """Decode the whole video from its start. Other streams' packets go to `on_other_packet`."""
        timeline = self.timeline
        timeline.rewind()
        self._reset_codec()
        counter = LostFrameCounter(self.codec.name)
        keyframe_stamps: set[int | None] = set()
        time = None
        packets = timeline.packets(on_other_packet)
        if not on_other_packet:
            packets = _read_ahead(packets)
        for packet in itertools.chain(packets, [None]):
            if packet is not None:
                counter.add_packet(packet)
                if packet.is_keyframe and packet.pts is not None:
                    keyframe_stamps.add(packet.pts)
            frames, fault = self._decode(packet)
            if fault and time is None and self._is_strict and not on_other_packet:
                self._stop_being_strict()
                yield from self.every_frame()
                return
            # What comes before the first keyframe was never a picture.
            if fault and (time is not None or keyframe_stamps):
                timeline.record_damage(f"decoding failed near {time or 0:.2f} s ({fault})")
            for frame in frames:
                counter.add_frame(frame)
                time = self._time_of(frame, time)
                if frame.is_corrupt:
                    timeline.record_damage(f"a frame is damaged near {time:.2f} s")
                # With intra refresh, only the container marks keyframes.
                is_keyframe = frame.key_frame or (
                    self.codec.name == "h264" and frame.pts in keyframe_stamps
                )
                keyframe_stamps.discard(frame.pts)
                yield Decoded(frame=frame, time=time, is_keyframe=is_keyframe)
        if counter.lost:
            timeline.record_damage(f"{counter.lost} of its frames are damaged or truncated")

    def reference_frames(self, skipped: Times) -> Iterator[Decoded]:
        """Yield the frames that others refer to, and append the times of the rest to `skipped`.

        It yields every frame of a video in which none can be skipped.
        """
        if (
            self.timeline.time_source != "pts"
            or self.timeline.has_fields
            or self.codec.name not in _SKIPPING_DECODERS
        ):
            return self.frames([_EVERYTHING])
        references = self._with_end_times(self._decode_references(skipped))
        return _with_fallbacks([references, self.frames([_EVERYTHING])])

    def _decode_references(self, skipped: Times) -> Iterator[Decoded]:
        timeline = self.timeline
        timeline.rewind()
        pending: set[int] = set()  # the pts of each packet whose frame has not come out

        def steps() -> Iterator[DecodeStep]:
            for packet in _read_ahead(timeline.packets()):
                if packet.pts is None:
                    raise UnplannableError
                if not packet.is_discard and packet.pts >= 0:
                    pending.add(packet.pts)
                yield DecodeStep(packet=packet, is_needed=False)
            yield FLUSH

        for decoded in filter(None, self._run_steps(steps())):
            pts = decoded.frame.pts
            if pts is None:
                raise UnplannableError
            pending.discard(pts)
            passed = [stamp for stamp in pending if stamp < pts]
            pending.difference_update(passed)
            skipped.extend(stamp * timeline.tick for stamp in passed)
            yield decoded
        if len(pending) > 2:
            raise UnplannableError
        skipped.extend(stamp * timeline.tick for stamp in pending)

    def _time_of(self, frame: av.VideoFrame, previous: float | None) -> float:
        """Return a frame's time in seconds, which is always later than the previous frame's."""
        timeline = self.timeline
        stamp = frame.pts if timeline.time_source == "pts" else frame.dts
        if stamp is None or timeline.time_source == "count":
            return 0.0 if previous is None else previous + timeline.recent_period
        time = stamp * timeline.tick
        if previous is None or time > previous:
            return time
        if time < previous:
            timeline.record_gap(time - previous)
        return previous + timeline.tick

    def _run_steps(self, steps: Iterator[DecodeStep]) -> Iterator[Decoded | None]:
        """Decode each step, and yield its frames, with None after each flush."""
        time = None
        entry_packet = None  # the first since the last flush
        self._reset_codec()
        for packet, is_needed in steps:
            if entry_packet is None:
                if packet is None:
                    continue
                entry_packet = packet
            frames, fault = self._decode(packet, is_needed)
            for frame in frames:
                # With intra refresh, a container's keyframe is not a whole picture.
                is_partial = time is None and not frame.key_frame and frame.pts != 0
                if frame.is_corrupt or (is_partial and self.codec.name in _SKIPPING_DECODERS):
                    raise UnplannableError
                time = self._time_of(frame, time)
                yield Decoded(frame=frame, time=time, is_keyframe=frame.key_frame)
            if fault:
                # After a keyframe that is not an IDR, H.264 drops references that were never
                # decoded, and a strict decoder takes that for an error.
                is_strict_h264 = self._is_strict and self.codec.name == "h264"
                if is_strict_h264 and not _is_idr(bytes(entry_packet)):
                    self._stop_being_strict()
                raise UnplannableError
            if packet is None:
                entry_packet = None
                time = None
                yield None

    def _by_frame(self, selections: Sequence[Selection]) -> Iterator[Decoded]:
        """Decode only what the selected frames need, checking that each comes out in its turn."""
        planner = Planner(self.timeline, selections)
        for decoded in self._run_steps(planner.by_frame()):
            if decoded is None:
                if planner.pending:
                    raise UnplannableError
                continue
            pts = decoded.frame.pts
            if pts is not None and (selected := planner.pending.pop(pts, None)):
                if min(planner.pending, default=math.inf) < pts:
                    raise UnplannableError
                yield decoded._replace(selection_mask=selected.selection_mask, until=selected.until)

    def _by_group(self, selections: Sequence[Selection]) -> Iterator[Decoded]:
        """Decode whole groups of pictures, and yield the selected frames in them."""
        steps = Planner(self.timeline, selections).by_group()
        return self._select(self._run_steps(steps), selections)

    def _stated_end(self, last: Decoded) -> float:
        """Return when a frame ends, where there is no next frame to tell."""
        if self.timeline.time_source == "pts" and last.frame.duration:
            return last.time + last.frame.duration * self.timeline.tick
        return last.time + self.timeline.period

    def _with_end_times(self, frames: Iterator[Decoded]) -> Iterator[Decoded]:
        """Yield every frame with `until` set, which delays each until the next is decoded."""
        shown = next(frames, None)
        if shown is None:
            return
        try:
            for following in frames:
                yield Decoded(
                    frame=shown.frame,
                    time=shown.time,
                    is_keyframe=shown.is_keyframe,
                    until=following.time,
                )
                shown = following
        except UnplannableError:  # frames before this one have been reported as skipped
            yield shown._replace(until=self._stated_end(shown))
            raise
        yield shown._replace(until=self._stated_end(shown))

    def _select(
        self, frames: Iterable[Decoded | None], selections: Sequence[Selection]
    ) -> Iterator[Decoded]:
        """Yield the selected frames from runs of consecutive frames, with None between runs."""
        end_time = max(selection.last for selection in selections)
        shown = None
        for following in itertools.chain(frames, [None]):
            if shown:
                until = following.time if following else self._stated_end(shown)
                if mask := selection_mask(selections, shown.time, until, shown.is_keyframe):
                    yield shown._replace(selection_mask=mask, until=until)
            shown = following
            if shown and shown.time >= end_time:
                return


def _read_ahead(packets: Iterator[Packet]) -> Iterator[Packet]:
    """Yield the packets, demuxing them in batches.

    Each decoded frame pushes the demuxer out of the CPU's caches, so alternating is slower.
    """
    batch = []
    batch_bytes = 0
    for packet in packets:
        batch.append(packet)
        batch_bytes += packet.size
        if batch_bytes > _READ_AHEAD_BYTES or len(batch) == _READ_AHEAD_PACKETS:
            yield from batch
            batch = []
            batch_bytes = 0
    yield from batch


def _is_idr(packet: bytes) -> bool:
    """Return whether an H.264 packet holds an IDR slice, in Annex B or length-prefixed form."""
    if packet.startswith((_START_CODE, b"\0" + _START_CODE)):
        return any(unit.startswith(_IDR_NAL_HEADERS) for unit in packet.split(_START_CODE))
    at = 0
    while at + 4 < len(packet):
        if packet[at + 4] & _NAL_TYPE_MASK == _IDR_NAL_TYPE:
            return True
        at += 4 + int.from_bytes(packet[at : at + 4])
    return False


def _with_fallbacks(strategies: list[Iterator[Decoded]]) -> Iterator[Decoded]:
    """Yield the first strategy's frames. If it fails, go on from that time with the next."""
    last_time = -math.inf
    for strategy in strategies:
        with suppress(UnplannableError):
            resume_after = last_time
            for decoded in strategy:
                if decoded.time > resume_after:
                    last_time = decoded.time
                    yield decoded
            return
