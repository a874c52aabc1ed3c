"""What each kind of store provides, and the records that they share."""

import errno
import os
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from gpuvivid.media.remote.retries import request_error
from gpuvivid.media.urls import SCHEMES, scheme_of

CHUNK_BYTES = 1 << 18
_MODULES = {"http": "web", "https": "web", "s3": "s3", "gs": "gcs", "hf": "hub"}
_PACKAGES = {"s3": "gpuvivid with the extra s3", "gs": "gcsfs", "hf": "huggingface_hub"}
_Value = TypeVar("_Value")


class RemoteInfo(NamedTuple):
    """A remote file, as a listing or a request for its metadata describes it."""

    url: str
    size: int | None = None
    mtime_ns: int | None = None
    """Changes whenever the bytes do. None where that cannot be told."""
    version: str | None = None
    """What the store takes as the condition of a write: an ETag or a generation."""


class ByteRange(NamedTuple):
    start: int
    stop: int

    @property
    def header(self) -> str:
        """The value of the Range header that asks for these bytes."""
        return f"bytes={self.start}-{self.stop - 1}"


@dataclass(frozen=True)
class Reply:
    """The answer to a request for a file's bytes. Its body has not been read yet."""

    info: RemoteInfo
    """The whole file. Its size is None if the server does not state it."""
    is_partial: bool
    part: ByteRange | None
    """What a partial reply holds. None if it cannot be placed in the file."""
    read: Callable[[], bytes]
    """Returns the next bytes that arrive, and none at the end."""
    close: Callable[[], None]


class Store(Protocol):
    """One kind of store. Each is a module. Callers retry every function but `list_files`."""

    def get(self, url: str, part: ByteRange | None) -> Reply:
        """Ask for some or all of a file's bytes."""

    def has_mtime_in_replies(self, url: str) -> bool:
        """Say whether `get` tells the file's `mtime_ns`, so that no `stat` is needed."""

    def stat(self, url: str) -> RemoteInfo:
        """Describe one file."""

    def list_files(self, url: str) -> Iterator[RemoteInfo]:
        """Describe the file at a URL, or each one in a folder or a glob."""

    def check_writable(self, url: str) -> None:
        """Raise an `OSError` if the file could not be written, without changing it."""

    def put(self, path: Path, url: str, check: "VersionCheck | None") -> None:
        """Write a file. With `check`, call it, and write only over the version that it returns."""


VersionCheck = Callable[[], RemoteInfo | None]
"""Returns the file that a write may replace (None if there is none), or raises."""


def store_for(url: str) -> Store:
    """Return the store that serves a URL's scheme, importing its library on first use."""
    scheme = scheme_of(url)
    if scheme not in _MODULES:
        raise ValueError(f"only URLs that start with {', '.join(SCHEMES)} are opened")
    try:
        store: Store = import_module(f"{__package__}.{_MODULES[scheme]}")
    except ImportError as error:
        package = _PACKAGES.get(scheme, "urllib3")
        raise OSError(errno.EIO, f"{scheme}:// needs {package}; install it") from error
    return store


def stamp(modified: datetime | str | None, tag: str | None) -> int | None:
    """Return an `mtime_ns`: the whole seconds of `modified`, plus a checksum of the ETag.

    Without a readable time it is only a checksum, and with neither argument it is None. Stored
    results hold these numbers, so the formula cannot change.
    """
    if isinstance(modified, str):
        with suppress(ValueError):
            modified = parsedate_to_datetime(modified)
    if isinstance(modified, datetime):
        checksum = zlib.crc32((tag or "").strip('"').encode())
        return int(modified.timestamp()) * 10**9 + checksum % 10**9
    if not modified and not tag:
        return None
    return zlib.crc32(f"{modified or None}{tag or None}".encode()) % 10**9


def parse_content_range(header: str | None) -> tuple[ByteRange | None, int | None]:
    """Return the part and the file's size that a Content-Range header states, if it is whole."""
    if match := re.fullmatch(r"bytes[ =](\d{1,19})-(\d{1,19})/(\d{1,19})", (header or "").strip()):
        first, last, size = map(int, match.groups())
        if first <= last < size:
            return ByteRange(start=first, stop=last + 1), size
    return None, None


def bucket_and_key(url: str) -> tuple[str, str]:
    """Split an s3:// or gs:// URL. Every character after the bucket belongs to the key."""
    bucket, _, key = url.partition("://")[2].partition("/")
    if not re.fullmatch(r"[\w.-]{1,255}", bucket):
        raise ValueError("the URL does not start with the name of a bucket")
    return bucket, key


def fsspec_options(*protocols: str) -> dict[str, Any]:
    """Return what fsspec's configuration files and FSSPEC_* variables set for a store."""
    from fsspec.config import conf

    booleans = {"true": True, "false": False}
    return {
        name: booleans.get(value.lower(), value) if isinstance(value, str) else value
        for protocol in protocols
        for name, value in conf.get(protocol, {}).items()
    }


class PerProcess(Generic[_Value]):
    """A client that each process makes once, since sockets and locks do not survive a fork.

    A child leaves its parent's client untouched: even closing it could wait on such a lock.
    """

    def __init__(self, make: Callable[[], _Value]) -> None:
        self._make = make
        self._values: dict[int, _Value] = {}
        self._locks: dict[int, threading.Lock] = {}

    def __call__(self) -> _Value:
        process = os.getpid()
        if process not in self._values:
            with self._locks.setdefault(process, threading.Lock()):
                if process not in self._values:
                    self._values[process] = self._create()
        return self._values[process]

    def _create(self) -> _Value:
        try:
            return self._make()
        except Exception as error:  # each library has its own errors for settings and credentials
            raise request_error(f"{type(error).__name__}: {error}") from None

    def reset(self) -> None:
        """Forget this process's client, so that the next one reads the settings again."""
        self._values.pop(os.getpid(), None)
