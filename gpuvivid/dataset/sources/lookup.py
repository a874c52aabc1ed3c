"""Finds the bytes that a path or a row of results names, for commands other than `score`."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from gpuvivid.dataset.sources.entry import Entry, entry_for
from gpuvivid.dataset.sources.identity import Identifier, file_id
from gpuvivid.dataset.sources.inputs import Inputs
from gpuvivid.dataset.sources.listing import Listing
from gpuvivid.dataset.sources.locators import FileLocator
from gpuvivid.dataset.sources.member_paths import split_member_path
from gpuvivid.dataset.sources.names import shown_name
from gpuvivid.errors import MediaError
from gpuvivid.media.source import SourceFile
from gpuvivid.media.urls import is_url


def list_entries(paths: Iterable[str]) -> list[Entry]:
    """Return an entry, with its bytes, for each file or member that these paths name."""
    listing = Listing(Inputs(list(paths)))
    # A member comes first without its bytes, or comes twice, so the last entry of an id counts.
    return list({listed.entry.source_id: listed.entry for listed in listing.entries()}.values())


def find_entries(paths: Iterable[str]) -> Iterator[tuple[str, Entry]]:
    """Yield each path with its one file, member or clip. Each container is read once.

    The order is not the paths'. A path comes again if its archive repeats the member.
    """
    members: dict[str, dict[str, str]] = defaultdict(dict)
    for path in dict.fromkeys(paths):
        if inside := split_member_path(path):
            members[inside.container][inside.member] = path
        else:
            yield path, _file_or_clip(path)
    listing = Listing(Inputs(sequences=True))
    for container, names in members.items():
        for name, entry in listing.find_members(container, names):
            if entry.locator or entry.failure:
                yield names[name], entry


def _file_or_clip(path: str) -> Entry:
    """Return the entry of a file, or of the clip that a folder or a `#` pattern stands for."""
    is_remote_clip = is_url(path) and "#" in path.rpartition("/")[2]
    if is_url(path) or os.path.exists(path) or "#" in path:
        place = path.rpartition("/")[0] + "/" if is_remote_clip else path
        name = shown_name(path if is_url(path) else os.path.normpath(path))
        for listed in Listing(Inputs([place], sequences=True)).entries():
            if listed.entry.name == name and not listed.entry.failure:
                return listed.entry
    return entry_for(Identifier().file(path), FileLocator(path))


def open_named(path: str) -> SourceFile:
    """Open the one file, member or folder of numbered pictures that a path names."""
    return dict(find_entries([path]))[path].open()


def check_is_same_source(row: Mapping[str, object]) -> None:
    """Raise MediaError for a row whose URL had secrets hidden: its name may open other bytes."""
    path = str(row["path"])
    source_id = row.get("source_id")
    if is_url(path) and "?" in path and source_id and not str(source_id).startswith(file_id(path)):
        raise MediaError("part of its URL is secret, and is not stored; it cannot be opened again")
