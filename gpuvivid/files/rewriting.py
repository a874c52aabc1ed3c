"""Writes a file again with its pictures edited, and checks what the copy has lost."""

import tempfile
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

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
from gpuvivid.media.stills.notes import notes_of
from gpuvivid.media.stills.still import editable, with_pixels

if TYPE_CHECKING:
    from gpuvivid.media.video.encoders import Choice

Editor = Callable[[Frame], Picture]

_TRIAL_FRAMES = 3
_STILL_CURES, _VIDEO_CURES = (".png", ".tif", ".exr", ".jpg"), (".mkv", ".mov", ".mp4", ".nut")


class _LossError(UnwritableError):
    """The file was written, but does not look or play as its source does."""


class Written(NamedTuple):
    score: FileScore
    remarks: list[str]
    """What was lost or changed, short of how it looks or plays."""


class Rewriter:
    def __init__(
        self, source: Path, before: Description, backend: Backend, quality: int | None
    ) -> None:
        self._source, self._before, self._backend, self._quality = source, before, backend, quality

    def open(self) -> Reader:
        reader = open_media(
            LocalFile(str(self._source)), threads=self._backend.threads, all_streams=True
        )
        if isinstance(reader, StillReader):
            reader.still.notes = notes_of(reader.kind, self._source.read_bytes(), reader.still.exif)
            reader.show(editable(reader.still))
        return reader

    def write(
        self,
        path: Path,
        suffix: str,
        edit: Editor,
        codec: str | None = None,
        is_trial: bool = False,
    ) -> Written:
        """Raises UnwritableError if such a file cannot look and play as the source does."""
        with closing(self.open()) as reader:
            if isinstance(reader, StillReader | AnimationReader):
                return self._write_image(reader, path, suffix, edit)
            choice, written = self._first_that_works(reader, path, suffix, codec)
        return written if is_trial else self._write_video(path, suffix, edit, choice, self._before)

    def cure(self, suffix: str, codec: str | None) -> str | None:
        """Another suffix that a trial has shown to work with whatever codec fits."""
        with closing(self.open()) as reader:
            is_image = isinstance(reader, StillReader | AnimationReader)
        own = self._source.suffix.lower()
        others = [suffix] * bool(codec) + [
            s for s in (own, *(_STILL_CURES if is_image else _VIDEO_CURES)) if s != suffix
        ]
        with tempfile.TemporaryDirectory() as folder:
            for other in dict.fromkeys(others):
                with suppress(UnwritableError):
                    self.write(
                        Path(folder, "trial"), other, lambda frame: frame.picture, is_trial=True
                    )
                    return other
        return None

    def _checked(self, path: Path, suffix: str, expected: Description) -> Written:
        try:
            after = describe(path, self._backend)
        except MediaError as error:
            raise UnwritableError(f"the {suffix} file could not be read back ({error})") from error
        grave, slight = losses(expected, after)
        if grave:
            raise _LossError(f"a {suffix} file cannot keep its {' or '.join(grave)}")
        return Written(after.score, [f"not kept: {', '.join(slight)}"] * bool(slight))

    def _write_image(
        self, reader: StillReader | AnimationReader, path: Path, suffix: str, edit: Editor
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
            if not still.profile and any(name == "ICC profile" for name, _ in expected.parts):
                expected = replace(expected, looks={"size": expected.looks["size"]})  # now sRGB
        return self._checked(path, suffix, expected)

    def _first_that_works(
        self, reader: Any, path: Path, suffix: str, codec: str | None
    ) -> tuple["Choice", Written]:
        """Muxers and encoders do not say all that they cannot keep, so each gets a few frames."""
        from gpuvivid.media.video.encoders import MUXERS, choices
        from gpuvivid.media.video.transcoding import stored_format

        if suffix not in MUXERS:
            raise UnwritableError(
                f"it is a video, so the output must end in one of {' '.join(MUXERS)}"
            )
        score, first = self._before.score, next(reader.decoder.every_frame())
        picture = reader.describe(first).picture
        alpha, whole = picture.channel(3), score.frames * score.width * score.height
        needs_alpha = alpha is not None and (
            score["vividness"].pixels < whole or alpha.min() < 2**picture.encoding.depth - 1
        )
        end = score.times[_TRIAL_FRAMES] if score.frames > _TRIAL_FRAMES else None
        opening, faults = describe(self._source, self._backend, end), []
        name = stored_format(first.frame, picture)
        for choice in choices(score.codec, name, picture.encoding, needs_alpha, codec):
            try:
                return choice, self._write_video(
                    path, suffix, lambda f: f.picture, choice, opening, _TRIAL_FRAMES
                )
            except UnwritableError as error:
                faults.append(error)
        lossy = [fault for fault in faults if isinstance(fault, _LossError)]
        raise next(iter(lossy + faults), UnwritableError(f"{codec} cannot keep its alpha"))

    def _write_video(
        self,
        path: Path,
        suffix: str,
        edit: Editor,
        choice: "Choice",
        expected: Description,
        frames: int | None = None,
    ) -> Written:
        from gpuvivid.media.video.encoders import MUXERS
        from gpuvivid.media.video.transcoding import rewrite_video

        with closing(self.open()) as reader:
            rewrite_video(
                cast(Any, reader), path, MUXERS[suffix], edit, choice, self._quality, frames
            )
        if choice.recoded:
            expected = replace(expected, looks=expected.looks | {"colour tags": choice.recoded})
        return self._checked(path, suffix, expected)
