"""Reads the frames of a video that a sampling asks for."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import av

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.errors import GpuvividWarning, MediaError
from gpuvivid.media import cicp
from gpuvivid.media.frame import Frame
from gpuvivid.media.sampling import TICK, Sampling
from gpuvivid.media.source import NoPictureError, SourceFile
from gpuvivid.media.video import planes
from gpuvivid.media.video.damage import structural_damage
from gpuvivid.media.video.decoding import Decoded, Decoder

_RANGES = {1: "limited", 2: "full"}
_DOLBY_ONLY_TAGS = ("dvh1", "dvhe", "dva1", "dvav", "dav1")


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
    ) -> None:
        self._file, self._overrides = file, overrides
        self._described: dict[tuple[Any, ...], Any] = {}
        self._fresh = True
        self.side_data: dict[str, bytes] | None = None
        """Of the first frame."""
        self._orientation = 1
        try:
            self.decoder = Decoder(file, kind, threads, progress)
        except NoPictureError as error:
            demuxer = {"mp4": "mov", "matroska": "matroska"}.get(kind, "")
            if fault := structural_damage(file, demuxer, thorough=False):
                raise MediaError(fault) from error
            raise
        if nvdec:
            self._try_nvdec(kind, progress)

    def _try_nvdec(self, kind: str, progress: Callable[[], None]) -> None:
        """Keep the software decoder unless the device gives a first frame that can be read."""
        import cupy
        from av.codec.hwaccel import HWAccel

        try:
            device = str(cupy.cuda.Device().id)
            hwaccel = HWAccel("cuda", device, allow_software_fallback=False, is_hw_owned=True)
            decoder = Decoder(self._file, kind, 1, progress, hwaccel)
            self.describe(next(decoder.frames()))
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or "no frame came"
            warnings.warn(
                f"NVDEC failed ({cause}); decoding in software", GpuvividWarning, stacklevel=2
            )
        else:
            self.decoder.close()
            self.decoder, self._fresh = decoder, False

    def close(self) -> None:
        self.decoder.close()
        self._file.close()

    def damage(self, thorough: bool = True) -> str:
        demuxer = self.decoder.container.format.name
        fault = structural_damage(self._file, demuxer, thorough) or self.decoder.index_damage()
        return fault or self.decoder.damage

    def describe(self, decoded: Decoded) -> Frame:
        raw = decoded.frame
        if self.side_data is None:
            is_own = self.decoder.codec is self.decoder.stream.codec_context
            self.side_data = planes.side_data(raw if is_own else self.decoder.described_frame())
            self._orientation = planes.orientation_of(self.side_data.get("DISPLAYMATRIX"))
        frame = planes.readable(raw)
        codes = raw.color_primaries, raw.color_trc, raw.colorspace, raw.color_range
        key = planes.format_name(frame), frame.width, frame.height, *codes
        if key not in self._described:
            name, width, height = key[:3]
            tags = self._tags(*codes)
            encoding, assumed = planes.encoding_of(name, tags, self._overrides, width, height)
            self._described[key] = planes.pixel_format(name), encoding, assumed
        form, encoding, assumed = self._described[key]
        picture = planes.picture_of(frame, form, encoding)
        return Frame(picture, assumed, self._orientation, decoded.time)

    def _tags(self, primaries: int, transfer: int, matrix: int, color_range: int) -> Tags:
        tags = cicp.tags_of(primaries, transfer, matrix, _RANGES.get(color_range))
        has_dolby = any(name.startswith("DOVI") for name in self.side_data or ())
        has_dolby |= self.decoder.stream.codec_context.codec_tag in _DOLBY_ONLY_TAGS
        # A base layer that other players can show always states its matrix.
        if has_dolby and tags.matrix is None:
            return tags._replace(matrix=Unreadable("that of Dolby Vision profile 5"))
        return tags

    def _from(self, time: float, keyframes: bool = False) -> Iterator[Decoded]:
        fresh, self._fresh = self._fresh, False
        if fresh and not self.decoder.worth_seeking(0.0, time):
            return self.decoder.frames(keyframes)
        return self.decoder.frames_from(time, keyframes)

    def _duration(self) -> float:
        self._fresh = False
        return self.decoder.duration()

    def frames(self, sampling: Sampling) -> Iterator[Frame]:
        try:
            instants = sampling.instants(self._duration)
            decoded = self._within(sampling) if instants is None else self._on_screen(instants)
            yield from map(self.describe, decoded)
        except av.error.FFmpegError as error:
            raise MediaError(f"it cannot be decoded ({error.strerror})") from error

    def _within(self, sampling: Sampling) -> Iterator[Decoded]:
        for decoded in self._from(sampling.first, sampling.keyframes):
            if decoded.time >= sampling.last - TICK:
                return
            if not sampling.start or sampling.holds(decoded.time):
                yield decoded

    def _on_screen(self, instants: Iterator[float]) -> Iterator[Decoded]:
        """The frame on screen at each instant, but no frame twice."""
        frames: Iterator[Decoded] | None = None
        shown, upcoming, taken = None, None, None
        for instant in instants:
            if frames is None or (upcoming and self.decoder.worth_seeking(upcoming.time, instant)):
                frames = self._from(instant)
                shown, upcoming = next(frames, None), next(frames, None)
            while upcoming and upcoming.time <= instant + TICK:
                shown, upcoming = upcoming, next(frames, None)
            if shown and shown.time != taken:
                taken = shown.time
                yield shown
            if upcoming is None:
                return
