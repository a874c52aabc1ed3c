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
    is_read_to_end: bool = False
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
        self._whole_file: StreamFile | None = None  # the whole file, if the server sent that
        has_mtime_in_replies = self._store.has_mtime_in_replies(url)
        if not has_mtime_in_replies and mtime_ns is None:
            mtime_ns = with_retries(lambda: self._store.stat(url)).mtime_ns
        is_large = size is not None and size > SMALL_FILE_BYTES
        first = ByteRange(start=0, stop=MIN_REQUEST_BYTES if is_large else SMALL_FILE_BYTES)
        self._info = with_retries(lambda: self._open(first))
        self.mtime_ns = self._info.mtime_ns if has_mtime_in_replies else mtime_ns

    def _open(self, first: ByteRange) -> RemoteInfo:
        """Make the first request, keep its bytes, set `size`, and return the file's details."""
        with closing(self._get_start_or_whole(first)) as reply:
            if reply.part is None or reply.info.size is None:
                self._whole_file = self._download_whole(reply)
                self.size = self._whole_file.size
            else:
                extent = _Extent(start=0, stop=reply.part.stop, run_start=0)
                extent.data.set_result(self._read_part(reply, first))
                self._extents = [extent]
                self.size = reply.info.size
            return reply.info

    def _get_start_or_whole(self, first: ByteRange) -> Reply:
        """Ask for the first bytes, and then for the whole file if that gives no usable reply."""
        try:
            reply = self._store.get(self._url, first)
        except RequestError as error:
            if error.status != _RANGE_NOT_SATISFIABLE:  # as an empty file is answered
                raise
        else:
            is_whole_file = not reply.is_partial
            has_known_range = reply.part is not None  # a compressed range, for one, has none
            if is_whole_file or has_known_range:
                return reply
            reply.close()
        return self._store.get(self._url, None)

    def _download_whole(self, reply: Reply) -> StreamFile:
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

    def _request_range(self, asked: ByteRange) -> bytes:
        """Make one request for a range, and return its bytes, or only the first of them.

        If the server sends the whole file instead, that is stored and serves all later reads. It
        raises OSError if the file has changed since it was opened.
        """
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
            copy = self._download_whole(reply)
        if copy.size != self.size:
            copy.close()
            raise changed_error()
        data = copy.read_at(asked.start, asked.stop - asked.start)
        self._whole_file = copy
        return data

    def _fetch(self, extent: _Extent) -> None:
        """Request all of an extent, and put its bytes, or the error, in `extent.data`."""
        try:
            data = b""
            while (position := extent.start + len(data)) < extent.stop:
                rest = ByteRange(start=position, stop=extent.stop)
                data += with_retries(partial(self._request_range, rest))
            extent.data.set_result(data)
        except BaseException as error:  # whoever reads this extent gets the error
            extent.data.set_exception(error)

    def _find(self, position: int) -> _Extent | None:
        for extent in reversed(self._extents):
            if extent.start <= position < extent.stop:
                return extent
        return None

    def _add_extent(self, position: int, wanted_stop: int) -> _Extent:
        """Add and return an extent, not yet fetched, for a position that none holds.

        It overlaps no other, so it may end before `wanted_stop`. It may also start before
        `position`.
        """
        start = run_start = position
        earlier = [extent for extent in self._extents if extent.stop <= position]
        previous = max(earlier, key=lambda extent: extent.stop, default=None)
        if previous and position - previous.stop < MIN_REQUEST_BYTES:
            # A short skip counts as reading on. Fetching the gap too keeps the run unbroken,
            # so that the read-ahead, which is half of the run's length, goes on growing.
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
        """Start fetching, in threads, the few extents after `current` that will be read next.

        Those are the rest of a read up to `wanted_stop` and, in a long run, at least one extent.
        """
        prefetch_stop = wanted_stop
        is_long_run = current.start - current.run_start >= _PREFETCH_AFTER_BYTES
        if is_long_run:  # one byte past this extent is enough to bring in the whole of the next
            prefetch_stop = max(prefetch_stop, current.stop + 1)
        for _ in range(_PARALLEL_REQUESTS - 1):
            position = current.stop
            if position >= min(prefetch_stop, self.size):
                return
            existing = self._find(position)
            current = existing or self._add_extent(position, wanted_stop)
            if not existing:
                threading.Thread(target=self._fetch, args=[current], daemon=True).start()

    def _evict(self) -> None:
        """Drop the least recently used extents, until the cache is within its limit.

        While those that were read to their end fill over half of it, only they are dropped.
        Otherwise the oldest of either kind is.
        """
        while _total_bytes(self._extents) > MAX_CACHED_BYTES:
            finished = [extent for extent in self._extents if extent.is_read_to_end]
            if _total_bytes(finished) > MAX_CACHED_BYTES // 2:
                self._extents.remove(finished[0])
            else:
                del self._extents[0]

    def _read_some(self, position: int, stop: int) -> bytes:
        """Return the bytes from `position` up to `stop`, or as many as one extent holds.

        It fetches that extent if need be, marks it as the most recently used, and may prefetch and
        evict others.
        """
        if self._whole_file:
            return self._whole_file.read_at(position, stop - position)
        existing = self._find(position)
        extent = existing or self._add_extent(position, stop)
        self._prefetch(extent, stop)
        if not existing:
            self._fetch(extent)
        # Move it to the end of the list. If its fetch failed, it stays out, to be tried again.
        self._extents.remove(extent)
        data = extent.data.result()
        self._extents.append(extent)
        reaches_end = stop >= extent.stop
        if reaches_end:
            extent.is_read_to_end = True
        if reaches_end or not existing:  # small reads inside a cached extent skip this work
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
        if self._whole_file:
            self._whole_file.close()


def _total_bytes(extents: list[_Extent]) -> int:
    return sum(extent.stop - extent.start for extent in extents)
