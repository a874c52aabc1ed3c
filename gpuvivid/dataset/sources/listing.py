"""Turns files, folders, globs, archives and URLs into items, in a fixed order."""

import glob
import os
import re
import stat
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import lru_cache

from gpuvivid.dataset.sources.item import Item, Source, extension_of
from gpuvivid.dataset.sources.names import inner_name, storable
from gpuvivid.dataset.sources.opening import ARCHIVE_ENDINGS, packing_module, packing_of
from gpuvivid.dataset.sources.sequences import as_sequences
from gpuvivid.files.scoring import cause_of
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.opening import open_path
from gpuvivid.media.source import LocalFile
from gpuvivid.media.urls import is_url, public_url

_SIDECARS = (".json", ".jsonl", ".txt", ".cls", ".csv", ".npy", ".npz", ".pth", ".pkl", ".xml")


def failed(path: str, error: Exception) -> Item:
    return Item(shown_name(path), fault=cause_of(error))


def shown_name(path: str) -> str:
    return storable(public_url(path) if is_url(path) else path)


def members_of(path: str, size: int | None, stamp: int | None, packing: str) -> Iterator[Item]:
    """A member's name is `archive/member`."""
    outer = shown_name(path)
    with closing(open_path(path, size)) as file:
        for member in packing_module(packing).members(file):
            name, source = (
                storable(f"{outer}/{inner_name(member.name)}"),
                Source(path, size, packing, member.place),
            )
            yield Item(
                name,
                size if member.size is None else member.size,
                stamp,
                False,
                source,
                carried=member.carried,
            )


def _file(path: str, size: int | None, stamp: int | None, named: bool) -> Iterator[Item]:
    name, head = shown_name(path), b""
    if named and not is_url(path) and extension_of(path) not in MEDIA_EXTENSIONS:
        with suppress(OSError, ValueError), closing(LocalFile(path)) as file:
            head = file.read_at(0, 262)
    whole = Item(
        name, size, stamp, named, Source(path, size) if name != path or is_url(path) else None
    )
    if not (packing := packing_of(name.partition("?")[0] if is_url(path) else name, head)):
        yield whole
        return
    try:
        for item in members_of(path, size, stamp, packing):
            base = item.name.rpartition("/")[2]
            if not base.startswith(".") and not base.lower().endswith(_SIDECARS):
                yield item
    except (OSError, ValueError) as error:
        yield whole if whole.is_stray(error) else failed(path, error)


def _folder(path: str, above: tuple[tuple[int, int], ...]) -> Iterator[Item]:
    """`above` identifies the folders on the way here, so that a link cannot loop."""
    try:
        status, names, prefix = os.stat(path), sorted(os.listdir(path)), os.path.join(path, "")
    except OSError as error:
        yield failed(path, error)
        return
    identity = status.st_dev, status.st_ino
    for name in names if identity not in above else ():
        if name[0] == ".":
            continue
        entry = prefix + name
        try:
            status = os.stat(entry)
        except OSError as error:
            yield failed(entry, error)
            continue
        if stat.S_ISDIR(status.st_mode):
            yield from _folder(entry, (*above, identity))
        elif entry.isascii() and not name.lower().endswith(ARCHIVE_ENDINGS):
            yield Item(entry, status.st_size, status.st_mtime_ns, False)
        else:
            yield from _file(entry, status.st_size, status.st_mtime_ns, False)


def _remote(url: str, named: bool) -> Iterator[Item]:
    from gpuvivid.dataset.sources.stores import files_at

    for found, size, stamp in files_at(url):
        yield from _file(found, size, stamp, named and found == url)


def items_of(path: str, named: bool = True) -> Iterator[Item]:
    try:
        if member := named and ARCHIVE_IN_PATH.search(path) and _member(path):
            yield member
        elif is_url(path):
            yield from _remote(path, named)
        elif stat.S_ISDIR((status := os.stat(path)).st_mode):
            yield from _folder(path, ())
        else:
            yield from _file(path, status.st_size, status.st_mtime_ns, named)
    except NotADirectoryError as error:  # an archive with an unusual name
        yield _member(path) or failed(path, error)
    except (OSError, ValueError) as error:
        yield failed(path, error)


ARCHIVE_IN_PATH = re.compile("(" + "|".join(map(re.escape, ARCHIVE_ENDINGS)) + ")/", re.IGNORECASE)


def container_of(path: str) -> str:
    """The archive that holds what this path names, or else the path."""
    if is_url(path):
        return path[: match.end(1)] if (match := ARCHIVE_IN_PATH.search(path)) else path
    outer = path
    while not os.path.exists(outer) and os.path.dirname(outer) not in ("", outer):
        outer = os.path.dirname(outer)
    return outer if os.path.isfile(outer) else path


@lru_cache(maxsize=4)
def archive_index(path: str, stamp: int | None) -> dict[str, Item]:
    """Every member, with the sidecars. Those before a fault can still be read."""
    index: dict[str, Item] = {}
    with suppress(OSError, ValueError):
        with closing(open_path(path)) as file:
            size, packing = file.size, packing_of(path, file.read_at(0, 262))
        if is_url(path):
            from gpuvivid.dataset.sources.stores import files_at

            stamp = next(files_at(path))[2]
        for item in members_of(path, size, stamp, packing) if packing else ():
            index[item.name] = item._replace(named=True)
    return index


def members_beside(path: str) -> dict[str, Item]:
    """The index of the archive that holds this path, if any does."""
    outer = container_of(path)
    return (
        {}
        if outer == path
        else archive_index(outer, None if is_url(outer) else os.stat(outer).st_mtime_ns)
    )


def _member(path: str) -> Item | None:
    return members_beside(path).get(shown_name(path))


def locate(path: str) -> Item:
    """The one file, member or folder of numbered pictures that a row's path names."""
    if "#" in path and not os.path.exists(path):
        folder, found = os.path.dirname(path), None
    else:
        folder, found = path, next(items_of(path), None)
    if found and found.name == shown_name(path) and not found.fault:
        return found
    inside = [item for name, item in members_beside(path).items() if name.startswith(folder + "/")]
    clips = (
        item for item in as_sequences(inside or items_of(folder)) if item.name == shown_name(path)
    )
    return next((clip for clip in clips if not clip.fault), None) or Item(
        shown_name(path), source=Source(path)
    )


def expand(pattern: str) -> Iterator[Item]:
    """A path from the command line: also a glob, or WebDataset's `shard-{000..009}.tar`."""
    if os.path.lexists(pattern):
        yield from items_of(os.path.normpath(pattern) if ".." not in pattern else pattern)
    elif span := re.search(r"\{(\d{1,7})\.\.(\d{1,7})\}", pattern):
        for number in range(int(span[1]), int(span[2]) + 1):
            yield from expand(
                f"{pattern[: span.start()]}{number:0{len(span[1])}}{pattern[span.end() :]}"
            )
    elif not is_url(pattern) and (matches := sorted(glob.glob(pattern, recursive=True))):
        for match in matches:
            yield from items_of(match.rstrip("/") or match, named=False)
    else:
        yield from items_of(pattern)
