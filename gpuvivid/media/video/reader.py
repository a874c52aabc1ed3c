"""Reads the frames of a video that a sampling asks for."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import av

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.errors import MediaError, warn
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.sampling import Sampling, Times
from gpuvivid.media.source import NoPictureError, SourceFile
from gpuvivid.media.video import frame_planes
from gpuvivid.media.video.container import best_video, open_container
from gpuvivid.media.video.damage import index_damage, structural_damage
from gpuvivid.media.video.declarations import ENCRYPTED, declared, why_unplayable
from gpuvivid.media.video.decoding import Decoded, Decoder
from gpuvivid.media.video.timeline import DEEPEST_REORDERING, Timeline

_DOLBY_ONLY_TAGS = ("dvh1", "dvhe", "dva1", "dvav", "dav1")
_FRAME_A_PACKET = ("h264", "hevc", "vp9", "av1", "prores", "ffv1", "mjpeg")


class VideoReader:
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
        self._file, self._overrides = file, overrides
        self._described: dict[tuple[Any, ...], Any] = {}
        self._kind, self._threads = kind, threads
        self.side_data: dict[str, bytes] | None = None
        """Of the first frame."""
        self._orientation = 1
        try:
            timeline = Timeline(file, kind, progress, all_streams)
        except NoPictureError as error:
            demuxer = {"mp4": "mov", "matroska": "matroska"}.get(kind, "")
            if fault := why_unplayable(file) or structural_damage(file, demuxer, thorough=False):
                raise MediaError(fault) from error
            raise
        self.declared = declared(file, timeline.demuxer, timeline.stream)
        if self.declared.is_encrypted:
            timeline.close()
            raise MediaError(ENCRYPTED)
        self.decoder = Decoder(timeline, threads)
        if nvdec:
            from gpuvivid.media.video.nvdec import hardware_codec

            try:
                self.decoder = Decoder(timeline, 1, hardware_codec(timeline.stream.codec_context))
            except (av.error.FFmpegError, ValueError) as error:
                self._leave_nvdec(error)

    def _leave_nvdec(self, error: Exception) -> None:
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
        timeline = self.timeline
        codec = timeline.stream.codec_context.codec.canonical_name
        if timeline.order == "pts" and not timeline.has_fields and codec in _FRAME_A_PACKET:
            timeline.rewind()
            shown = (
                packet.pts
                for packet in timeline.packets()
                if not packet.is_discard and (packet.pts or 0) >= 0
            )
            stamps = list(itertools.islice(shown, count + DEEPEST_REORDERING))
            if None not in stamps and len(set(stamps)) == len(stamps):
                return [stamp * timeline.tick for stamp in sorted(stamps)[:count]]
        return [frame.time for frame in itertools.islice(self.frames(Sampling()), count)]

    def facts(self) -> Facts:
        timeline = self.timeline
        return Facts(
            codec=timeline.stream.codec_context.codec.canonical_name,
            duration=timeline.duration(),
            fps=1 / timeline.period,
            has_sound_timing=not (timeline.damage or timeline.has_wild_stamps),
            has_guessed_ending=True,
        )

    def damage(self, thorough: bool = True) -> str:
        file, timeline = self._file, self.timeline
        fault = (
            structural_damage(file, timeline.demuxer, thorough)
            or index_damage(file, timeline.demuxer, timeline.stream)
            or timeline.damage
        )
        return (why_unplayable(file) if fault or not timeline.head else "") or fault

    def describe(self, decoded: Decoded, length: float = 0.0) -> Frame:
        raw = decoded.frame
        if self.side_data is None:
            self.side_data = frame_planes.side_data(self._described_frame(raw))
            self._orientation = frame_planes.orientation_of(self.side_data.get("DISPLAYMATRIX"))
        codes = raw.color_primaries, raw.color_trc, raw.colorspace, raw.color_range
        width, height = raw.width, raw.height
        name = raw.format.name
        key = name, name == "cuda" and raw.sw_format.name, width, height, codes
        if (described := self._described.get(key)) is None:
            described = self._described[key] = self._meaning(raw, codes)
        form, encoding, assumed, is_plain = described
        if is_plain:
            picture = frame_planes.host_picture(raw, form, encoding)
        else:
            picture = frame_planes.picture_of(frame_planes.readable(raw), form, encoding)
        top, bottom, left, right = margins = self.declared.margins
        if any(margins) and top + bottom < height and left + right < width:
            picture = picture.crop(top, height - bottom, left, width - right)
        return Frame(
            picture, assumed, self._orientation, decoded.time, decoded.takers, length=length
        )

    def _meaning(self, raw: Any, codes: tuple[int, int, int, int]) -> tuple[Any, ...]:
        """What frames like this one share, and whether their planes can be read as they lie."""
        frame = frame_planes.readable(raw)
        name = frame_planes.format_name(frame)
        encoding, assumed = frame_planes.encoding_of(
            name, self._tags(*codes), self._overrides, frame.width, frame.height
        )
        return (
            frame_planes.pixel_format(name),
            encoding,
            assumed,
            frame is raw and raw.format.name != "cuda",
        )

    def _described_frame(self, first: Any) -> Any:
        """Only the stream's own decoder gets its side data."""
        if self.decoder.codec is self.timeline.stream.codec_context:
            return first
        with open_container(self._file, self._kind) as container:
            return next(container.decode(best_video(container)))

    def _tags(self, primaries: int, transfer: int, matrix: int, color_range: int) -> Tags:
        tags = frame_planes.tags_of(primaries, transfer, matrix, color_range)
        has_dolby = any(name.startswith("DOVI") for name in self.side_data or ())
        has_dolby |= self.timeline.stream.codec_context.codec_tag in _DOLBY_ONLY_TAGS
        # A base layer that other players can show always states its matrix.
        if has_dolby and tags.matrix is None:
            return tags._replace(matrix=Unreadable("that of Dolby Vision profile 5"))
        return tags

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        reached = -math.inf
        if self.decoder.hardware is not None:
            try:
                for frame in self._frames(samplings, None):
                    reached = frame.time
                    yield frame
                return
            except MediaError as error:  # software takes over where the device stopped
                self.timeline.reopen()
                self._leave_nvdec(error)
                skipped = None
        frames = self._frames(samplings, skipped)
        yield from frames if reached < 0 else (frame for frame in frames if frame.time > reached)

    def _frames(self, samplings: tuple[Sampling, ...], skipped: Times | None) -> Iterator[Frame]:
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
                timeline.note_gap(shown.until - shown.time)
                yield self.describe(shown, selections[0].length_of(shown.time, shown.until))
        except av.error.FFmpegError as error:
            raise MediaError(f"it cannot be decoded ({error.strerror})") from error
