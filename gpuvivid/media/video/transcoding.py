"""Writes a video again with its frames edited, keeping its timing, tags and other tracks."""

import errno
import itertools
import os
import re
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import av
import numpy as np

from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.source import UnwritableError
from gpuvivid.media.video import aspect, frame_planes
from gpuvivid.media.video.decoding import Decoded
from gpuvivid.media.video.encoders import Choice, options_for
from gpuvivid.media.video.frame_planes import COLOR_TAGS
from gpuvivid.media.video.reader import VideoReader
from gpuvivid.media.video.timeline import Timeline
from gpuvivid.media.video.tracks import DEFAULT_FLAG, Copier, add_copy, can_copy, lasting_tags

_MATRIX_CODES = {
    "rgb": 0,
    "bt709": 1,
    "fcc": 4,
    "bt601": 5,
    "smpte240m": 7,
    "ycgco": 8,
    "bt2020": 9,
}
_RANGE_CODES = {"limited": 1, "full": 2}
_PROGRESSIVE = 1


def stored_format(frame: Any, picture: Picture) -> str:
    """A declared crop that splits chroma samples leaves the picture with one for each pixel."""
    name = frame_planes.format_name(frame_planes.readable(frame))
    return re.sub(r"4\d\d", "444", name) if picture.layout.shifts == (0, 0) else name


def _edited(
    reader: VideoReader, decoded: Decoded, edit: Callable[[Frame], Picture], choice: Choice
) -> Any:
    frame = frame_planes.readable(decoded.frame)
    frame.make_writable()  # the decoder may still predict from it
    described = reader.describe(decoded._replace(frame=frame))
    picture, e = described.picture, described.picture.encoding
    if picture.shape[1:] == (frame.height, frame.width):
        frame_planes.write_colors(edit(described), picture)  # in place, which keeps its field flags
    else:
        frame = frame_planes.frame_like(edit(described), frame, stored_format(frame, picture))
    if frame.format.name != choice.pixel_format or choice.recoded:
        own = e.matrix if e.model == "ycbcr" else "rgb", e.range
        (frame.colorspace, frame.color_range), (matrix, span) = (
            (_MATRIX_CODES[m], _RANGE_CODES[r]) for m, r in (own, choice.recoded or own)
        )
        tags = frame.color_primaries, frame.color_trc
        space = {"dst_colorspace": matrix} if choice.recoded and matrix else {}
        frame = frame.reformat(format=choice.pixel_format, dst_color_range=span, **space)
        frame.colorspace, frame.color_range, frame.color_primaries, frame.color_trc = (
            matrix,
            span,
            *tags,
        )
    frame.pict_type = av.video.frame.PictureType.NONE
    return frame


class _Track:
    """Encoders want a steady rate, so frames go in by number and their packets get the times."""

    def __init__(
        self, output: Any, reader: VideoReader, first: Any, choice: Choice, quality: int | None
    ) -> None:
        source, muxer = reader.timeline.stream, output.format.name
        side_data, fields = reader.side_data or {}, source.codec_context.field_order
        rate = Fraction(1 / reader.timeline.period).limit_denominator(1001)
        options = options_for(choice, quality, side_data)
        options |= {"bf": "0"} if muxer == "avi" else {}  # it has no time of showing
        if fields > _PROGRESSIVE and choice.codec in ("h264", "mpeg2video", "mpeg4", "prores"):
            options |= {"flags": "+ildct+ilme"}
        self._stream = stream = output.add_stream(choice.encoder, rate, options=options)
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = (
            first.width,
            first.height,
            first.format.name,
        )
        context.time_base, context.thread_type, context.field_order = 1 / rate, "AUTO", fields
        is_counted = muxer == "avi" and reader.timeline.demuxer != "avi"
        stream.time_base = self._tick = 1 / rate if is_counted else source.time_base
        stream.metadata.update(lasting_tags(source.metadata))
        has_rivals = len(source.container.streams.video) > 1
        stream.disposition = int(source.disposition) | DEFAULT_FLAG * has_rivals
        for tag in COLOR_TAGS:
            setattr(context, tag, getattr(first, tag))
        self.shape = None
        if source.sample_aspect_ratio:
            context.sample_aspect_ratio = source.sample_aspect_ratio
            if source.sample_aspect_ratio != 1 and muxer in ("matroska", "webm"):
                self.shape = source.sample_aspect_ratio * Fraction(first.width, first.height)
                stream.metadata["title"] = stream.metadata.get("title", "") + aspect.PADDING
        if matrix := side_data.get("DISPLAYMATRIX"):
            stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
        if choice.codec == "hevc" and muxer in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # the only one that Apple's players take
        self._form, self._period = self._form_of(first), float(1 / rate)
        self._times, self._length = array("d"), self._period

    @staticmethod
    def _form_of(frame: Any) -> tuple[object, ...]:
        return frame.width, frame.height, *(getattr(frame, tag) for tag in COLOR_TAGS[:3])

    def _stamp(self, number: int) -> int:
        inside = min(max(number, 0), len(self._times) - 1)
        beyond = (number - inside) * (self._length if number > 0 else self._period)
        return round((self._times[inside] + beyond) / self._tick)

    def _timed(self, packets: list[Any]) -> list[Any]:
        for packet in packets:
            number = packet.pts
            packet.time_base, packet.pts = self._tick, self._stamp(number)
            packet.dts = self._stamp(number if packet.dts is None else packet.dts)
            packet.duration = self._stamp(number + 1) - packet.pts
        return packets

    def encode(self, frame: Any, time: float, length: float) -> list[Any]:
        if self._form_of(frame) != self._form:
            raise MediaError(
                "its size or colour changes midway, which one output stream cannot keep"
            )
        frame.pts, frame.time_base = len(self._times), self._stream.codec_context.time_base
        frame.duration, self._length = 1, length or self._period
        self._times.append(time)
        return self._timed(self._stream.encode(frame))

    def finish(self) -> list[Any]:
        return self._timed(last_packets(self._stream, len(self._times)))


def _muxer_options(muxer: str, timeline: Timeline) -> dict[str, str]:
    if muxer in ("matroska", "webm"):
        return {"write_crc32": "0", "default_mode": "passthrough"}
    if muxer == "avi":
        return {"avoid_negative_ts": "disabled"}
    has_keys = any("." in key for key in timeline.container.metadata)
    return {"movflags": "use_metadata_tags"} if muxer in ("mp4", "mov") and has_keys else {}


def rewrite_video(
    reader: VideoReader,
    path: Path,
    muxer: str,
    edit: Callable[[Frame], Picture],
    choice: Choice,
    quality: int | None,
    most_frames: int | None = None,
) -> None:
    os.environ.setdefault("SVT_LOG", "0")  # the AV1 encoder otherwise prints a banner
    timeline, track = reader.timeline, None
    origin = timeline.origin * timeline.tick
    start = min(max((timeline.container.start_time or 0) / av.time_base, 0), origin)
    start = origin if muxer == "avi" else start  # its first frame is always at 0
    copier, options = Copier(timeline, start), _muxer_options(muxer, timeline)
    with open(path, "w+b") as file:
        try:
            with av.open(file, "w", format=muxer, container_options=options) as output:
                output.metadata.update(lasting_tags(timeline.container.metadata))
                for decoded in itertools.islice(
                    reader.decoder.every_frame(copier.take), most_frames
                ):
                    frame = _edited(reader, decoded, edit, choice)
                    if track is None:
                        with _refusals():
                            cast(Any, output).set_chapters(timeline.container.chapters())
                            for stream in timeline.container.streams:
                                if stream.index == timeline.stream.index:
                                    track = _Track(output, reader, frame, choice, quality)
                                elif can_copy(stream, muxer):
                                    copier.copies[stream.index] = add_copy(output, stream)
                    assert track is not None
                    length = (timeline.order == "pts" and decoded.frame.duration) * timeline.tick
                    output.mux(
                        [
                            *track.encode(frame, decoded.time + origin - start, length),
                            *copier.ready(),
                        ]
                    )
                if track is None:
                    raise MediaError("no frame could be read")
                if most_frames:
                    copier.await_sound()
                output.mux([*track.finish(), *copier.ready(is_last=True)])
        except av.error.FFmpegError as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG):
                raise
            raise UnwritableError(f"{choice.codec} in {muxer} fails ({error.strerror})") from error
        if track.shape:
            aspect.set_display_size(file, track.shape)


@contextmanager
def _refusals() -> Iterator[None]:
    """PyAV's own check of a container's codecs raises ValueError."""
    try:
        yield
    except ValueError as error:
        raise UnwritableError(str(error)) from error


def last_packets(stream: Any, frames: int) -> list[Any]:
    """Drains the encoder of a clip of so many frames."""
    packets: list[Any] = stream.encode(None)
    if frames < 3 and stream.codec_context.name == "libx265":
        for packet in packets:  # x265 takes their decoding times from uninitialised memory
            packet.dts = packet.pts
    return packets
