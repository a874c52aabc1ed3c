"""Numbered pictures as the frames of one clip."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from gpuvivid.color.encoding import Tags
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.kinds import refuse_other_files, sniff
from gpuvivid.media.sampling import Sampling, Times, takers
from gpuvivid.media.source import SourceFile
from gpuvivid.media.stills.formats import KINDS, read_still
from gpuvivid.media.stills.still import frame_of

_USUAL_RATE = 25


class FileSequence(SourceFile):
    """Stands where a file does. Each frame is opened when it is wanted."""

    def __init__(self, path: str, frames: Sequence[Callable[[], SourceFile]]) -> None:
        self.path, self.frames = path, frames


class SequenceReader:
    is_still = False

    def __init__(
        self, sequence: FileSequence, overrides: Tags, progress: Callable[[], None]
    ) -> None:
        self._frames, self._overrides, self._progress = sequence.frames, overrides, progress
        self._kind = self._damage = ""

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        selections = [s.selection(lambda: len(self._frames) / _USUAL_RATE) for s in samplings]
        for number, opening in enumerate(self._frames):
            if found := takers(selections, number / _USUAL_RATE, (number + 1) / _USUAL_RATE):
                self._progress()
                with closing(opening()) as file:
                    data = file.read_all()
                try:
                    refuse_other_files(data[:512])
                    if (kind := sniff(data[:512])) not in KINDS:
                        raise MediaError("it is not a picture")
                    still, self._kind = read_still(kind, data), kind
                except MediaError as error:
                    self._damage = self._damage or f"frame {number}: {error}"
                    continue
                self._damage = self._damage or still.damage
                yield frame_of(still, self._overrides, number / _USUAL_RATE)._replace(takers=found)

    def expected_frames(self) -> float:
        return len(self._frames)

    def frame_times(self, count: int) -> list[float]:
        return [number / _USUAL_RATE for number in range(min(count, len(self._frames)))]

    def facts(self) -> Facts:
        return Facts(self._kind, len(self._frames) / _USUAL_RATE, _USUAL_RATE)

    def damage(self, thorough: bool = True) -> str:
        return self._damage

    def close(self) -> None:
        pass
