"""Files in object stores and on the web, through fsspec."""

import errno
import itertools
import random
import time
import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from typing import Any, TypeVar

from gpuvivid.media.source import SourceFile
from gpuvivid.media.urls import SCHEMES, public_url, without_secrets

_Result = TypeVar("_Result")
_TRIES, _FIRST_PAUSE = 5, 0.25
_BLOCK, _BLOCKS_KEPT, _MOST_AHEAD = 1 << 18, 64, 16
_SMALL = 1 << 21
"""A file up to this size takes one request."""
_PACKAGES = {"s3": "gpuvivid with the extra s3", "gs": "gcsfs", "hf": "huggingface_hub"}
_TIMES = ("LastModified", "mtime", "updated", "Last-Modified")
_TAGS = ("ETag", "etag", "md5Hash", "blob_id")


def file_system(url: str) -> tuple[Any, str]:
    """fsspec's file system, and the URL's path in it."""
    scheme = url.partition("://")[0].lower()
    if scheme not in SCHEMES or "::" in url.partition("?")[0].replace("[::", ""):
        raise ValueError(f"only URLs that start with {', '.join(SCHEMES)} are opened")
    import fsspec

    try:
        if scheme.startswith("http"):
            import aiohttp

            patience = aiohttp.ClientTimeout(sock_connect=30, sock_read=30)
            # A signature covers the query as it is written, so that is not encoded again.
            is_encoded = url.isascii() and " " not in url
            client = {"timeout": patience, "trust_env": True}
            return fsspec.filesystem(
                "http", encoded=is_encoded, simple_links=False, client_kwargs=client
            ), url
        return fsspec.filesystem(scheme, use_listings_cache=False), url.partition("://")[2]
    except ImportError as error:
        raise ValueError(
            f"{scheme}:// needs {_PACKAGES.get(scheme, 'aiohttp')}; install it"
        ) from error


def _is_lasting(error: BaseException) -> bool:
    cause = error.__cause__ or error  # for HTTP, fsspec calls every failure a missing file
    if status := getattr(cause, "status", None):
        return status in range(400, 500) and status not in (408, 429)
    if type(cause).__module__.startswith("aiohttp") or isinstance(cause, TimeoutError):
        return False
    return (
        isinstance(error, FileNotFoundError | PermissionError | ValueError)
        or "Credentials" in type(error).__name__
    )


def patiently(request: Callable[[], _Result]) -> _Result:
    """Tries again, with back-off, after what may pass. Its errors hold no secret."""
    for attempt in itertools.count(1):
        try:
            return request()
        except Exception as error:
            if attempt < _TRIES and not _is_lasting(error):
                time.sleep(_FIRST_PAUSE * 2 ** (attempt - 1) * random.uniform(0.7, 1.3))
                continue
            cause = error.__cause__ or error
            status = getattr(cause, "status", None)
            if status == 404 or (
                isinstance(error, FileNotFoundError) and not status and _is_lasting(error)
            ):
                raise FileNotFoundError(errno.ENOENT, "No such file or directory") from None
            text = f"HTTP status {status}" if status else f"{type(cause).__name__}: {cause}"
            raise OSError(errno.EIO, f"the request failed ({without_secrets(text)})") from None
    raise AssertionError


def stamp_of(info: Mapping[str, Any]) -> int | None:
    """The time in nanoseconds, whose fraction of a second is a checksum of the ETag."""
    from email.utils import parsedate_to_datetime

    moment, tag = (next((info[k] for k in keys if info.get(k)), None) for keys in (_TIMES, _TAGS))
    if isinstance(moment, str):
        with suppress(ValueError):
            moment = parsedate_to_datetime(moment)
    if moment is None and tag is None:
        return None
    if not isinstance(moment, datetime):
        return zlib.crc32(f"{moment}{tag}".encode()) % 10**9
    return int(moment.timestamp()) * 10**9 + zlib.crc32(str(tag or "").strip('"').encode()) % 10**9


@cache
def requests() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(16)


class RemoteFile(SourceFile):
    """Reads ranges, further and further ahead for as long as the reading runs on."""

    def __init__(self, url: str, size: int | None = None) -> None:
        self.path = public_url(url)
        self._system, self._name = file_system(url)
        self._whole: bytes | None = None
        self._blocks: dict[int, Future[bytes]] = {}
        self._last, self._run = -2, 0
        size = patiently(lambda: self._system.info(self._name))["size"] if size is None else size
        if size is None or size <= _SMALL:
            self._whole = patiently(lambda: self._system.cat_file(self._name))
        self.size = size if self._whole is None else len(self._whole)

    def _fetch(self, block: int) -> bytes:
        start, end = block * _BLOCK, min((block + 1) * _BLOCK, self.size)
        data: bytes = self._system.cat_file(self._name, start, end)
        if len(data) == self.size:  # the server has no ranges
            self._whole = data
            return data[start:end]
        if len(data) != end - start:
            raise ValueError("the file changed while it was being read")
        return data

    def _block(self, block: int, last: int) -> bytes:
        if block != self._last:
            self._run, self._last = self._run + 1 if block == self._last + 1 else 0, block
        ahead = max(last - block, 2 ** min(self._run, 8) // 4) if self._blocks else 0
        for number in range(
            block, min(block + min(ahead, _MOST_AHEAD), (self.size - 1) // _BLOCK) + 1
        ):
            known = self._blocks.pop(number, None)
            self._blocks[number] = known or requests().submit(
                patiently, partial(self._fetch, number)
            )
        while len(self._blocks) > _BLOCKS_KEPT:
            self._blocks.pop(next(iter(self._blocks))).cancel()
        return self._blocks[block].result()

    def read_at(self, position: int, size: int) -> bytes:
        end, parts = min(position + size, self.size), []
        while position < end and self._whole is None:
            block, offset = divmod(position, _BLOCK)
            parts.append(self._block(block, (end - 1) // _BLOCK)[offset : offset + end - position])
            position += len(parts[-1])
        return b"".join([*parts, (self._whole or b"")[position:end]])

    def close(self) -> None:
        while self._blocks:
            self._blocks.popitem()[1].cancel()
