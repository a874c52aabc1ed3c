"""Identities, which say that two entries are the same bytes and the same segment of them.

A `source_id` is the digest of a file's location, and for a segment also `-` and the digest of its
start and end. A location is a real absolute path, or a URL less its signature.
"""

import os
import re
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from gpuvivid.dataset.sources.names import shown_name, storable
from gpuvivid.media.urls import format_2_field, is_url, unsigned_url

FILE_ID_BYTES = 12
SEGMENT_ID_BYTES = 8
_NO_SEGMENT = bytes(SEGMENT_ID_BYTES)


class Segment(NamedTuple):
    """The part of a clip that is to be scored. With neither end, it is the whole file."""

    start: float | None = None
    end: float | None = None
    in_frames: bool = False
    """Whether these are frame numbers, as opposed to seconds."""

    @property
    def id_suffix(self) -> str:
        """What follows the file's digest in a `source_id`."""
        if self.start is None and self.end is None:
            return ""
        text = f"{float(self.start or 0)} {float(self.end or 0)} {self.in_frames}"
        return "-" + blake2b(text.encode(), digest_size=SEGMENT_ID_BYTES).hexdigest()


WHOLE_FILE = Segment()


class Identity(NamedTuple):
    """A file's name, and the location that tells it from every other file."""

    name: str
    location: str
    """It may hold a secret, so only its digest is stored."""
    format_2_location: str | None = None
    """What format 2 knew this URL by, where that differs from `location`."""

    def inside(self, member: str) -> "Identity":
        """Return the identity of a member of this container."""
        member = "/" + storable(member)
        former = self.format_2_location and self.format_2_location + member
        return Identity(self.name + member, self.location + member, former)


def file_id(location: str) -> str:
    """Return the `source_id` of a whole file."""
    return blake2b(location.encode(), digest_size=FILE_ID_BYTES).hexdigest()


def key_of(source_id: str) -> bytes:
    """Return a `source_id` as bytes of a fixed length, for indexes."""
    if "-" in source_id:
        return bytes.fromhex(source_id.replace("-", ""))
    return bytes.fromhex(source_id) + _NO_SEGMENT


class Identifier:
    """Gives a file one identity however its path is spelled. It remembers folders for one run."""

    def __init__(self) -> None:
        self.real_folder = lru_cache(maxsize=4096)(_real_folder)

    def file(self, path: str) -> Identity:
        """Return a file's identity. A link to a file is a file of its own."""
        if is_url(path):
            return _identify_url(path)
        return Identity(storable(path), self.location(path))

    def location(self, path: str) -> str:
        """Return a local file's location."""
        folder, slash, base = path.rpartition("/")
        return self.real_folder(folder + slash) + (base if base.isascii() else storable(base))

    def parent(self, path: str) -> Identity:
        """Return the identity of a folder or container, which prefixes those of its members.

        Unlike `file`, this follows a link in the last part of the path.
        """
        if is_url(path):
            return _identify_url(path.rstrip("/"))
        return Identity(storable(path), self.real_folder(path).rstrip("/"))


def _real_folder(folder: str) -> str:
    """Return a folder's real absolute path, ending in a slash."""
    real = os.path.realpath(folder.replace("\0", "\\0"))
    return storable(real.rstrip("/") + "/")


def _identify_url(url: str) -> Identity:
    if "?" not in url and "@" not in url:
        name = storable(url)
        return Identity(name, name)
    location = storable(unsigned_url(url))
    former = storable(_format_2_name(url))
    return Identity(shown_name(url), location, None if former == location else former)


def _format_2_name(url: str) -> str:
    """Return the name that format 2 stored for a URL, by which its old row is found."""
    address, _, query = url.partition("?")
    address = re.sub(r"(?<=://)[^/]*@", "", address, count=1)
    fields = list(filter(None, map(format_2_field, query.split("&"))))
    return f"{address}?{'&'.join(fields)}" if fields else address
