"""Writes a file again with its pictures edited, and checks what the copy has lost."""

import tempfile
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture, to_host
from gpuvivid.errors import MediaError
from gpuvivid.files.fidelity import Description, describe, losses
from gpuvivid.files.file_result import FileScore
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader, StillReader, open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import LocalFile, UnwritableError
from gpuvivid.media.stills import saving
from gpuvivid.media.stills.animation import AnimationReader
from gpuvivid.media.stills.notes import read_image_metadata
from gpuvivid.media.stills.still import editable, with_pixels

if TYPE_CHECKING:
    from gpuvivid.media.video.encoders import Choice
    from gpuvivid.media.video.reader import VideoReader

FrameEdit = Callable[[Frame], Picture]

_ALPHA_CHANNEL = 3
_TRIAL_FRAMES = 3
_FALLBACK_IMAGE_SUFFIXES = (".png", ".tif", ".exr", ".jpg")
_FALLBACK_VIDEO_SUFFIXES = (".mkv", ".mov", ".mp4", ".nut")


class _LossError(UnwritableError):
    """The file was written, but does not look or play as its source does."""


class Written(NamedTuple):
    """A written file's score, and warnings about any metadata or tracks that it lacks."""

    score: FileScore
    warnings: list[str]


def _unedited(frame: Frame) -> Picture:
    return frame.picture


class Rewriter:
    """Writes edited copies of one file, and reads each back to compare it with the source."""

    def __init__(
        self, source: Path, before: Description, backend: Backend, quality: int | None
    ) -> None:
        self._source = source
        self._before = before
        self._backend = backend
        self._quality = quality

    def open(self) -> Reader:
        """Open the source with all its tracks and metadata, in a form that can be edited."""
        reader = open_media(
            LocalFile(str(self._source)), threads=self._backend.threads, all_streams=True
        )
        if isinstance(reader, StillReader):
            reader.still.metadata = read_image_metadata(
                reader.kind, self._source.read_bytes(), reader.still.exif
            )
            reader.show(editable(reader.still))
        return reader

    def write(
        self,
        path: Path,
        suffix: str,
        edit: FrameEdit,
        codec: str | None = None,
        is_trial: bool = False,
    ) -> Written:
        """Write an edited copy to `path`, in the format of `suffix`.

        It raises UnwritableError if such a file cannot look and play as the source does.
        A trial writes only the first few frames of a video.
        """
        with closing(self.open()) as reader:
            if isinstance(reader, StillReader | AnimationReader):
                return self._write_image(reader, path, suffix, edit)
            choice, trial = self._choose_encoder(cast("VideoReader", reader), path, suffix, codec)
        if is_trial:
            return trial
        return self._write_video(path, suffix, edit, choice, self._before)

    def find_working_suffix(self, failed_suffix: str, failed_codec: str | None) -> str | None:
        """Return a suffix that a trial can write when no codec is forced, or None if none can.

        The source's own suffix is among those tried, so the result is "" if it has none and that
        works.
        """
        fallbacks = _FALLBACK_VIDEO_SUFFIXES if self._before.is_video else _FALLBACK_IMAGE_SUFFIXES
        candidates = [failed_suffix] if failed_codec else []  # the codec alone may be at fault
        for suffix in (self._source.suffix.lower(), *fallbacks):
            if suffix != failed_suffix and suffix not in candidates:
                candidates.append(suffix)
        with tempfile.TemporaryDirectory() as folder:
            for suffix in candidates:
                with suppress(UnwritableError):
                    self.write(Path(folder, "trial"), suffix, _unedited, is_trial=True)
                    return suffix
        return None

    def _verify(self, path: Path, suffix: str, expected: Description) -> Written:
        """Read a written file back, and raise UnwritableError if it has lost an essential."""
        try:
            after = describe(path, self._backend)
        except MediaError as error:
            raise UnwritableError(f"the {suffix} file could not be read back ({error})") from error
        lost = losses(expected, after)
        if lost.essentials:
            raise _LossError(f"a {suffix} file cannot keep its {' or '.join(lost.essentials)}")
        warnings = [f"not kept: {', '.join(lost.extras)}"] if lost.extras else []
        return Written(score=after.score, warnings=warnings)

    def _write_image(
        self, reader: StillReader | AnimationReader, path: Path, suffix: str, edit: FrameEdit
    ) -> Written:
        def pixels(frame: Frame) -> Array:
            return np.asarray(to_host(edit(frame).arrays[0][0]))

        kind = saving.output_kind(suffix, reader.kind, suffix == self._source.suffix.lower())
        expected = self._before
        if isinstance(reader, AnimationReader):
            path.write_bytes(saving.encode_animation(reader, kind, pixels, self._quality))
        else:
            still = with_pixels(reader.still, pixels(next(reader.frames(Sampling()))))
            path.write_bytes(saving.encode_still(still, reader.kind, kind, self._quality))
            had_profile = any(label == "ICC profile" for label, _ in expected.extras)
            if had_profile and not still.profile:  # it was converted to sRGB to be edited
                expected = replace(expected, essentials={"size": expected.essentials["size"]})
        return self._verify(path, suffix, expected)

    def _has_transparency(self, first_picture: Picture) -> bool:
        """Return whether any frame has invisible pixels, or the first has translucent ones."""
        alpha = first_picture.channel(_ALPHA_CHANNEL)
        if alpha is None:
            return False
        score = self._before.score
        visible_pixels = score["vividness"].pixels  # fully transparent ones are not scored
        if visible_pixels < score.frames * score.width * score.height:
            return True
        opaque = 2**first_picture.encoding.depth - 1
        return bool(alpha.min() < opaque)

    def _choose_encoder(
        self, reader: "VideoReader", path: Path, suffix: str, codec: str | None
    ) -> tuple["Choice", Written]:
        """Return the first encoder that keeps the video's essentials, and its trial's result.

        Muxers and encoders do not declare all that they drop, so each is tried on a few frames,
        which are written to `path`.
        """
        from gpuvivid.media.video.encoders import MUXERS, choices
        from gpuvivid.media.video.transcoding import stored_format

        if suffix not in MUXERS:
            raise UnwritableError(
                f"it is a video, so the output must end in one of {' '.join(MUXERS)}"
            )
        score = self._before.score
        first = next(reader.decoder.every_frame())
        picture = reader.describe(first).picture
        needs_alpha = self._has_transparency(picture)
        trial_end = score.times[_TRIAL_FRAMES] if score.frames > _TRIAL_FRAMES else None
        expected = describe(self._source, self._backend, trial_end)
        pixel_format = stored_format(first.frame, picture)
        errors = []
        for choice in choices(score.codec, pixel_format, picture.encoding, needs_alpha, codec):
            try:
                trial = self._write_video(path, suffix, _unedited, choice, expected, _TRIAL_FRAMES)
                return choice, trial
            except UnwritableError as error:
                errors.append(error)
        if not errors:  # there was no encoder to try
            raise UnwritableError(f"{codec} cannot keep its alpha")
        # An error that names what was lost helps more than an encoder's refusal.
        raise next((error for error in errors if isinstance(error, _LossError)), errors[0])

    def _write_video(
        self,
        path: Path,
        suffix: str,
        edit: FrameEdit,
        choice: "Choice",
        expected: Description,
        max_frames: int | None = None,
    ) -> Written:
        from gpuvivid.media.video.encoders import MUXERS
        from gpuvivid.media.video.transcoding import rewrite_video

        with closing(cast("VideoReader", self.open())) as reader:
            rewrite_video(reader, path, MUXERS[suffix], edit, choice, self._quality, max_frames)
        if choice.recoded:
            essentials = expected.essentials | {"colour tags": choice.recoded}
            expected = replace(expected, essentials=essentials)
        return self._verify(path, suffix, expected)
