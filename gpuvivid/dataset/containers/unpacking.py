"""Decompresses streams in bounded memory, and holds the members that come out of them."""

import bz2
import io
import lzma
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NamedTuple, Protocol

from gpuvivid.dataset.containers.read_errors import WatchedCursor, damaged
from gpuvivid.media.source import Part, SourceFile, StreamFile

MAX_UNPACKED_BYTES = 1 << 32
CHUNK_BYTES = 1 << 20
_MAX_BYTES_IN_MEMORY = 1 << 26
_MAX_LZMA_MEMORY = 1 << 31
_INPUT_BYTES = 1 << 16


class Stream(Protocol):
    """Bytes that can be read only forwards."""

    def read(self, size: int, /) -> bytes:
        """Give at most `size` bytes, and none only at the end."""


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


_DECOMPRESSORS: dict[str, Callable[[], _Decompressor]] = {
    "gzip": lambda: zlib.decompressobj(wbits=31),
    "deflate": lambda: zlib.decompressobj(wbits=-15),
    "bz2": bz2.BZ2Decompressor,
    "lzma": lambda: lzma.LZMADecompressor(memlimit=_MAX_LZMA_MEMORY),
}


class _JoinedStreams:
    """Compressed streams, one after another.

    `bz2.open` and `lzma.open` would take a damaged second stream for the end of the file.
    """

    def __init__(self, file: SourceFile, codec: str, what: str, prefix: bytes) -> None:
        self._file = file
        self._what = what
        self._new_decompressor = _DECOMPRESSORS[codec]
        self._decompressor = self._new_decompressor()
        self._position = 0
        self._input = prefix

    def _read_input(self) -> bool:
        """Replace the input with the file's next bytes, and tell whether there were any."""
        self._input = self._file.read_at(self._position, _INPUT_BYTES)
        self._position += len(self._input)
        return bool(self._input)

    def read(self, size: int) -> bytes:
        while True:
            if self._decompressor.eof:
                self._input = self._input.lstrip(b"\0")  # padding
                if self._input:
                    self._decompressor = self._new_decompressor()
                elif self._read_input():
                    continue
                else:
                    return b""
            try:
                data = self._decompressor.decompress(self._input, size)
            except (zlib.error, lzma.LZMAError, OSError) as error:
                raise damaged(self._what, error) from error
            if self._decompressor.eof:
                self._input = self._decompressor.unused_data
            else:  # zlib hands back the input that it has not used, and the others keep it
                self._input = getattr(self._decompressor, "unconsumed_tail", b"")
            if data:
                return data
            if not (self._decompressor.eof or self._input or self._read_input()):
                raise damaged(self._what, "its compressed data ends too soon")


class _ArrowStream:
    """A codec that Python lacks and pyarrow has."""

    def __init__(self, file: SourceFile, codec: str, what: str) -> None:
        import pyarrow as pa

        self._cursor = WatchedCursor(file, what)
        self._stream = pa.CompressedInputStream(pa.PythonFile(self._cursor, "r"), codec)

    def read(self, size: int) -> bytes:
        with self._cursor.reporting_damage():
            return bytes(self._stream.read(size))


def decompressed(file: SourceFile, codec: str, what: str, prefix: bytes = b"") -> Stream:
    """Read `prefix` and then the file through a codec. Errors call the file `what`."""
    if codec in _DECOMPRESSORS:
        return _JoinedStreams(file, codec, what, prefix)
    return _ArrowStream(file, codec, what)


def chunks_of(stream: Stream, size: int) -> Iterator[bytes]:
    """Read the next `size` bytes in chunks, or fewer bytes if the stream ends."""
    while size > 0 and (chunk := stream.read(min(size, CHUNK_BYTES))):
        size -= len(chunk)
        yield chunk


def buffered(chunks: Iterable[bytes], size: int) -> SourceFile:
    """Read the chunks into memory, or into a temporary file if their expected `size` is large."""
    if size <= _MAX_BYTES_IN_MEMORY:
        return StreamFile(io.BytesIO(b"".join(chunks)), owned=True)
    spool: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
    file = StreamFile(spool, owned=True)
    weakref.finalize(file, spool.close)
    spool.writelines(chunks)
    file.size = spool.tell()
    return file


def size_fault(size: int) -> str:
    """Say why a member of this size is not unpacked, or return ""."""
    if size <= MAX_UNPACKED_BYTES:
        return ""
    return (
        f"it unpacks to {size:,} bytes; the limit for a compressed or sparse member is 4 GiB, "
        "so unpack the archive first"
    )


class Range(NamedTuple):
    """The address of bytes that lie in a container just as they are."""

    start: int
    size: int

    def open(self, container: SourceFile) -> SourceFile:
        return InPlace(container, self)


class InPlace(Part):
    """An open member that is read straight from its container."""

    def __init__(self, container: SourceFile, where: Range) -> None:
        super().__init__(container, where.start, where.size)
        self.where = where
