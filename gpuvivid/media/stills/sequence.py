"""Reads numbered image files as the frames of one clip."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from gpuvivid.color.encoding import Tags
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.kinds import refuse_other_files, sniff
from gpuvivid.media.sampling import Sampling, Times, selection_mask
from gpuvivid.media.source import SourceFile
from gpuvivid.media.stills.formats import KINDS, read_still
from gpuvivid.media.stills.still import Still, frame_of

_FRAMES_PER_SECOND = 25


class FileSequence(SourceFile):
    """A list of image files that is passed where one file would be. Each is opened on demand."""

    def __init__(self, path: str, frames: Sequence[Callable[[], SourceFile]]) -> None:
        self.path = path
        self.frames = frames


class SequenceReader:
    """A `Reader` of a FileSequence. A file that cannot be read is skipped, and counts as damage."""

    is_still = False

    def __init__(
        self, sequence: FileSequence, overrides: Tags, progress: Callable[[], None]
    ) -> None:
        self._frames = sequence.frames
        self._overrides = overrides
        self._progress = progress
        self._kind = ""
        self._damage = ""

    def _decode(self, data: bytes) -> Still:
        head = data[:512]
        refuse_other_files(head)
        kind = sniff(head)
        if kind not in KINDS:
            raise MediaError("it is not a picture")
        still = read_still(kind, data)
        self._kind = kind
        return still

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        """Yield the frames that any of the samplings selects. No other file is opened."""
        duration = len(self._frames) / _FRAMES_PER_SECOND
        selections = [sampling.selection(lambda: duration) for sampling in samplings]
        for number, open_file in enumerate(self._frames):
            start = number / _FRAMES_PER_SECOND
            selected_by = selection_mask(selections, start, (number + 1) / _FRAMES_PER_SECOND)
            if not selected_by:
                continue
            self._progress()
            with closing(open_file()) as file:
                data = file.read_all()
            try:
                still = self._decode(data)
            except MediaError as error:
                self._damage = self._damage or f"frame {number}: {error}"
                continue
            self._damage = self._damage or still.damage
            yield frame_of(still, self._overrides, start)._replace(selection_mask=selected_by)

    def expected_frames(self) -> float:
        return len(self._frames)

    def frame_times(self, count: int) -> list[float]:
        return [number / _FRAMES_PER_SECOND for number in range(min(count, len(self._frames)))]

    def facts(self) -> Facts:
        return Facts(
            codec=self._kind,
            duration=len(self._frames) / _FRAMES_PER_SECOND,
            fps=_FRAMES_PER_SECOND,
        )

    def damage(self, thorough: bool = True) -> str:
        return self._damage

    def close(self) -> None:
        pass
