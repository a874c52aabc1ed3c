"""Turns files, folders, globs and shards into items, in a fixed order."""

import glob
import itertools
import os
import re
import stat
from collections.abc import Iterator

from gpuvivid.dataset.sources import shards
from gpuvivid.dataset.sources.item import Item
from gpuvivid.files.scoring import cause_of
from gpuvivid.media.source import Source


def storable(path: str) -> str:
    """A path as text that every format holds. A byte that is not UTF-8 becomes \\udcXX."""
    return path if path.isascii() else path.encode(errors="backslashreplace").decode()


def on_disk(name: str) -> str:
    if "\\udc" not in name or os.path.lexists(name):
        return name
    return re.sub(r"\\u(dc[89a-f][0-9a-f])", lambda match: chr(int(match[1], 16)), name)


def below_shared_folder(paths: list[str]) -> list[str]:
    """Each path without the leading folders that they all have."""
    split = [path.split("/") for path in paths]
    folders = zip(*(parts[:-1] for parts in split))
    shared = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, folders))
    return ["/".join(parts[shared:]) for parts in split]


def _failed(path: str, error: Exception) -> Item:
    return Item(storable(path), Source(path), fault=cause_of(error))


def items_of(
    path: str, named: bool = True, above: tuple[tuple[int, int], ...] = ()
) -> Iterator[Item]:
    """`above` identifies the folders on the way here, so that a link cannot loop."""
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        if named and (member := shards.locate(path)).size is not None:
            yield Item(storable(path), member, member.size, os.stat(member.path).st_mtime_ns)
        else:
            yield _failed(path, error)
        return
    try:
        if stat.S_ISDIR(status.st_mode):
            identity = status.st_dev, status.st_ino
            for entry in sorted(os.listdir(path)) if identity not in above else ():
                if not entry.startswith("."):
                    yield from items_of(os.path.join(path, entry), False, (*above, identity))
        elif stat.S_ISREG(status.st_mode) and shards.is_shard(path, by_content=named):
            for inner, source in shards.members(path):
                name = storable(f"{path}/{inner}")
                yield Item(name, source, source.size, status.st_mtime_ns, named=False)
        else:
            yield Item(
                storable(path), Source(path), status.st_size, status.st_mtime_ns, named=named
            )
    except (OSError, ValueError) as error:
        yield _failed(path, error)


def expand(pattern: str) -> Iterator[Item]:
    """A path from the command line: also a glob, or WebDataset's `shard-{000..009}.tar`."""
    if os.path.lexists(pattern):
        yield from items_of(os.path.normpath(pattern) if ".." not in pattern else pattern)
    elif span := re.search(r"\{(\d{1,7})\.\.(\d{1,7})\}", pattern):
        for number in range(int(span[1]), int(span[2]) + 1):
            yield from expand(
                f"{pattern[: span.start()]}{number:0{len(span[1])}}{pattern[span.end() :]}"
            )
    elif matches := sorted(glob.glob(pattern, recursive=True)):
        for match in matches:
            yield from items_of(match.rstrip("/") or match, named=False)
    else:
        yield from items_of(pattern)
