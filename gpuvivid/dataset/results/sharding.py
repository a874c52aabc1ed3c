"""Writes selected files as a WebDataset shard."""

import io
import json
import os
import tarfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from gpuvivid.atomic import replacing
from gpuvivid.dataset.sources.item import Item, extension_of
from gpuvivid.dataset.sources.listing import items_of, locate, members_beside
from gpuvivid.dataset.sources.names import on_disk
from gpuvivid.dataset.sources.opening import open_item
from gpuvivid.files.scoring import naming
from gpuvivid.media.kinds import MEDIA_EXTENSIONS, sniff
from gpuvivid.media.source import Cursor, SourceFile, StreamFile
from gpuvivid.media.stills.sequence import FileSequence
from gpuvivid.media.urls import is_url

_SIDECARS = ("json", "txt", "cls", "csv", "npy", "npz", "pth", "pkl", "xml", "caption")
_EXTENSIONS = {
    "jpeg": "jpg",
    "matroska": "mkv",
    "riff": "avi",
    "radiance": "hdr",
    "jpeg2000": "jp2",
}


def _sidecars(path: str) -> Iterator[tuple[str, Item]]:
    """The files that share the path's name, each with its extension."""
    stem, members = os.path.splitext(path)[0], members_beside(path)
    for extension in _SIDECARS:
        if members or is_url(path):
            item = (
                members.get(f"{stem}.{extension}")
                if members
                else next(items_of(f"{stem}.{extension}"), None)
            )
        else:
            item = Item(f"{stem}.{extension}") if os.path.isfile(f"{stem}.{extension}") else None
        if item and not item.fault:
            yield extension, item


def _add(shard: tarfile.TarFile, name: str, file: SourceFile) -> None:
    entry = tarfile.TarInfo(name)
    entry.size = file.size
    with closing(file):
        shard.addfile(entry, Cursor(file))


def write_shard(batches: Iterable[Any], output: Path) -> None:
    """A sample is a number: the file, its sidecars, and its row as `gpuvivid.json`."""
    rows = (row for batch in batches for row in batch.to_pylist())
    with replacing(output) as partial, tarfile.open(partial, "w") as shard:
        for number, row in enumerate(rows):
            path = on_disk(row["path"])
            with naming(path):
                file = open_item(locate(path))
                if isinstance(file, FileSequence):
                    for place, opening in enumerate(file.frames):
                        _add_media(shard, f"{number:09}.{place:06}", opening())
                else:
                    _add_media(shard, f"{number:09}", file)
                for extension, item in _sidecars(path):
                    _add(shard, f"{number:09}.{extension}", open_item(item))
            text = json.dumps(row, default=str).encode()
            _add(shard, f"{number:09}.gpuvivid.json", StreamFile(io.BytesIO(text)))


def _add_media(shard: tarfile.TarFile, key: str, file: SourceFile) -> None:
    extension = extension_of(file.path)
    if extension not in MEDIA_EXTENSIONS:
        kind = sniff(file.read_at(0, 512))
        extension = _EXTENSIONS.get(kind, kind) or "bin"
    _add(shard, f"{key}.{extension}", file)
