"""Opens an item's bytes, wherever they are.

An archive's module has `members(file)`, and an `Unpacker(file)` whose `open(place)` gives one.
"""

import io
import os
import threading
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from typing import Any

from gpuvivid.dataset.sources.item import Item, Source
from gpuvivid.errors import MediaError
from gpuvivid.media.opening import open_path
from gpuvivid.media.source import LocalFile, SourceFile, StreamFile
from gpuvivid.media.stills.sequence import FileSequence
from gpuvivid.media.urls import is_url

_ENDINGS = {
    "tars": (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz", ".tar.zst"),
    "zips": (".zip", ".cbz"),
    "parquets": (".parquet",),
}
ARCHIVE_ENDINGS = sum(_ENDINGS.values(), ())
_SMALL_MEMBER = 1 << 25
_kept = threading.local()


def packing_of(name: str, head: bytes = b"") -> str:
    """By its name, or else by its first bytes. "" for what is no archive."""
    for packing, endings in _ENDINGS.items():
        if name.lower().endswith(endings):
            return packing
    return (
        "tars"
        if head[257:262] == b"ustar"
        else {b"PK\3\4": "zips", b"PAR1": "parquets"}.get(head[:4], "")
    )


def packing_module(packing: str) -> Any:
    return import_module(f"{__package__}.{packing}")


def _unpacker(source: Source, stamp: int | None) -> Any:
    """Each thread keeps the archive that it used last."""
    key = source.path, source.size, stamp
    if getattr(_kept, "key", None) != key:
        _kept.key, _kept.file = None, open_path(source.path, source.size)
        _kept.closer = _Closer(_kept.file)
        _kept.unpacker, _kept.key = packing_module(source.packing).Unpacker(_kept.file), key
    return _kept.unpacker


class _Closer:
    def __init__(self, file: SourceFile) -> None:
        self._file = file

    def __del__(self) -> None:
        self._file.close()


def open_item(item: Item) -> SourceFile:
    source = item.source
    if item.fault:
        raise MediaError(item.fault)
    if source is None:
        return LocalFile(item.name)
    file: SourceFile
    if source.packing == "sequence":
        file = FileSequence(item.name, [partial(open_item, frame) for frame in source.member])
    elif source.packing == "bytes":
        file = StreamFile(io.BytesIO(source.member))
    elif source.packing:
        file = _unpacker(source, item.mtime_ns).open(source.member)
    else:
        file = open_path(source.path, source.size)
    file.path = item.name
    return file


def with_bytes(item: Item) -> Item:
    """A compressed tar's member brings its bytes, so that no worker inflates the tar again."""
    source = item.source
    if (
        source
        and source.packing == "tars"
        and source.member[2]
        and source.member[1] <= _SMALL_MEMBER
    ):
        with suppress(OSError, ValueError), closing(open_item(item)) as file:
            return item._replace(source=Source(source.path, None, "bytes", file.read_all()))
    return item


def is_remote(item: Item) -> bool:
    return item.source is not None and not item.source.packing and is_url(item.source.path)


def from_anywhere(item: Item) -> Item:
    """With absolute paths, for another machine or folder."""
    source = item.source or Source(item.name)
    if source.packing == "sequence":
        source = source._replace(member=tuple(map(from_anywhere, source.member)))
    return item._replace(
        source=source if is_url(source.path) else source._replace(path=os.path.abspath(source.path))
    )
