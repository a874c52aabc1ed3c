"""Where a file's bytes are, and how large it may be."""

import copy
import os
import stat
from typing import NamedTuple

from gpuvivid.errors import MediaError

MOST_STILL_PIXELS = 400_000_000
MOST_FRAME_PIXELS = 16384 * 8640
MOST_STILL_BYTES = 1 << 32


class NoPictureError(MediaError):
    """The file is sound, but holds nothing to look at."""


class UnknownFormatError(MediaError):
    """The content is no kind of media that is read."""


class Source(NamedTuple):
    """A file, or a member of a tar shard."""

    path: str
    offset: int = 0
    size: int | None = None


class SourceFile:
    """The source's bytes."""

    def __init__(self, source: Source) -> None:
        self._descriptor = os.open(source.path, os.O_RDONLY | os.O_NONBLOCK)
        status = os.fstat(self._descriptor)
        self._offset = source.offset
        self.size = status.st_size if source.size is None else source.size
        if not stat.S_ISREG(status.st_mode):
            self.close()
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise MediaError(f"it is {kind}, not a regular file")

    def read_at(self, position: int, size: int) -> bytes:
        size = min(size, self.size - position)
        return os.pread(self._descriptor, size, self._offset + position) if size > 0 else b""

    def read_all(self) -> bytes:
        if self.size > MOST_STILL_BYTES:
            raise MediaError(f"it has {self.size:,} bytes; the limit for an image is 4 GiB")
        return b"".join(self.read_at(at, 1 << 30) for at in range(0, self.size, 1 << 30))

    def part(self, start: int, end: int) -> "SourceFile":
        """A view of some of the bytes. It is not to be closed."""
        view = copy.copy(self)
        view._offset, view.size = self._offset + start, end - start
        return view

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


def check_size(width: int, height: int, limit: int = MOST_STILL_PIXELS) -> None:
    if width * height > limit:
        raise MediaError(f"it is {width}x{height}; the limit is {limit // 10**6} megapixels")
    if width <= 0 or height <= 0:
        raise MediaError(f"its header gives the size {width}x{height}")
