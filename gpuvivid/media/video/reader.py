"""Reads the frames of a video that a sampling asks for."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import av

from gpuvivid.color.encoding import Encoding, Tags, Unreadable
from gpuvivid.errors import MediaError, warn
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.sampling import Sampling, Times
from gpuvivid.media.source import NoPictureError, SourceFile
from gpuvivid.media.video import frame_planes
from gpuvivid.media.video.container import best_video, open_container
from gpuvivid.media.video.damage import index_damage, structural_damage
from gpuvivid.media.video.declarations import ENCRYPTED, read_track_header, why_unplayable
from gpuvivid.media.video.decoding import Decoded, Decoder
from gpuvivid.media.video.timeline import MAX_REORDER_DEPTH, Timeline

_DOLBY_ONLY_TAGS = ("dvh1", "dvhe", "dva1", "dvav", "dav1")
_ONE_FRAME_PER_PACKET = ("h264", "hevc", "vp9", "av1", "prores", "ffv1", "mjpeg")


class _FrameFormat(NamedTuple):
    """What all frames with the same pixel format, size and colour tags share."""

    pixel_format: frame_planes.PixelFormat
    encoding: Encoding
    assumed: tuple[str, ...]
    is_directly_readable: bool
    """Whether the planes are in host memory and need no repacking."""


class VideoReader:
    """The `Reader` for everything that FFmpeg decodes."""

    is_still = False

    def __init__(
        self,
        file: SourceFile,
        kind: str,
        overrides: Tags,
        threads: int,
        progress: Callable[[], None],
        nvdec: bool = False,
        all_streams: bool = False,
    ) -> None:
        self._file = file
        self._kind = kind
        self._overrides = overrides
        self._threads = threads
        self._formats: dict[tuple[object, ...], _FrameFormat] = {}
        self.side_data: dict[str, bytes] | None = None
        """The first frame's side data, by FFmpeg's name for each kind."""
        self._orientation = 1
        try:
            timeline = Timeline(file, kind, progress, all_streams)
        except NoPictureError as error:
            demuxer = {"mp4": "mov", "matroska": "matroska"}.get(kind, "")
            if fault := why_unplayable(file) or structural_damage(file, demuxer, thorough=False):
                raise MediaError(fault) from error
            raise
        self._header = read_track_header(file, timeline.demuxer, timeline.stream)
        if self._header.is_encrypted:
            timeline.close()
            raise MediaError(ENCRYPTED)
        self.decoder = Decoder(timeline, threads)
        if nvdec:
            from gpuvivid.media.video.nvdec import hardware_codec

            try:
                self.decoder = Decoder(timeline, 1, hardware_codec(timeline.stream.codec_context))
            except (av.error.FFmpegError, ValueError) as error:
                self._fall_back_to_software(error)

    def _fall_back_to_software(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or str(error)
        warn(f"NVDEC failed ({cause}); decoding in software")
        self.decoder = Decoder(self.timeline, self._threads)

    def close(self) -> None:
        self.timeline.close()
        self._file.close()

    @property
    def timeline(self) -> Timeline:
        return self.decoder.timeline

    def expected_frames(self) -> float:
        return (self.timeline.container.duration or 0) / av.time_base / self.timeline.period

    def frame_times(self, count: int) -> list[float]:
        """Return the times of the first `count` frames, from the packets alone if possible."""
        timeline = self.timeline
        codec = timeline.stream.codec_context.codec.canonical_name
        if (
            timeline.time_source == "pts"
            and not timeline.has_fields
            and codec in _ONE_FRAME_PER_PACKET
        ):
            timeline.rewind()
            shown = (
                packet.pts
                for packet in timeline.packets()
                if not packet.is_discard and (packet.pts or 0) >= 0
            )
            stamps = list(itertools.islice(shown, count + MAX_REORDER_DEPTH))
            distinct = {stamp for stamp in stamps if stamp is not None}
            if len(distinct) == len(stamps):
                return [stamp * timeline.tick for stamp in sorted(distinct)[:count]]
        return [frame.time for frame in itertools.islice(self.frames(Sampling()), count)]

    def facts(self) -> Facts:
        timeline = self.timeline
        return Facts(
            codec=timeline.stream.codec_context.codec.canonical_name,
            duration=timeline.duration(),
            fps=1 / timeline.period,
            has_reliable_timing=not (timeline.damage or timeline.has_unreliable_timestamps),
            has_guessed_ending=True,
        )

    def damage(self, thorough: bool = True) -> str:
        file = self._file
        timeline = self.timeline
        fault = (
            structural_damage(file, timeline.demuxer, thorough)
            or index_damage(file, timeline.demuxer, timeline.stream)
            or timeline.damage
        )
        if fault or not timeline.first_packets:
            return why_unplayable(file) or fault
        return ""

    def describe(self, decoded: Decoded, length: float = 0.0) -> Frame:
        """Wrap a decoded frame as a `Frame`, with its colour encoding, crop and orientation."""
        raw = decoded.frame
        if self.side_data is None:
            self.side_data = frame_planes.side_data(self._frame_with_side_data(raw))
            self._orientation = frame_planes.orientation_of(self.side_data.get("DISPLAYMATRIX"))
        width = raw.width
        height = raw.height
        name = raw.format.name
        device_format = frame_planes.format_name(raw) if name == "cuda" else None
        color_codes = raw.color_primaries, raw.color_trc, raw.colorspace, raw.color_range
        key = name, device_format, width, height, color_codes
        form = self._formats.get(key)
        if form is None:
            form = self._frame_format(raw)
            self._formats[key] = form
        if form.is_directly_readable:
            picture = frame_planes.host_picture(raw, form.pixel_format, form.encoding)
        else:
            repacked = frame_planes.readable(raw)
            picture = frame_planes.picture_of(repacked, form.pixel_format, form.encoding)
        margins = self._header.margins
        if any(margins):
            bottom = height - margins.bottom
            right = width - margins.right
            if margins.top < bottom and margins.left < right:
                picture = picture.crop(margins.top, bottom, margins.left, right)
        return Frame(
            picture=picture,
            assumed=form.assumed,
            orientation=self._orientation,
            time=decoded.time,
            selection_mask=decoded.selection_mask,
            length=length,
        )

    def _frame_format(self, raw: av.VideoFrame) -> _FrameFormat:
        frame = frame_planes.readable(raw)
        name = frame_planes.format_name(frame)
        encoding, assumed = frame_planes.encoding_of(
            name, self._tags(raw), self._overrides, frame.width, frame.height
        )
        return _FrameFormat(
            pixel_format=frame_planes.require_pixel_format(name),
            encoding=encoding,
            assumed=assumed,
            is_directly_readable=frame is raw and raw.format.name != "cuda",
        )

    def _frame_with_side_data(self, first: av.VideoFrame) -> av.VideoFrame:
        """Return the first frame from the stream's own decoder, since no other gets side data."""
        if self.decoder.codec is self.timeline.stream.codec_context:
            return first
        with open_container(self._file, self._kind) as container:
            return next(container.decode(best_video(container)))

    def _tags(self, frame: av.VideoFrame) -> Tags:
        """Return a frame's colour tags, marking Dolby Vision profile 5 as unreadable."""
        tags = frame_planes.frame_tags(frame)
        has_dolby = (
            any(name.startswith("DOVI") for name in self.side_data or ())
            or self.timeline.stream.codec_context.codec_tag in _DOLBY_ONLY_TAGS
        )
        # A base layer that other players can show always states its matrix.
        if has_dolby and tags.matrix is None:
            return tags._replace(matrix=Unreadable("that of Dolby Vision profile 5"))
        return tags

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        """Yield the frames that any sampling selects, going on in software if NVDEC fails."""
        last_time = -math.inf
        if self.decoder.hardware is not None:
            try:
                for frame in self._decode_frames(samplings, None):
                    last_time = frame.time
                    yield frame
                return
            except MediaError as error:
                self.timeline.reopen()
                self._fall_back_to_software(error)
                skipped = None
        frames = self._decode_frames(samplings, skipped)
        if last_time >= 0:
            frames = (frame for frame in frames if frame.time > last_time)
        yield from frames

    def _decode_frames(
        self, samplings: tuple[Sampling, ...], skipped: Times | None
    ) -> Iterator[Frame]:
        try:
            timeline = self.timeline
            selections = [
                sampling.selection(timeline.duration, lambda: timeline.unheld_length)
                for sampling in samplings
            ]
            if skipped is not None and samplings == (Sampling(),):
                decoded = self.decoder.reference_frames(skipped)
            else:
                decoded = self.decoder.frames(selections)
            for shown in decoded:
                timeline.record_gap(shown.until - shown.time)
                yield self.describe(shown, selections[0].length_of(shown.time, shown.until))
        except av.error.FFmpegError as error:
            raise MediaError(f"it cannot be decoded ({error.strerror})") from error
