"""Zip files. A stored member is read in place."""

import struct
import zipfile
import zlib
from collections.abc import Iterator

from gpuvivid.dataset.sources.item import Member, check_member_size
from gpuvivid.errors import MediaError
from gpuvivid.media.source import Cursor, Part, SourceFile, StreamFile, spooled

_ENCRYPTED = 1


def _archive(file: SourceFile) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(Cursor(file))
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise MediaError(f"the zip file is truncated or damaged ({error})") from error


def members(file: SourceFile) -> Iterator[Member]:
    for number, entry in enumerate(_archive(file).infolist()):
        if not entry.is_dir() and not entry.filename.startswith("__MACOSX/"):
            yield Member(entry.filename.replace("\\", "/"), number, entry.file_size)


class Unpacker:
    def __init__(self, file: SourceFile) -> None:
        self._file, self._archive = file, _archive(file)

    def open(self, place: int) -> SourceFile:
        entry = self._archive.infolist()[place]
        if entry.flag_bits & _ENCRYPTED:
            raise MediaError("it is encrypted in its zip file")
        try:
            if entry.compress_type == zipfile.ZIP_STORED:
                lengths = struct.unpack("<HH", self._file.read_at(entry.header_offset + 26, 4))
                return Part(self._file, entry.header_offset + 30 + sum(lengths), entry.file_size)
            check_member_size(entry.file_size)
            with self._archive.open(entry) as member:
                return StreamFile(spooled(member), owned=True)
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            NotImplementedError,
            struct.error,
        ) as error:
            raise MediaError(f"it cannot be unpacked from its zip file ({error})") from error
