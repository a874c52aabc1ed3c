"""Random access to a file's bytes, wherever they are, and the limits on its size."""

import io
import os
import stat
from typing import IO

from gpuvivid.errors import MediaError

MAX_STILL_PIXELS = 400_000_000
MAX_FRAME_PIXELS = 16384 * 8640
MAX_STILL_BYTES = 1 << 32
_MAX_READ_BYTES = 1 << 30
_MAX_SPOOL_MEMORY_BYTES = 1 << 26
_COPY_CHUNK_BYTES = 1 << 20


class NoPictureError(MediaError):
    """The file is valid, but holds no picture."""


class UnwritableError(MediaError):
    """This format or codec cannot take the picture. Another may."""


class UnknownFormatError(MediaError):
    """The content is no kind of media that is read."""


def check_size(width: int, height: int, limit: int = MAX_STILL_PIXELS) -> None:
    """Raise MediaError if a picture is empty or has more than `limit` pixels."""
    if width * height > limit:
        raise MediaError(f"it is {width}x{height}; the limit is {limit // 10**6} megapixels")
    if width <= 0 or height <= 0:
        raise MediaError(f"its header gives the size {width}x{height}")


class SourceFile:
    """A file's bytes, wherever they are."""

    path = ""
    """What messages and results call it."""
    size = 0
    mtime_ns: int | None = None
    """Changes whenever the bytes do. None where that cannot be told."""

    def read_at(self, position: int, size: int) -> bytes:
        """Return `size` bytes from `position`, or fewer where the file ends."""
        raise NotImplementedError

    def read_all(self) -> bytes:
        """Return the whole file, or raise MediaError if it is too large for an image."""
        if self.size > MAX_STILL_BYTES:
            raise MediaError(f"it has {self.size:,} bytes; the limit for an image is 4 GiB")
        starts = range(0, self.size, _MAX_READ_BYTES)
        return b"".join([self.read_at(start, _MAX_READ_BYTES) for start in starts])

    def close(self) -> None:
        pass


class LocalFile(SourceFile):
    """A regular file on this machine."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        status = os.fstat(self._descriptor)
        self.size = status.st_size
        self.mtime_ns = status.st_mtime_ns
        if not stat.S_ISREG(status.st_mode):
            self.close()
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise MediaError(f"it is {kind}, not a regular file")

    def read_at(self, position: int, size: int) -> bytes:
        size = min(size, self.size - position)
        return os.pread(self._descriptor, size, position) if size > 0 else b""

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


class StreamFile(SourceFile):
    """A binary file object, from its current position. One that cannot seek is copied first."""

    def __init__(self, stream: IO[bytes], path: str = "<file>", owned: bool = False) -> None:
        if isinstance(stream.read(0), str):
            raise TypeError("the file is open as text; open it with mode 'rb'")
        if not (hasattr(stream, "seekable") and stream.seekable()):
            stream = spooled(stream)
            owned = True
        self.path = path
        self._stream = stream
        self._owned = owned
        self._start = stream.tell()
        stream.seek(0, os.SEEK_END)
        self.size = stream.tell() - self._start

    def read_at(self, position: int, size: int) -> bytes:
        self._stream.seek(self._start + position)
        parts = []
        left = min(size, self.size - position)
        while left > 0 and (part := self._stream.read(left)):
            parts.append(part)
            left -= len(part)
        return b"".join(parts)

    def close(self) -> None:
        if self._owned:
            self._stream.close()


class Part(SourceFile):
    """Some of the bytes of another file, which stays open."""

    def __init__(self, whole: SourceFile, start: int, size: int) -> None:
        self.path = whole.path
        self.size = size
        self._whole = whole
        self._start = start

    def read_at(self, position: int, size: int) -> bytes:
        return self._whole.read_at(self._start + position, min(size, self.size - position))


class WatchedFile(SourceFile):
    """Remembers a failed read, which a decoder would take for damage or for the file's end.

    Leaving its `with` block raises that OSError, in place of any result or other error.
    """

    def __init__(self, file: SourceFile) -> None:
        self.path = file.path
        self.size = file.size
        self.mtime_ns = file.mtime_ns
        self._file = file
        self._failure: OSError | None = None

    def read_at(self, position: int, size: int) -> bytes:
        if self._failure is not None:
            raise self._failure
        try:
            return self._file.read_at(position, size)
        except OSError as error:
            self._failure = error
            raise

    def read_all(self) -> bytes:
        return self._file.read_all()

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> "WatchedFile":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._failure is not None and (error is None or isinstance(error, Exception)):
            raise self._failure


class Cursor(io.RawIOBase):
    """A source as a file object. It has no name, so that it must be judged by its content."""

    def __init__(self, file: SourceFile) -> None:
        self._file = file
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            size = self._file.size
        data = self._file.read_at(self._position, size)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._file.size}
        position = origins[whence] + offset
        if position < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position


def spooled(stream: IO[bytes], limit: int = MAX_STILL_BYTES) -> IO[bytes]:
    """Copy the rest of a stream into memory or, if it is large, into a file with no name."""
    import tempfile

    copy = tempfile.SpooledTemporaryFile(_MAX_SPOOL_MEMORY_BYTES)  # noqa: SIM115
    while part := stream.read(_COPY_CHUNK_BYTES):
        if copy.tell() + len(part) > limit:
            copy.close()
            raise MediaError(f"it has over {limit:,} bytes, the limit for a stream")
        copy.write(part)
    copy.seek(0)
    return copy
