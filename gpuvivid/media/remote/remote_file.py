"""Reads a remote file by ranges, fetching each byte once and little that is not asked for."""

import os
import threading
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from gpuvivid.media.remote.bodies import receive, spool
from gpuvivid.media.remote.retries import (
    RequestError,
    changed_error,
    request_error,
    with_retries,
)
from gpuvivid.media.remote.store import ByteRange, RemoteInfo, Reply, store_for
from gpuvivid.media.source import SourceFile, StreamFile
from gpuvivid.media.urls import public_url

SMALL_FILE_BYTES = 1 << 21
"""A file up to this size takes one request."""
MIN_REQUEST_BYTES = 1 << 18
MAX_REQUEST_BYTES = 1 << 23
MAX_CACHED_BYTES = 1 << 26
_PREFETCH_AFTER_BYTES = 1 << 24
"""Once this much has been read in a row, the next range is fetched while the last is in use."""
_PARALLEL_REQUESTS = 4
_RANGE_NOT_SATISFIABLE = 416


@dataclass(eq=False)
class _Extent:
    """A range of the file that has been asked for."""

    start: int
    stop: int
    run_start: int
    """Where the unbroken run of extents that ends with this one began."""
    data: Future[bytes] = field(default_factory=Future)
    is_used_up: bool = False
    """Whether a read has reached its last byte."""


class RemoteFile(SourceFile):
    """A file at a URL. Opening it makes the first request, which gives its size and time.

    `size` and `mtime_ns` are what a listing said, if there was one. They only save requests and
    bytes. The longer that reading runs on without a jump, the further ahead it fetches.
    """

    def __init__(self, url: str, size: int | None = None, mtime_ns: int | None = None) -> None:
        self.path = public_url(url)
        self._url = url
        self._store = store_for(url)
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._extents: list[_Extent] = []  # the most recently used comes last
        self._copy: StreamFile | None = None  # the whole file, if the server sent that
        has_mtime_in_replies = self._store.has_mtime_in_replies(url)
        if not has_mtime_in_replies and mtime_ns is None:
            mtime_ns = with_retries(lambda: self._store.stat(url)).mtime_ns
        is_large = size is not None and size > SMALL_FILE_BYTES
        first = ByteRange(start=0, stop=MIN_REQUEST_BYTES if is_large else SMALL_FILE_BYTES)
        self._info = with_retries(lambda: self._open(first))
        self.mtime_ns = self._info.mtime_ns if has_mtime_in_replies else mtime_ns

    def _open(self, first: ByteRange) -> RemoteInfo:
        with closing(self._first_reply(first)) as reply:
            if reply.part is None or reply.info.size is None:
                self._copy = self._copy_of(reply)
                self.size = self._copy.size
            else:
                extent = _Extent(start=0, stop=reply.part.stop, run_start=0)
                extent.data.set_result(self._read_part(reply, first))
                self._extents = [extent]
                self.size = reply.info.size
            return reply.info

    def _first_reply(self, first: ByteRange) -> Reply:
        """Ask for the first bytes, or for the whole file if ranges are of no use for it."""
        try:
            reply = self._store.get(self._url, first)
        except RequestError as error:
            if error.status != _RANGE_NOT_SATISFIABLE:  # as an empty file is answered
                raise
        else:
            if reply.part or not reply.is_partial:
                return reply
            reply.close()
        return self._store.get(self._url, None)

    def _copy_of(self, reply: Reply) -> StreamFile:
        if reply.is_partial:
            raise request_error("the server did not say which bytes it sent")
        return StreamFile(spool(reply.read, reply.info.size), owned=True)

    @staticmethod
    def _read_part(reply: Reply, asked: ByteRange) -> bytes:
        """Read a partial reply, which may stop short of what was asked for."""
        part = reply.part
        if part is None or part.start != asked.start or part.stop > asked.stop:
            raise request_error("the server sent other bytes than those asked for")
        return b"".join(receive(reply.read, part.stop - part.start))

    def _is_unchanged(self, now: RemoteInfo) -> bool:
        """Compare with the first reply: the size, and the ETag or, without one, the time."""
        if now.size not in (None, self.size):
            return False
        if now.version and self._info.version:
            return now.version.removeprefix("W/") == self._info.version.removeprefix("W/")
        return now.mtime_ns == self._info.mtime_ns

    def _request(self, asked: ByteRange) -> bytes:
        """Make one request for a range, and return it or a start of it."""
        try:
            reply = self._store.get(self._url, asked)
        except RequestError as error:
            if error.status == _RANGE_NOT_SATISFIABLE:
                raise changed_error() from None
            raise
        with closing(reply):
            if not self._is_unchanged(reply.info):
                raise changed_error()
            if reply.is_partial:
                return self._read_part(reply, asked)
            copy = self._copy_of(reply)
        if copy.size != self.size:
            copy.close()
            raise changed_error()
        data = copy.read_at(asked.start, asked.stop - asked.start)
        self._copy = copy
        return data

    def _fetch(self, extent: _Extent) -> None:
        try:
            data = b""
            while (position := extent.start + len(data)) < extent.stop:
                rest = ByteRange(start=position, stop=extent.stop)
                data += with_retries(partial(self._request, rest))
            extent.data.set_result(data)
        except BaseException as error:  # whoever reads this extent gets the error
            extent.data.set_exception(error)

    def _find(self, position: int) -> _Extent | None:
        for extent in reversed(self._extents):
            if extent.start <= position < extent.stop:
                return extent
        return None

    def _plan(self, position: int, wanted_stop: int) -> _Extent:
        """Add the extent to fetch for a position that none holds. It overlaps no other."""
        start = run_start = position
        earlier = [extent for extent in self._extents if extent.stop <= position]
        previous = max(earlier, key=lambda extent: extent.stop, default=None)
        if previous and position - previous.stop < MIN_REQUEST_BYTES:
            start = previous.stop
            run_start = previous.run_start
        read_ahead = max(MIN_REQUEST_BYTES, (start - run_start) // 2)
        following = [extent.start for extent in self._extents if extent.start > position]
        stop = max(wanted_stop, position + read_ahead)
        stop = min(stop, start + MAX_REQUEST_BYTES, self.size, *following)
        extent = _Extent(start=start, stop=stop, run_start=run_start)
        self._extents.append(extent)
        return extent

    def _prefetch(self, current: _Extent, wanted_stop: int) -> None:
        """Start on the rest of a large read, and on what follows a long run, in the background."""
        horizon = wanted_stop
        if current.start - current.run_start >= _PREFETCH_AFTER_BYTES:
            horizon = max(horizon, current.stop + 1)
        for _ in range(_PARALLEL_REQUESTS - 1):
            position = current.stop
            if position >= min(horizon, self.size):
                return
            known = self._find(position)
            current = known or self._plan(position, wanted_stop)
            if not known:
                threading.Thread(target=self._fetch, args=[current], daemon=True).start()

    def _evict(self) -> None:
        """Drop the oldest extents. Those not yet read to their end may keep half of the cache."""
        while _total_bytes(self._extents) > MAX_CACHED_BYTES:
            used_up = [extent for extent in self._extents if extent.is_used_up]
            if _total_bytes(used_up) > MAX_CACHED_BYTES // 2:
                self._extents.remove(used_up[0])
            else:
                del self._extents[0]

    def _read_some(self, position: int, stop: int) -> bytes:
        """Return the bytes from `position` up to `stop`, or as many as one extent holds."""
        if self._copy:
            return self._copy.read_at(position, stop - position)
        known = self._find(position)
        extent = known or self._plan(position, stop)
        self._prefetch(extent, stop)
        if not known:
            self._fetch(extent)
        self._extents.remove(extent)  # one that failed stays out, to be tried again
        data = extent.data.result()
        self._extents.append(extent)
        if stop >= extent.stop:
            extent.is_used_up = True
            self._evict()
        elif not known:
            self._evict()
        return data[position - extent.start : stop - extent.start]

    def read_at(self, position: int, size: int) -> bytes:
        if self._process != os.getpid():  # a fork leaves behind the threads that were fetching
            self._process = os.getpid()
            self._lock = threading.Lock()
            self._extents = []
        stop = min(position + size, self.size)
        parts = []
        with self._lock:
            while position < stop:
                parts.append(self._read_some(position, stop))
                if not parts[-1]:
                    raise changed_error()
                position += len(parts[-1])
        return b"".join(parts)

    def close(self) -> None:
        self._extents = []
        if self._copy:
            self._copy.close()


def _total_bytes(extents: list[_Extent]) -> int:
    return sum(extent.stop - extent.start for extent in extents)
