"""One file of a dataset, and where its bytes are."""

import os
from typing import Any, NamedTuple

from gpuvivid.errors import MediaError
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.source import MOST_STILL_BYTES, UnknownFormatError
from gpuvivid.media.urls import is_url


class Source(NamedTuple):
    """A file or a URL, or something inside one."""

    path: str
    size: int | None = None
    """Of that file, where it is known."""
    packing: str = ""
    """The module in this folder that unpacks `member`, or `sequence`."""
    member: Any = None


class Item(NamedTuple):
    """A file, or a segment of one, that is to have a row."""

    name: str
    size: int | None = None
    mtime_ns: int | None = None
    named: bool = True
    """Whether the user named it, as opposed to its folder."""
    source: Source | None = None
    """None for the local file of that name."""
    start: float | None = None
    end: float | None = None
    fault: str = ""
    """Why it cannot be scored, where listing it already showed that."""
    carried: dict[str, Any] | None = None
    """The columns that its manifest or table adds to its row."""

    def is_stray(self, error: Exception) -> bool:
        """Whether the error shows only that a folder holds a file never meant as media."""
        is_meant = self.named or extension_of(self.name) in MEDIA_EXTENSIONS
        return isinstance(error, UnknownFormatError) and not is_meant


class Member(NamedTuple):
    """What an archive lists."""

    name: str
    place: Any
    size: int | None = None
    carried: dict[str, Any] | None = None


def extension_of(name: str) -> str:
    return os.path.splitext(name.partition("?")[0] if is_url(name) else name)[1][1:].lower()


def check_member_size(size: int) -> None:
    if size > MOST_STILL_BYTES:
        raise MediaError(
            f"it unpacks to {size:,} bytes; the limit for a compressed member is 4 GiB"
        )
