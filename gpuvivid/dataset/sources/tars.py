"""Tar files. A plain one is read in place, and a compressed one as a stream."""

import gzip
import lzma
import tarfile
import zlib
from collections.abc import Iterator
from importlib import import_module
from typing import IO, Any, cast

from gpuvivid.dataset.sources.item import Member, check_member_size
from gpuvivid.errors import MediaError
from gpuvivid.media.source import Cursor, Part, SourceFile, StreamFile, spooled

_COMPRESSIONS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bz2",
    b"\xfd7zXZ": "lzma",
    b"\x28\xb5\x2f\xfd": "zstd",
}


def _inflated(file: SourceFile) -> Any:
    """None if it is not compressed."""
    head = file.read_at(0, 262)
    name = next((name for mark, name in _COMPRESSIONS.items() if head.startswith(mark)), None)
    if name is None or head[257:] == b"ustar":
        return None
    if name == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(Cursor(file), "r"), "zstd")
    return import_module(name).open(Cursor(file))


def members(file: SourceFile) -> Iterator[Member]:
    """A fault is raised after the members before it."""
    stream = _inflated(file)
    try:
        with tarfile.open(fileobj=stream or Cursor(file), mode="r|" if stream else "r:") as shard:
            while member := shard.next():
                shard.members.clear()  # type: ignore[attr-defined]
                if not stream and member.offset_data + member.size > file.size:
                    raise tarfile.ReadError(f"it ends inside {member.name}")
                if member.isreg():
                    yield Member(
                        member.name, (member.offset_data, member.size, bool(stream)), member.size
                    )
                if stream:
                    check_member_size(member.size)  # going on would inflate it
            if stream:
                while stream.read(1 << 20):  # its checksum is at the end
                    pass
            elif file.read_at(shard.offset, 512) != bytes(512):
                raise tarfile.ReadError("its end mark is missing")
    except (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise ValueError(f"the shard is truncated or damaged ({error})") from error


class Unpacker:
    """Members of a compressed tar are cheap only in their own order."""

    def __init__(self, file: SourceFile) -> None:
        self._file, self._at = file, 0
        self._stream: Any = None

    def read(self, size: int) -> bytes:
        try:
            data: bytes = self._stream.read(min(size, self._end - self._at))
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            self._stream = None
            raise MediaError(f"the shard is truncated or damaged ({error})") from error
        self._at += len(data)
        return data

    def open(self, place: tuple[int, int, bool]) -> SourceFile:
        start, size, is_compressed = place
        if not is_compressed:
            return Part(self._file, start, size)
        check_member_size(size)
        if self._stream is None or start < self._at:
            self._stream, self._at = _inflated(self._file), 0
        self._end: int = start
        while self.read(1 << 20):
            pass
        self._end = start + size
        return StreamFile(spooled(cast(IO[bytes], self)), owned=True)
