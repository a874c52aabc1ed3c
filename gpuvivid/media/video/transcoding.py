"""Writes a video again with its frames edited, keeping its timing, tags and other tracks."""

from __future__ import annotations

import errno
import itertools
import os
import re
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.source import UnwritableError
from gpuvivid.media.video import aspect, frame_planes
from gpuvivid.media.video.container import Packet
from gpuvivid.media.video.decoding import Decoded
from gpuvivid.media.video.encoders import Choice, encoder_options
from gpuvivid.media.video.frame_planes import COLOR_TAGS
from gpuvivid.media.video.reader import VideoReader
from gpuvivid.media.video.timeline import PROGRESSIVE, Timeline
from gpuvivid.media.video.tracks import TrackCopier, add_copy, can_copy, without_encoder_tags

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
_INTERLACING_CODECS = ("h264", "mpeg2video", "mpeg4", "prores")


def stored_format(frame: av.VideoFrame, picture: Picture) -> str:
    """Return the name of the pixel format that holds `picture`, which came from `frame`.

    A declared crop that splits chroma samples leaves the picture with one for each pixel.
    """
    name = frame_planes.format_name(frame_planes.readable(frame))
    return re.sub(r"4\d\d", "444", name) if picture.layout.shifts == (0, 0) else name


def _edit_frame(
    reader: VideoReader, decoded: Decoded, edit: Callable[[Frame], Picture], choice: Choice
) -> av.VideoFrame:
    """Apply `edit` to a decoded frame, and return it in the encoder's pixel format."""
    frame = frame_planes.readable(decoded.frame)
    frame.make_writable()  # the decoder may still predict from it
    described = reader.describe(decoded._replace(frame=frame))
    picture = described.picture
    if picture.shape[1:] == (frame.height, frame.width):
        frame_planes.write_colors(edit(described), picture)  # in place, which keeps its field flags
    else:
        frame = frame_planes.frame_like(edit(described), frame, stored_format(frame, picture))
    if frame.format.name != choice.pixel_format or choice.recoded:
        frame = _convert(frame, picture.encoding, choice)
    frame.pict_type = av.video.frame.PictureType.NONE
    return frame


def _convert(frame: av.VideoFrame, encoding: Encoding, choice: Choice) -> av.VideoFrame:
    """Convert a frame to the pixel format, matrix and range of `choice`."""
    source_matrix = encoding.matrix if encoding.model == "ycbcr" else "rgb"
    matrix, color_range = choice.recoded or (source_matrix, encoding.range)
    frame.colorspace = _MATRIX_CODES[source_matrix]
    frame.color_range = _RANGE_CODES[encoding.range]
    primaries = frame.color_primaries
    transfer = frame.color_trc
    converted = frame.reformat(
        format=choice.pixel_format,
        dst_color_range=_RANGE_CODES[color_range],
        dst_colorspace=_MATRIX_CODES[matrix] if choice.recoded and matrix != "rgb" else None,
    )
    converted.colorspace = _MATRIX_CODES[matrix]
    converted.color_range = _RANGE_CODES[color_range]
    converted.color_primaries = primaries
    converted.color_trc = transfer
    return converted


class _VideoEncoder:
    """The output's video stream, set up like the input's.

    Encoders want a constant rate, so frames go in by number and their packets get the real times.
    """

    def __init__(
        self,
        output: av.container.OutputContainer,
        reader: VideoReader,
        first: av.VideoFrame,
        choice: Choice,
        quality: int | None,
    ) -> None:
        source = reader.timeline.stream
        muxer = output.format.name
        side_data = reader.side_data or {}
        field_order = source.codec_context.field_order
        rate = Fraction(1 / reader.timeline.period).limit_denominator(1001)

        options = encoder_options(choice, quality, side_data)
        if muxer == "avi":  # it has no presentation times, which B-frames need
            options["bf"] = "0"
        if field_order > PROGRESSIVE and choice.codec in _INTERLACING_CODECS:
            options["flags"] = "+ildct+ilme"
        stream = output.add_stream(choice.encoder, rate, options=options)
        assert isinstance(stream, av.VideoStream)

        context = stream.codec_context
        context.width = first.width
        context.height = first.height
        context.pix_fmt = first.format.name
        context.time_base = 1 / rate
        context.thread_type = "AUTO"
        context.field_order = field_order
        for tag in COLOR_TAGS:
            setattr(context, tag, getattr(first, tag))
        if choice.codec == "hevc" and muxer in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # the only one that Apple's players take

        counts_frames = muxer == "avi" and reader.timeline.demuxer != "avi"
        time_base = 1 / rate if counts_frames else source.time_base
        assert time_base is not None
        stream.time_base = time_base
        stream.metadata.update(without_encoder_tags(source.metadata))
        stream.disposition = source.disposition
        if len(source.container.streams.video) > 1:
            stream.disposition |= av.stream.Disposition.default
        if matrix := side_data.get("DISPLAYMATRIX"):
            stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())

        self.display_aspect: Fraction | None = None
        """What must be patched into a Matroska file once it is written, if anything."""
        if pixel_aspect := source.sample_aspect_ratio:
            context.sample_aspect_ratio = pixel_aspect
            if pixel_aspect != 1 and muxer in ("matroska", "webm"):
                self.display_aspect = pixel_aspect * Fraction(first.width, first.height)
                stream.metadata["title"] = stream.metadata.get("title", "") + aspect.PADDING

        self._stream = stream
        self._time_base = time_base
        self._first_size_and_color = self._size_and_color(first)
        self._period = float(1 / rate)
        self._times = array("d")
        self._last_length = self._period

    @staticmethod
    def _size_and_color(frame: av.VideoFrame) -> tuple[int, ...]:
        return frame.width, frame.height, frame.color_primaries, frame.color_trc, frame.colorspace

    def _timestamp(self, number: int) -> int:
        """Return the timestamp of frame `number`, extrapolating beyond the frames so far."""
        nearest = min(max(number, 0), len(self._times) - 1)
        beyond = (number - nearest) * (self._last_length if number > 0 else self._period)
        return round((self._times[nearest] + beyond) / self._time_base)

    def _set_timestamps(self, packets: list[Packet]) -> list[Packet]:
        """Replace the frame numbers in the packets by the frames' times."""
        for packet in packets:
            number = packet.pts
            assert number is not None
            pts = self._timestamp(number)
            packet.time_base = self._time_base
            packet.pts = pts
            packet.dts = self._timestamp(number if packet.dts is None else packet.dts)
            packet.duration = self._timestamp(number + 1) - pts
        return packets

    def encode(self, frame: av.VideoFrame, time: float, length: float) -> list[Packet]:
        """Encode a frame shown at `time` for `length` seconds, which is 0 if unknown."""
        if self._size_and_color(frame) != self._first_size_and_color:
            raise MediaError(
                "its size or colour changes midway, which one output stream cannot keep"
            )
        frame.pts = len(self._times)
        frame.time_base = self._stream.codec_context.time_base
        frame.duration = 1
        self._last_length = length or self._period
        self._times.append(time)
        return self._set_timestamps(self._stream.encode(frame))

    def finish(self) -> list[Packet]:
        return self._set_timestamps(last_packets(self._stream, len(self._times)))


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
    max_frames: int | None = None,
) -> None:
    """Write the video to `path` with `edit` applied to each frame, or to the first few."""
    os.environ.setdefault("SVT_LOG", "0")  # the AV1 encoder otherwise prints a banner
    timeline = reader.timeline
    origin = timeline.origin * timeline.tick
    if muxer == "avi":  # its first frame is always at 0
        start = origin
    else:
        start = min(max((timeline.container.start_time or 0) / av.time_base, 0), origin)
    copier = TrackCopier(timeline, start)
    options = _muxer_options(muxer, timeline)
    encoder = None
    with open(path, "w+b") as file:
        try:
            with av.open(file, "w", format=muxer, container_options=options) as output:
                output.metadata.update(without_encoder_tags(timeline.container.metadata))
                frames = reader.decoder.every_frame(copier.add_packet)
                for decoded in itertools.islice(frames, max_frames):
                    frame = _edit_frame(reader, decoded, edit, choice)
                    if encoder is None:
                        with _value_errors_as_unwritable():
                            output.set_chapters(timeline.container.chapters())
                            for stream in timeline.container.streams:
                                if stream.index == timeline.stream.index:
                                    encoder = _VideoEncoder(output, reader, frame, choice, quality)
                                elif can_copy(stream, muxer):
                                    copier.copies[stream.index] = add_copy(output, stream)
                    assert encoder is not None
                    length = 0.0
                    if timeline.time_source == "pts":
                        length = decoded.frame.duration * timeline.tick
                    packets = encoder.encode(frame, decoded.time + origin - start, length)
                    output.mux([*packets, *copier.ready_packets()])
                if encoder is None:
                    raise MediaError("no frame could be read")
                if max_frames:
                    copier.read_until_audio()
                output.mux([*encoder.finish(), *copier.ready_packets(is_last=True)])
        except av.error.FFmpegError as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG):
                raise
            raise UnwritableError(f"{choice.codec} in {muxer} fails ({error.strerror})") from error
        if encoder.display_aspect:
            aspect.set_display_size(file, encoder.display_aspect)


@contextmanager
def _value_errors_as_unwritable() -> Iterator[None]:
    """Turn the ValueError from PyAV's check of a container's codecs into UnwritableError."""
    try:
        yield
    except ValueError as error:
        raise UnwritableError(str(error)) from error


def last_packets(stream: av.VideoStream, frames: int) -> list[Packet]:
    """Drain an encoder that has been given `frames` frames, and return its remaining packets."""
    packets: list[Packet] = stream.encode(None)
    if frames < 3 and stream.codec_context.name == "libx265":
        for packet in packets:  # x265 takes their decoding times from uninitialised memory
            packet.dts = packet.pts
    return packets
