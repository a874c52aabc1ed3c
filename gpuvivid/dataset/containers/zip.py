"""Zip files. Every member's checksum is checked when it is opened."""

import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from gpuvivid.dataset.containers.links import folders_of, follow, link_without_file
from gpuvivid.dataset.containers.member import Member, member_name
from gpuvivid.dataset.containers.read_errors import WatchedCursor, damaged
from gpuvivid.dataset.containers.recognition import SPLIT_ZIP_FAULT
from gpuvivid.dataset.containers.unpacking import (
    MAX_UNPACKED_BYTES,
    Range,
    Stream,
    buffered,
    chunks_of,
    decompressed,
    size_fault,
)
from gpuvivid.errors import MediaError
from gpuvivid.media.source import Cursor, LocalFile, Part, SourceFile

_CODECS = {8: "deflate", 12: "bz2", 14: "lzma", 93: "zstd"}
_ENCRYPTED = 1
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_LOCAL_SIGNATURE = b"PK\3\4"
_END_SIGNATURE = b"PK\5\6"
_END_RECORD_BYTES = 22
_MAX_COMMENT_BYTES = 0xFFFF
_MAX_LINK_BYTES = 4096


class _ZipAddress(NamedTuple):
    header_offset: int
    stored_size: int
    size: int
    method: int
    crc: int

    def open(self, container: SourceFile) -> SourceFile:
        header = container.read_at(self.header_offset, _LOCAL_HEADER.size)
        if len(header) < _LOCAL_HEADER.size or not header.startswith(_LOCAL_SIGNATURE):
            raise damaged("zip file", "a member's header is missing")
        _, name_size, extra_size = _LOCAL_HEADER.unpack(header)
        start = self.header_offset + _LOCAL_HEADER.size + name_size + extra_size
        stored = Range(start, self.stored_size).open(container)
        chunks = self._checked(self._unpacked(stored))
        # A copy saves fetching a remote member twice, once to check it and once to use it.
        is_read_twice = isinstance(container, LocalFile) or self.size > MAX_UNPACKED_BYTES
        if self.method == zipfile.ZIP_STORED and is_read_twice:
            for _ in chunks:  # reading them checks the checksum
                pass
            return Range(start, self.size).open(container)
        return buffered(chunks, self.size)

    def _unpacked(self, stored: SourceFile) -> Stream:
        if self.method == zipfile.ZIP_STORED:
            return Cursor(stored)
        if self.method == zipfile.ZIP_LZMA:
            # Zip has 4 bytes and then the properties. A .lzma file has those and then a size.
            prefix = stored.read_at(4, 5) + b"\xff" * 8
            return decompressed(Part(stored, 9, stored.size - 9), "lzma", "zip file", prefix)
        return decompressed(stored, _CODECS[self.method], "zip file")

    def _checked(self, stream: Stream) -> Iterator[bytes]:
        crc = 0
        size = 0
        for chunk in chunks_of(stream, self.size):
            crc = zlib.crc32(chunk, crc)
            size += len(chunk)
            yield chunk
        if crc != self.crc or size != self.size:
            raise damaged("zip file", "this member does not match its checksum")


def _entries(file: SourceFile) -> list[zipfile.ZipInfo]:
    """Read the central directory, and put it in the order of the file."""
    tail_size = min(file.size, _END_RECORD_BYTES + _MAX_COMMENT_BYTES)
    tail = file.read_at(file.size - tail_size, tail_size)
    _, has_end, end_record = tail.rpartition(_END_SIGNATURE)
    disk = int.from_bytes(end_record[:2], "little")
    if has_end and disk not in (0, 0xFFFF):
        raise MediaError(SPLIT_ZIP_FAULT)
    cursor = WatchedCursor(file, "zip file")
    with cursor.reporting_damage(), zipfile.ZipFile(cursor) as archive:
        entries = sorted(archive.infolist(), key=lambda entry: entry.header_offset)
    if entries and entries[0].header_offset < 0:
        raise damaged("zip file", "its beginning is missing")
    return entries


def _member(file: SourceFile, name: str, entry: zipfile.ZipInfo) -> Member:
    fault = ""
    if entry.flag_bits & _ENCRYPTED:
        fault = "it is encrypted in its zip file; unpack that with its password first"
    elif entry.compress_type in _CODECS:
        fault = size_fault(entry.file_size)
    elif entry.compress_type != zipfile.ZIP_STORED:
        fault = f"zip's compression method {entry.compress_type} is not read; unpack the file first"
    if fault:
        return Member(name, size=entry.file_size, fault=fault)
    address = _ZipAddress(
        header_offset=entry.header_offset,
        stored_size=entry.compress_size,
        size=entry.file_size,
        method=entry.compress_type,
        crc=entry.CRC,
    )
    return Member(name, size=entry.file_size, open=partial(address.open, file), address=address)


def _name(entry: zipfile.ZipInfo) -> str:
    return member_name(entry.filename.replace("\\", "/"))


def _is_folder(entry: zipfile.ZipInfo) -> bool:
    return entry.filename.endswith(("/", "\\"))


def _is_link(entry: zipfile.ZipInfo) -> bool:
    return stat.S_ISLNK(entry.external_attr >> 16) and entry.file_size <= _MAX_LINK_BYTES


class _Links:
    """The symbolic links of a zip file, which store their targets as their content."""

    def __init__(self, file: SourceFile, entries: list[zipfile.ZipInfo]) -> None:
        self._file = file
        self._entries = {_name(entry): entry for entry in entries}
        self._folders = {folder for name in self._entries for folder in folders_of(name)}
        self._folders.update(name for name, entry in self._entries.items() if _is_folder(entry))
        self._targets: dict[str, str] = {}
        self._faults: dict[str, str] = {}
        for name, entry in self._entries.items():
            if _is_link(entry):
                self._read_target(_member(file, name, entry))

    def _read_target(self, link: Member) -> None:
        try:
            if link.open is None:
                raise MediaError(link.fault)
            self._targets[link.name] = link.open().read_all().decode(errors="surrogateescape")
        except MediaError as error:
            self._faults[link.name] = str(error)

    def member(self, name: str) -> Member:
        target = follow(name, self._targets)
        if target in self._faults:
            return Member(name, fault=self._faults[target])
        if target in self._entries and target not in self._folders:
            return _member(self._file, name, self._entries[target])
        return link_without_file(name, self._targets.get(name, ""), target in self._folders)


def members(file: SourceFile) -> Iterator[Member]:
    """List a zip file's members, in the order in which they are stored."""
    entries = _entries(file)
    links = _Links(file, entries) if any(map(_is_link, entries)) else None
    end = 0
    for entry in entries:
        if entry.header_offset < end:  # as in a zip bomb, whose members share their bytes
            raise damaged("zip file", "its members overlap")
        end = entry.header_offset + _LOCAL_HEADER.size + entry.compress_size
        if links and _is_link(entry):
            yield links.member(_name(entry))
        elif not _is_folder(entry):
            yield _member(file, _name(entry), entry)
    if entries and entries[0].header_offset and file.read_at(0, 4) == _LOCAL_SIGNATURE:
        raise damaged("zip file", "its directory omits its first members; `zip -FF` may repair it")
