"""Opens any file by its content."""

from collections.abc import Callable, Iterator
from typing import Protocol

from gpuvivid.color.encoding import Tags
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.kinds import refuse_other_files, sniff
from gpuvivid.media.sampling import Sampling, Times
from gpuvivid.media.source import LocalFile, SourceFile, UnknownFormatError
from gpuvivid.media.stills.formats import KINDS, read_still
from gpuvivid.media.stills.sequence import FileSequence, SequenceReader
from gpuvivid.media.stills.still import NO_TAGS, Still, frame_of
from gpuvivid.media.urls import is_url

_SNIFFED_BYTES = 512


class Reader(Protocol):
    """An open image, animation or video."""

    is_still: bool

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        """Yield the frames that any of the samplings selects, in one pass. It may be called again.

        With `skipped`, it may leave out frames that no other refers to, and put their times there.
        """

    def expected_frames(self) -> float:
        """Return the header's estimate of the number of frames, or 0."""

    def frame_times(self, count: int) -> list[float]:
        """Return the times of the first `count` frames shown, or of all if there are fewer."""

    def facts(self) -> Facts:
        """Return the file's codec and timing."""

    def damage(self, thorough: bool = True) -> str:
        """Describe what is wrong with the file, or return "". Call it after reading the frames."""

    def close(self) -> None: ...


class StillReader:
    """The `Reader` for a single image."""

    is_still = True

    def __init__(self, kind: str, data: bytes, overrides: Tags, may_reduce: bool) -> None:
        self.kind = kind
        self.show(read_still(kind, data, may_reduce), overrides)

    def show(self, still: Still, overrides: Tags = NO_TAGS) -> None:
        """Replace the image that this reader gives."""
        self._frame = frame_of(still, overrides)
        self.still = still

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        yield self._frame._replace(selection_mask=-1)  # every bit is set

    def expected_frames(self) -> float:
        return 1

    def frame_times(self, count: int) -> list[float]:
        return [0.0]

    def facts(self) -> Facts:
        return Facts(codec=self.kind)

    def damage(self, thorough: bool = True) -> str:
        return self.still.damage

    def close(self) -> None:
        pass


def open_path(path: str, size: int | None = None, mtime_ns: int | None = None) -> SourceFile:
    """Open a file or URL. A size and time that a listing gave may save a request."""
    if not is_url(path):
        return LocalFile(path)
    from gpuvivid.media.remote import RemoteFile

    return RemoteFile(path, size, mtime_ns)


def open_media(
    file: SourceFile,
    overrides: Tags = NO_TAGS,
    threads: int = 1,
    progress: Callable[[], None] = lambda: None,
    nvdec: bool = False,
    all_streams: bool = False,
    may_reduce: bool = False,
) -> Reader:
    """Return the reader for a file's content. The reader owns the file, and closes it.

    `progress` is called as long as decoding advances. With `may_reduce`, a large JPEG is decoded
    at a half or a quarter of its size.
    """
    if isinstance(file, FileSequence):
        return SequenceReader(file, overrides, progress)
    try:
        if not file.size:
            raise UnknownFormatError("the file is empty")
        head = file.read_at(0, _SNIFFED_BYTES)
        refuse_other_files(head)
        kind = sniff(head)
        if kind in KINDS and (reader := _open_image(kind, file, overrides, progress, may_reduce)):
            file.close()
            return reader
        from gpuvivid.media.video.reader import VideoReader

        return VideoReader(file, kind, overrides, threads, progress, nvdec, all_streams)
    except BaseException:
        file.close()
        raise


def _open_image(
    kind: str, file: SourceFile, overrides: Tags, progress: Callable[[], None], may_reduce: bool
) -> Reader | None:
    """Return the reader for an image or animation, or None for Motion JPEG, which is video."""
    data = file.read_all()
    if kind == "jpeg":
        from gpuvivid.media.stills.jpeg import is_stream

        if is_stream(data):
            return None
    elif kind in ("gif", "webp", "png", "jxl"):
        from gpuvivid.media.stills.animation import AnimationReader, is_animated

        if is_animated(kind, data):
            return AnimationReader(kind, data, overrides, progress)
    return StillReader(kind, data, overrides, may_reduce)
