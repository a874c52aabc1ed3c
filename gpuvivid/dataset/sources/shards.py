"""Members of tar shards, read in place. A member's path is `shard.tar/member`."""

import os
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from gpuvivid.media.source import Source

_SIDECARS = (".json", ".jsonl", ".txt", ".cls", ".csv", ".npy", ".npz", ".pth", ".pkl", ".xml")
_COMPRESSED = (".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".tar.zst")


def is_shard(path: str, by_content: bool = False) -> bool:
    if path.lower().endswith((".tar", *_COMPRESSED)):
        return True
    if not by_content:
        return False
    try:
        with open(path, "rb") as file:
            return file.read(262)[257:] == b"ustar"
    except OSError:
        return False


def members(path: str) -> Iterator[tuple[str, Source]]:
    """Each media member's name and place. A fault is raised after the members before it."""
    if path.lower().endswith(_COMPRESSED):
        raise ValueError("a compressed shard cannot be read in place; decompress it to a .tar")
    try:
        with open(path, "rb") as file, tarfile.open(fileobj=file, mode="r:") as shard:
            size = os.fstat(file.fileno()).st_size
            while member := shard.next():
                shard.members.clear()  # type: ignore[attr-defined]
                name = os.path.normpath(member.name).lstrip("/")
                hidden = os.path.basename(name).startswith(".")
                if member.offset_data + member.size > size:
                    raise tarfile.ReadError(f"it ends inside {name}")
                if member.isreg() and not hidden and not name.lower().endswith(_SIDECARS):
                    yield name, Source(path, member.offset_data, member.size)
            file.seek(shard.offset)
            if file.read(512) != bytes(512):
                raise tarfile.ReadError("its end mark is missing")
    except tarfile.TarError as error:
        raise ValueError(f"the shard is truncated or damaged ({error})") from error


@lru_cache(maxsize=4)
def _index(path: str, mtime_ns: int) -> dict[str, Source]:
    index: dict[str, Source] = {}
    with suppress(ValueError):  # the members before a fault can still be read
        index.update(members(path))
    return index


def locate(path: str) -> Source:
    """The source that a path names, inside a shard or not."""
    shard = path
    while not os.path.exists(shard) and os.path.dirname(shard) not in ("", shard):
        shard = os.path.dirname(shard)
    if shard != path and os.path.isfile(shard) and is_shard(shard, by_content=True):
        return _index(shard, os.stat(shard).st_mtime_ns).get(path[len(shard) + 1 :], Source(path))
    return Source(path)
