"""Locators, which open an entry's bytes. One may hold a secret, so it is never stored or shown."""

import errno
import io
import os
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from gpuvivid.dataset.containers.member import Address
from gpuvivid.media.opening import open_path
from gpuvivid.media.source import LocalFile, Part, SourceFile, StreamFile
from gpuvivid.media.stills.sequence import FileSequence
from gpuvivid.media.urls import is_url
from gpuvivid.system import shared_temporary_file

_STAGE_BYTES = 1 << 26
_COPY_BYTES = 1 << 22


class Locator(Protocol):
    """What opens an entry's bytes. It can be pickled, and used in any process of this machine."""

    def open(self) -> SourceFile: ...

    def portable(self) -> "Locator":
        """Return one that also opens on another machine, or from another folder."""


def _absolute(path: str) -> str:
    return path if is_url(path) else os.path.abspath(path)


class FileLocator(NamedTuple):
    """A whole file or URL."""

    path: str
    size: int | None = None
    mtime_ns: int | None = None

    def open(self) -> SourceFile:
        return open_path(self.path, self.size, self.mtime_ns)

    def portable(self) -> "FileLocator":
        return self._replace(path=_absolute(self.path))


class MemberLocator(NamedTuple):
    """A member that can be read where it lies in its container."""

    path: str
    size: int | None
    mtime_ns: int | None
    """The container's, when it was listed."""
    address: Address

    def open(self) -> SourceFile:
        container = open_path(self.path, self.size, self.mtime_ns)
        try:
            if container.size != self.size or container.mtime_ns not in (None, self.mtime_ns):
                raise OSError(errno.EAGAIN, "its archive changed while it was being read")
            return _OwningFile(self.address.open(container), container)
        except BaseException:
            container.close()
            raise

    def portable(self) -> "MemberLocator":
        return self._replace(path=_absolute(self.path))


class _OwningFile(SourceFile):
    """A member that closes its container when it is closed."""

    def __init__(self, member: SourceFile, container: SourceFile) -> None:
        self._member = member
        self._container = container
        self.size = member.size

    def read_at(self, position: int, size: int) -> bytes:
        return self._member.read_at(position, size)

    def close(self) -> None:
        self._member.close()
        self._container.close()


class BytesLocator(NamedTuple):
    """Bytes that travel with their entry."""

    data: bytes

    def open(self) -> SourceFile:
        return StreamFile(io.BytesIO(self.data))

    def portable(self) -> "BytesLocator":
        return self


class _StageFile:
    """A temporary file that lasts as long as the process that made it holds a locator into it."""

    def __init__(self) -> None:
        self.file, self.path = shared_temporary_file()
        self.size = 0

    def __getstate__(self) -> dict[str, str]:
        # A worker's copy gets no `file`, so it neither keeps the file alive nor closes it.
        return {"path": self.path}

    def __del__(self) -> None:
        if hasattr(self, "file"):
            self.file.close()


class StagedLocator(NamedTuple):
    """A copy, in a temporary file, of a member that cannot be read where it lies."""

    stage: _StageFile
    start: int
    size: int

    def open(self) -> SourceFile:
        file = LocalFile(self.stage.path)
        return _OwningFile(Part(file, self.start, self.size), file)

    def portable(self) -> BytesLocator:
        file = self.open()
        try:
            return BytesLocator(file.read_all())
        finally:
            file.close()


class Stager:
    """Copies members into temporary files, so that their container is read only once."""

    def __init__(self) -> None:
        self._stage: _StageFile | None = None

    def copy(self, member: SourceFile) -> StagedLocator:
        """Copy and close a member."""
        try:
            if self._stage is None or self._stage.size > _STAGE_BYTES:
                self._stage = _StageFile()
            stage = self._stage
            start = stage.size
            for position in range(0, member.size, _COPY_BYTES):
                unwritten = memoryview(member.read_at(position, _COPY_BYTES))
                while unwritten:
                    written = stage.file.write(unwritten)
                    stage.size += written
                    unwritten = unwritten[written:]
            return StagedLocator(stage, start, stage.size - start)
        finally:
            member.close()


class SequenceLocator(NamedTuple):
    """Numbered pictures that are the frames of one clip."""

    frames: Sequence[Locator]

    def open(self) -> SourceFile:
        return FileSequence("", [frame.open for frame in self.frames])

    def portable(self) -> "SequenceLocator":
        return SequenceLocator([frame.portable() for frame in self.frames])


def staged_bytes(locator: Locator | None) -> int:
    """Return how much temporary space a locator holds on to. An empty copy counts as 1 byte."""
    if isinstance(locator, SequenceLocator):
        return sum(map(staged_bytes, locator.frames))
    return max(locator.size, 1) if isinstance(locator, StagedLocator) else 0


def url_of(locator: Locator | None) -> str | None:
    """Return the URL of a locator of a whole remote file, and None for any other."""
    return locator.path if isinstance(locator, FileLocator) and is_url(locator.path) else None
