"""Tar files. A plain one is read in place, and a compressed one as a stream."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from gpuvivid.dataset.containers.links import folders_of, follow, link_without_file
from gpuvivid.dataset.containers.member import Address, Member, member_name
from gpuvivid.dataset.containers.read_errors import damaged
from gpuvivid.dataset.containers.recognition import has_media_extension
from gpuvivid.dataset.containers.tar_headers import (
    BLOCK,
    FOLDER,
    HARD_LINK,
    SYMBOLIC_LINK,
    Header,
    SparseMap,
    headers_of,
    is_header,
)
from gpuvivid.dataset.containers.unpacking import (
    Range,
    buffered,
    chunks_of,
    decompressed,
    size_fault,
)
from gpuvivid.errors import MediaError
from gpuvivid.media.source import Part, SourceFile

MAX_SKIPPED_BYTES = 1 << 36
"""Getting past a member of a compressed tar means decompressing it."""

_CODECS = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bz2",
    b"\xfd7zXZ": "lzma",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",  # pzstd begins with a skippable frame
    b"\x04\x22\x4d\x18": "lz4",
}
_FILE_TYPES = b"0\x007S"
_OTHER_TYPES = {b"3": "device or pipe", b"4": "device or pipe", b"6": "device or pipe"}
_VOLUME_LABEL = b"V"


class _SparseFile(SourceFile):
    """A file with its holes filled in."""

    def __init__(self, stored: SourceFile, sparse: SparseMap) -> None:
        self.path = stored.path
        self.size = sparse.size
        self._stored = stored
        self._extents = sparse.extents
        self._starts = list(accumulate((length for _, length in sparse.extents), initial=0))

    def read_at(self, position: int, size: int) -> bytes:
        end = min(position + size, self.size)
        data = bytearray(max(end - position, 0))
        # An extent's offset and length sum to its end.
        first = bisect_right(self._extents, position, key=sum)
        for number in range(first, len(self._extents)):
            offset, length = self._extents[number]
            low = max(offset, position)
            high = min(offset + length, end)
            if low >= high:
                break
            part = self._stored.read_at(self._starts[number] + low - offset, high - low)
            data[low - position : high - position] = part
        return bytes(data)


class _SparseAddress(NamedTuple):
    stored: Range
    sparse: SparseMap

    def open(self, container: SourceFile) -> SourceFile:
        return _SparseFile(self.stored.open(container), self.sparse)


class _PlainTar:
    """An uncompressed tar, whose members can be opened in place and in any order."""

    def __init__(self, file: SourceFile) -> None:
        self._file = file
        self.read_at = file.read_at

    def member(self, name: str, header: Header) -> Member:
        if header.start + header.size > self._file.size:
            raise damaged("shard", f"it ends inside {name}")
        stored = Range(header.start, header.size)
        address: Address = stored
        size = header.size
        if header.sparse:
            address = _SparseAddress(stored, header.sparse)
            size = header.sparse.size
            if fault := size_fault(size):
                return Member(name, size=size, fault=fault)
        return Member(name, size=size, open=partial(address.open, self._file), address=address)


class _CompressedTar:
    """A compressed tar. It is read only forwards, and keeps the member that was opened last."""

    def __init__(self, file: SourceFile, codec: str) -> None:
        self._stream = decompressed(file, codec, "shard")
        self._position = 0
        self._failure: Exception | None = None
        self._opened: dict[int, SourceFile] = {}

    def _chunks(self, position: int, size: int) -> Iterator[bytes]:
        if self._failure:  # met while a member was being opened
            raise self._failure
        if position < self._position:
            raise RuntimeError("a member of a compressed tar was opened after its turn")
        if position - self._position > MAX_SKIPPED_BYTES:
            raise MediaError(
                "a member has more than 64 GiB, the limit for reading on in a compressed tar; "
                "decompress the tar first"
            )
        try:
            for chunk in chunks_of(self._stream, position - self._position):
                self._position += len(chunk)
            for chunk in chunks_of(self._stream, size):
                self._position += len(chunk)
                yield chunk
        except (OSError, MediaError) as error:
            self._failure = error
            raise

    def read_at(self, position: int, size: int) -> bytes:
        return b"".join(self._chunks(position, size))

    def _open(self, header: Header) -> SourceFile:
        if header.start not in self._opened:
            self._opened = {
                header.start: buffered(self._chunks(header.start, header.size), header.size)
            }
        stored = self._opened[header.start]
        if stored.size < header.size:
            raise damaged("shard", f"it ends inside {header.name}")
        if header.sparse:
            return _SparseFile(stored, header.sparse)
        return Part(stored, 0, stored.size)

    def member(self, name: str, header: Header) -> Member:
        size = header.sparse.size if header.sparse else header.size
        if fault := size_fault(size):
            return Member(name, size=size, fault=fault)
        return Member(name, size=size, open=partial(self._open, header))


def _open_tar(file: SourceFile) -> _PlainTar | _CompressedTar:
    head = file.read_at(0, BLOCK)
    for signature, codec in _CODECS.items():
        if head.startswith(signature) and not is_header(head):
            return _CompressedTar(file, codec)
    return _PlainTar(file)


def members(file: SourceFile) -> Iterator[Member]:
    """List a tar's members. The content of links comes last, from a second pass."""
    tar = _open_tar(file)
    links: dict[str, Header] = {}
    try:
        for header in headers_of(tar.read_at):
            if header.type in (FOLDER, _VOLUME_LABEL):
                continue
            name = member_name(header.name)
            if header.type in (HARD_LINK, SYMBOLIC_LINK):
                if header.type == HARD_LINK:  # another name for what that name is by now
                    header = links.get(member_name(header.link_target), header)
                links[name] = header
                if has_media_extension(name):  # others may prove to be folders or archives
                    yield Member(name)
                continue
            if header.type in _FILE_TYPES:
                yield tar.member(name, header)
            elif header.type in _OTHER_TYPES and name not in links:
                yield Member(name, passed_over=_OTHER_TYPES[header.type])
            else:
                yield Member(
                    name,
                    fault=f"its tar type is {header.type.decode('latin-1')!r}, which is not read; "
                    "unpack the archive first",
                )
            links.pop(name, None)
    except MediaError:
        yield from _linked_members(file, links)
        raise
    yield from _linked_members(file, links)


class _Link(NamedTuple):
    """A link that waits for the content of its file."""

    name: str
    before: float
    """Only a copy of the file that lies before this position counts."""


def _linked_members(file: SourceFile, links: dict[str, Header]) -> Iterator[Member]:
    """Give each link its file's content, or a fault."""
    if not links:
        return
    symbolic = {name: h.link_target for name, h in links.items() if h.type == SYMBOLIC_LINK}
    wanted: dict[str | None, list[_Link]] = defaultdict(list)  # the links to each file
    for name in links:
        target = follow(name, symbolic) if name in symbolic else name
        if target in links:
            hard_link = links[target]
            wanted[member_name(hard_link.link_target)].append(_Link(name, before=hard_link.start))
        else:
            wanted[target].append(_Link(name, before=float("inf")))

    tar = _open_tar(file)
    found = set()
    folders: set[str] = set()
    with suppress(MediaError):  # the first pass reports it
        for header in headers_of(tar.read_at):
            target = member_name(header.name)
            folders.update(folder for folder in folders_of(target) if folder in wanted)
            if header.type == FOLDER and target in wanted:
                folders.add(target)
            if header.type not in _FILE_TYPES:
                continue
            for name, before in wanted.get(target, ()):
                if header.start < before:
                    yield tar.member(name, header)
                    found.add(name)
    for target, names in wanted.items():
        for name, _ in names:
            if name not in found:
                yield link_without_file(name, links[name].link_target, target in folders)
